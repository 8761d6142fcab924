"""Solving a problem of many nodes in overlapping windows, each a small problem of its own.

A window holds a few *inner* nodes with all their neighbours. It sees the statements between its
nodes on which the rest of the present graph has no bearing. A change that a window proposes is kept
only if the whole graph gains by it. A rival is free of whatever it would cost outside its window,
so confidences err on the low side. To a window, a hard statement weighs more than twice all the
others together.

Node sets of several words would be the other way, but in one piece every move is scored on all the
statements. One piece is kept up to 64 nodes, since it sees distant evidence and allows proofs.
"""
