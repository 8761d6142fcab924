"""Statements from the shape of the noise, which can tell a cause from its effect."""
