"""Mending a table once, on the way in. Each module finds one kind of fault."""
