"""What statements are, which ones a graph calls for, and what a test weighs."""
