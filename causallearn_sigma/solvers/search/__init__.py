"""Local search for the best graph and its rivals. It proves nothing."""
