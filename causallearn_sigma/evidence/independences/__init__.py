"""Statements from tests of independence, within datasets and between them."""
