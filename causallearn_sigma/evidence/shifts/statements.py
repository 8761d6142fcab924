"""From the shift test's answers to weighted statements."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...data.targets import Soft
from ...solvers.masks import mask_array, node_mask
from ...statements.comparisons import shift_of
from ...statements.findings import Findings
from ...statements.source import Scope
from ...statements.statement import Context, Shift
from .conditions import Conditions
from .shift_test import Answer
from .weights import Expectation, shift_weights

Ask = tuple[int, tuple[int, ...]]  # a variable, and those given
Asked = dict[Ask, set[int]]  # the conditions that each question is about
Answers = dict[Ask, Answer]
PLAIN_LOG_P = -15.0  # a shift so plain shows how far its condition's target moved


def _columns(
    conditions: Conditions, answers: Answers, asked: Asked, near: Asked
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each question's answers for the conditions that were asked, with what to expect."""
    targets, has_changed = (
        conditions.targets & ~conditions.changed,
        conditions.changed.sum(axis=1) > 0,
    )
    aimed = [np.flatnonzero(flags).tolist() for flags in targets]
    counts = targets.sum(axis=1)
    for (v, given), answer in answers.items():
        chosen = np.array(sorted(asked[v, given]), np.int64)
        level, error = np.full((2, len(chosen)), np.nan)
        for k in np.flatnonzero(np.isin(chosen, list(near.get((v, given), ())))):
            c = chosen[k]
            wider = tuple(sorted({*given, *aimed[c]}))
            if wider != given and (other := answers.get((v, wider))):
                level[k], error[k] = other.level[c], other.error[c]
        is_seen = targets[np.ix_(chosen, np.array(given, int))].sum(axis=1) == counts[chosen]
        sees_target = is_seen & ~has_changed[chosen]
        yield (
            np.full(len(chosen), v),
            chosen,
            mask_array([node_mask(given)] * len(chosen)),
            *(column[chosen] for column in answer),
            level,
            error,
            sees_target,
        )


def shift_findings(
    conditions: Conditions,
    scope: Scope,
    answers: Answers,
    asked: Asked,
    near: Asked,
    voters: int,
    inflation_factor: float,
) -> Findings:
    """`voters` datasets are asked about each near pair, against one answer for a shift."""
    if not answers:
        return Findings.none()
    (
        x,
        c,
        given,
        log_p,
        level,
        error,
        resolution,
        rows,
        wider_level,
        wider_error,
        sees_target,
    ) = map(np.concatenate, zip(*_columns(conditions, answers, asked, near), strict=True))
    members, size = conditions.family.members, len(scope.nodes)
    # A reagent may act on what its target does, and not only on the amount that is measured.
    is_soft = np.array([isinstance(d.intervention, Soft) for d in members])
    # A target's own column may show less than its effects do, unless it was drawn anew.
    is_drawn = np.array([bool(d.perfect_targets - d.held) for d in members])
    moves, plain = conditions.moves.copy(), (log_p < PLAIN_LOG_P) & ~is_drawn[c]
    np.maximum.at(moves, c[plain], np.fmax(np.abs(level), resolution * np.sqrt(-2 * log_p))[plain])
    expectation = Expectation(
        level,
        error,
        resolution,
        wider_level,
        wider_error,
        moves[c],
        sees_target & is_soft[c],
        voters,
        inflation_factor,
    )
    weight = shift_weights(log_p, scope.alpha, expectation if scope.is_alpha_chosen else None)
    known = np.flatnonzero(conditions.wanted & ~conditions.is_unknown)
    shifts: list[Shift] = [shift_of(members[k], conditions.family.changed[k]) for k in known]
    y = np.zeros(len(members), np.int64)
    y[known] = size + np.arange(len(known))
    for k in np.flatnonzero(conditions.is_unknown):
        y[k] = scope.nodes.index(Context(members[k].label))
    settings = node_mask(np.flatnonzero(conditions.is_setting).tolist())
    always = node_mask(range(scope.variables, size)) | settings
    fixed = mask_array(
        always
        & ~node_mask([int(end), *np.flatnonzero(flags).tolist()] if not unknown else [int(end)])
        for end, flags, unknown in zip(y, conditions.changed, conditions.is_unknown, strict=True)
    )
    at = {label: k for k, label in enumerate(scope.labels)}
    return Findings(
        x,
        y[c],
        given | fixed[c],
        mask_array([settings] * len(x)),
        weight,
        log_p,
        rows.astype(np.int64),
        np.array([at[d.label] for d in members])[c],
        tuple(shifts),
        True,
    )
