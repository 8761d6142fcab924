"""A probability for every edge, from a small model that was solved on simulations."""
