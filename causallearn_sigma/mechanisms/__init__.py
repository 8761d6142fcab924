"""A variable given its parents: its terms, its distribution, and their fit to rows."""
