"""Entering a graph in the table of best graphs."""

from __future__ import annotations

from ..problem import EDGE_ROWS, FACT_ROWS, GRAPH_ROWS, Ints, RivalTable
from .bits import lowest
from .facts import copy_rows
from .jit import inner


@inner
def record(table: RivalTable, graph: Ints, loss: int, wins_ties: bool) -> None:
    best = table.best
    takes_over = loss < table.best_loss[0] or (wins_ties and loss == table.best_loss[0])
    # Whichever of the two comes second is a rival in the cells where they differ.
    second = best if takes_over else graph
    second_loss = max(loss, table.best_loss[0])
    for kind in range(FACT_ROWS):
        for b in range(graph.shape[1]):
            differing = graph[kind, b] ^ best[kind, b]
            while differing:
                a = lowest(differing)
                differing &= differing - 1
                if takes_over or loss < table.rival_loss[kind, a, b]:
                    table.rival_loss[kind, a, b] = second_loss
                    copy_rows(table.rival[kind, a, b], second, EDGE_ROWS)
    if takes_over:
        copy_rows(best, graph, GRAPH_ROWS)
        table.best_loss[0] = loss
