"""From a problem to its solution. Everything here is an integer: no names, no tables.

`engine.py` is the way in, and `problem.py` and `solution.py` are what goes in and comes out. Up to
64 nodes `whole.py` obeys the rules, searches and proves, as `strategy.py` and `budgets.py` choose.
`scorer.py`, `packed.py` and `lanes.py` hold the arrays that the kernels in `compiled/` read.

cell   one yes-or-no fact about a graph, such as an edge or an ancestor
rule   a formula of cells that every graph must satisfy
claim  the statements about one pair, set and intervention, added up
rival  for a cell, the best graph seen in which it differs from the best graph
work   the unit of all budgets: about one update of one node for 512 queries

All solvers fill one `RivalTable`. A confidence is the gap between the losses of the best graph and
a rival. The search lowers the rivals' losses, and proofs raise bounds under them; where the two
meet, the value is exact.
"""
