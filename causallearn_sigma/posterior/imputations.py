"""Each imputation's own target and starts. Their draws together are those of the distribution.

An imputation is a draw of the columns that nobody recorded (Tanner and Wong, 1987).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..data.imputed import IMPUTATIONS, Imputed
from ..solvers.problem import DIRECTED, WORD_NODES, Flags, Ints
from .distribution import Distribution
from .models import Assessment, Model
from .sampler import FEWEST_CHAINS, Variant


def variants(
    distribution: Distribution,
    found: Assessment,
    model: Model,
    starts: list[Flags],
    imputed: Imputed,
    *,
    shapes: bool = True,
) -> Iterator[Variant]:
    if not (imputed.nodes and found.scales and model.under):
        yield Variant(distribution.target(model, found.extra, shapes=shapes), starts)
        return
    at = {v: k for k, v in enumerate(distribution.nodes)}
    places, usual = np.array([at[v] for v in imputed.nodes]), None
    for m in range(IMPUTATIONS if distribution.size <= WORD_NODES else FEWEST_CHAINS):
        absent, unlike = places[~imputed.is_present[m]], imputed.is_present[m] != imputed.is_likely
        if unlike.any():
            target = distribution.target(model, found.extra, shapes=shapes, untested=places[unlike])
        else:
            target = usual = usual or distribution.target(model, found.extra, shapes=shapes)
        own, allowed = starts, target.allowed.copy() if len(absent) else target.allowed
        if len(absent):
            own = [_without(distribution, starts[0], absent, stand_ins(distribution, imputed, [m]))]
            allowed[absent] = allowed[:, absent] = 1  # the state without edges
        likelihood = model.under(found.scales.imputation(m))
        yield Variant(target._replace(likelihood=likelihood, allowed=allowed), own)


def stand_ins(distribution: Distribution, imputed: Imputed, imputations: Iterable[int]) -> Flags:
    """Return the graph of the arrows that stand in for absent factors."""
    graph, at = distribution.best & False, {v: k for k, v in enumerate(distribution.nodes)}
    for a, b in (arrow for m in imputations for arrow in imputed.stand_ins[m]):
        graph[DIRECTED, at[a], at[b]] = True
    return graph


def _without(distribution: Distribution, start: Flags, absent: Ints, arrows: Flags) -> Flags:
    start, factors = start.copy(), slice(distribution.measured, None)
    arrows[:, factors] |= start[:, factors]
    start = start if (lawful := distribution.lawful(arrows)) is None else lawful
    start[:, absent] = start[:, :, absent] = False
    return start
