"""Giving soft conditions nodes, for the questions that name them. Nothing else needs one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..graphs.nodes import Node
from ..solvers.masks import mask_array, node_mask
from ..solvers.problem import Ints
from ..statements.record import Evidence
from ..statements.statement import is_variable
from .solved import Solved


def with_soft_nodes(solved: Solved) -> tuple[Evidence, Ints]:
    """Return evidence with a node for each soft condition, and each statement's original.

    The new nodes are given in every statement, so their edges change none. Each edge to a target
    gets one more statement, which depends on it alone because all other variables are cut off.
    """
    evidence, soft, size = solved.evidence, solved.soft_conditions, len(solved.evidence.nodes)
    nodes: tuple[Node, ...] = (*evidence.nodes, *soft)
    variables = node_mask(k for k, node in enumerate(nodes) if is_variable(node))
    others, added = node_mask(range(len(nodes))) & ~variables, node_mask(range(size, len(nodes)))
    edges = [
        (size + k, solved.position[v], test)
        for k, (context, targets) in enumerate(soft.items())
        for v in targets
        if (test := evidence.least_change(v, context.condition)) is not None
    ]
    x, y, tests = np.array(edges, np.int64).reshape(-1, 3).T
    origin = np.concatenate([np.arange(len(evidence.x)), tests])
    extended = replace(
        evidence,
        nodes=nodes,
        x=np.concatenate([evidence.x, x]),
        y=np.concatenate([evidence.y + len(soft) * (evidence.y >= size), y]),
        given=mask_array([*(evidence.given | added), *(others ^ 1 << k for k in x.tolist())]),
        intervened=mask_array([*evidence.intervened, *(variables ^ 1 << v for v in y.tolist())]),
        weight=evidence.weight[origin],
    )
    return extended, origin
