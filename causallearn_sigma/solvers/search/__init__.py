"""Local search for the best graph and its rivals. It proves nothing.

Four independent runs start from their own first guesses, or else from the pairs that no test
separates. Each tempers until its best graph has stood for a while, and then flips one cell at a
time and repairs the graph around it, until a round changes no sign. The runs' agreement gives the
status. The best parts of their graphs are then combined, and the result is challenged again.

Weights are stored as bit planes, so a loss is a few population counts. After a move only the
changed statements are weighed again, the nearest first, and one that is far too costly is dropped.
"""
