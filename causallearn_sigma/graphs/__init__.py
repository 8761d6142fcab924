"""Causal graphs, their separation rules and their features. Imports nothing else of the package."""
