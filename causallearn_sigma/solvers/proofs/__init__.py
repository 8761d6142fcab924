"""The exact solvers, and the lower bounds that they prove.

Edges are proved from the highest confidence down, and each proof assumes the edges before it, so
together they cover the space of graphs once. The branch and bound goes first. A proof that outlasts
one slice of work is split into eight stacks, which workers explore side by side. The splits above
each open node tell how much of the tree is done, and after a tenth of its budget a proof that is a
hundred times behind is given up. clingo solves the same subproblems, and names conflicts.
"""
