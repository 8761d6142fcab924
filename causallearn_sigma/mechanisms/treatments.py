"""What a condition does to a variable's mechanism. Compiled code has these values built in."""

UNTOUCHED, SHIFTED, HELD = range(3)
