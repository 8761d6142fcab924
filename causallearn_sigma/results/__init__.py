"""What a solution says, in the names and types that users know."""
