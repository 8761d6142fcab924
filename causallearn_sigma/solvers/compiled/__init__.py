"""The numba code: reachability, the random walk over graphs, and branch and bound.

Nothing here allocates or raises. Callers pass in every array, and call for short slices of work.
"""
