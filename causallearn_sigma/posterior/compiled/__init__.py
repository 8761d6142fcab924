"""The sampler's numba code: a graph's score, the moves, and the Markov chain.

Nothing here allocates or raises. Callers pass in every array, and call for short slices of work.
"""
