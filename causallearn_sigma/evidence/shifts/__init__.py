"""What moves between conditions: the source of the statements that end at a condition."""
