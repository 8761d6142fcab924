"""Looking for conflicting hard constraints on a few nodes, where clingo is quick to tell.

Hiding nodes keeps the separations, edges and ancestors among the others. So what conflicts on a
few nodes conflicts on all. That is not so for a forbidden edge, which a path through the hidden
nodes can stand in for, and those are left out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..support.runtime import TaskControl
from .cutting import only_nodes, only_statements
from .masks import as_rows
from .problem import ANCESTOR, WORD_NODES, Cell, Conflict, Flags, Ints, Literal, Problem, conjuncts
from .proofs import asp

# More of any of these names larger conflicts, and delays the error where none is found.
MOST_SUSPECTS = 10  # broken statements around which to look
MOST_RULES, MOST_DEAD_ENDS = 300_000, 20_000  # for clingo, in each look


def check_for_conflict(problem: Problem, broken: Flags, control: TaskControl) -> None:
    """Raise a `Conflict` if one is found around the hard statements that a graph breaks."""
    positions = np.flatnonzero(problem.hard)
    hard = only_statements(problem, positions)
    _check_repeats(hard, positions)
    rules = {
        part: k
        for k, rule in enumerate(problem.rules)
        for part in conjuncts(rule)
        if isinstance(part, Literal) and (part.value or part.cell.kind == ANCESTOR)
    }
    node = np.eye(problem.size, dtype=bool)
    mentions = as_rows(hard.given | hard.intervened | hard.entered, problem.size)
    mentions = mentions | node[hard.x] | node[hard.y]
    constraints = np.vstack([mentions, *(node[a] | node[b] for (_, a, b), _ in rules)])
    for suspect in sorted(mentions[broken[positions]], key=np.count_nonzero)[:MOST_SUSPECTS]:
        for chosen in _surroundings(suspect, constraints):
            inside, at = ~mentions[:, ~chosen].any(axis=1), (np.cumsum(chosen) - 1).tolist()
            local, kept = only_nodes(
                only_statements(hard, np.asarray(inside)), np.flatnonzero(chosen)
            )
            origins = {
                Literal(Cell(kind, at[a], at[b]), value): k
                for ((kind, a, b), value), k in rules.items()
                if chosen[a] and chosen[b]
            }
            local = replace(local, rules=tuple(origins))
            try:
                if asp.ground_size(local) > MOST_RULES or control.expired:
                    break
                asp.satisfy(local, control, with_statements=True, dead_ends=MOST_DEAD_ENDS)
            except TimeoutError:
                break
            except Conflict as conflict:
                statements = positions[inside][kept][conflict.statements].tolist()
                named = {origins[local.rules[k]] for k in conflict.rules}  # type: ignore[index]
                raise Conflict(statements, sorted(named)) from None


def _check_repeats(problem: Problem, positions: Ints) -> None:
    """A statement and its opposite conflict, however many nodes they are given."""
    first: dict[tuple[object, ...], int] = {}
    columns = problem.x, problem.y, problem.given, problem.intervened, problem.entered
    for k, (x, y, given, intervened, entered) in enumerate(zip(*columns, strict=True)):
        other = first.setdefault(
            (y if entered else frozenset((x, y)), given, intervened, entered), k
        )
        if problem.weight[other] != problem.weight[k]:
            raise Conflict(positions[[other, k]].tolist(), [])


def _surroundings(chosen: Flags, mentions: Flags) -> Iterator[Flags]:
    """Yield a set of nodes as it doubles, by taking in the constraint that adds the fewest."""
    size = 0
    while chosen.sum() <= WORD_NODES:
        extra = mentions[:, ~chosen].sum(axis=1) * mentions[:, chosen].any(axis=1)
        if chosen.sum() >= 2 * size or not extra.any():
            size = chosen.sum()
            yield chosen
        if not extra.any():
            return
        chosen = chosen | mentions[np.where(extra, extra, len(chosen)).argmin()]
