"""Datasets → statements: the rounds in which the three sources test a graph's claims."""
