"""The largest problems that are taken. Larger ones are refused before any work."""

MAX_NODES = 600
MAX_STATEMENTS = 1_000_000
