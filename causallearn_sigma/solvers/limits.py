"""The largest problems that are taken. Larger ones are refused before any work."""

MAX_NODES = 3000
MAX_CONDITIONS = 3000
MAX_STATEMENTS = 1_000_000
