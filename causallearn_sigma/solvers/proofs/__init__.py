"""The exact solvers, and the lower bounds that they prove."""
