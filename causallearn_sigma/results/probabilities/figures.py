"""What the model of the probabilities knows about a pair. Every figure is bounded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...searching.solved import Solved
from ...solvers.masks import as_rows
from ...solvers.problem import BIDIRECTED, DIRECTED

Named = dict[str, np.ndarray]


class Figures(NamedTuple):
    directed: Named  # [a, b], for a → b
    mutual: Named  # [a, b], the same both ways
    of_node: Named
    overall: dict[str, float]

    @property
    def names(self) -> list[str]:
        return [
            *(f"{name} {way}" for way in ("forward", "backward") for name in self.directed),
            *self.mutual,
            *(f"{name} of {end}" for end in ("cause", "effect") for name in self.of_node),
            *self.overall,
        ]

    def of(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a row of figures for each pair a → b."""
        columns = [
            *(own[ends] for ends in ((a, b), (b, a)) for own in self.directed.values()),
            *(own[a, b] for own in self.mutual.values()),
            *(own[end] for end in (a, b) for own in self.of_node.values()),
            *(np.full(len(a), own) for own in self.overall.values()),
        ]
        return np.array(columns, np.float32).T


def _squashed(values: np.ndarray | float, unit: float, most: float) -> np.ndarray:
    """Map to -1..1: in proportion up to about `unit`, then by logarithm up to `most`."""
    return np.arcsinh(np.clip(values, -most, most) / unit) / np.arcsinh(most / unit)


def figures_of(solved: Solved) -> Figures:
    evidence, square = solved.evidence, np.ix_(solved.order, solved.order)
    assert evidence.tests
    (arrow, arrow_status), (hidden, hidden_status) = map(solved.matrix, (DIRECTED, BIDIRECTED))
    best, best_hidden = (solved.solution.edges[kind][square] for kind in (DIRECTED, BIDIRECTED))
    linked, misfit = best | best.T | best_hidden, solved.misfit[solved.order]
    size, degree = len(best), linked.sum(axis=1)
    directed = {
        "confidence": _squashed(arrow, 2, 100),
        "sign": np.tanh(arrow / 2),
        "unstable": arrow_status == "unstable",
    }
    mutual = {
        "hidden confidence": _squashed(hidden, 2, 100),
        "hidden sign": np.tanh(hidden / 2),
        "hidden unstable": hidden_status == "unstable",
        "linked": linked,
        "closest call": _squashed(np.maximum(np.maximum(arrow, arrow.T), hidden), 2, 100),
        "shared neighbours": _squashed(linked.astype(np.float32) @ linked, 1, 5),
    }
    overall = {
        "variables": np.log(min(size, 100) / 15) / 2,
        "rows": np.log(np.clip(evidence.tests.rows.max(initial=0), 10, 10_000) / 1000) / 3,
        "misfit": float(_squashed(solved.relative_misfit, 0.05, 1)),
        "density": float(_squashed(degree.mean(), 2, 10)),
        "default weights": evidence.tests.alpha_chosen,
        "has guide": "guide" in evidence.tests.hints.figures,
        "has shapes": evidence.tests.uses_shapes,
        "no hidden causes": not solved.hypotheses.confounders,
    }
    of_node = {"misfit": _squashed(misfit, 5, 300), "degree": _squashed(degree, 2, 12)}
    of_node |= {name: own[solved.order] for name, own in solved.targets._asdict().items()}
    for more_directed, more_mutual in (_of_tests(solved), _of_shapes(solved), _of_hints(solved)):
        directed |= more_directed
        mutual |= more_mutual
    return Figures(directed, mutual, of_node, overall)


def _of_tests(solved: Solved) -> tuple[Named, Named]:
    """The weakest and the strongest dependence of each pair, and of each shift."""
    evidence, problem, size = solved.evidence, solved.problem, len(solved.evidence.nodes)
    assert evidence.tests
    z = np.sqrt(-2 * np.clip(evidence.tests.log_p, -1000, 0))
    is_shift, usable = evidence.y >= size, ~np.isnan(z) & ~evidence.is_shape

    def extremes(a: np.ndarray, b: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        found = np.full((2, size, size), np.nan)
        np.fmin.at(found[0], (a, b), values)
        np.fmax.at(found[1], (a, b), values)
        return [own[np.ix_(solved.order, solved.order)] for own in found]

    own = usable & ~is_shift
    x, y = evidence.x[own], evidence.y[own]
    weakest, strongest = extremes(np.append(x, y), np.append(y, x), np.tile(z[own], 2))
    own = np.flatnonzero(usable & is_shift)
    # Given its target, a shift says nothing of that target's edge.
    test, target = np.nonzero(as_rows(problem.entered[own] & ~problem.given[own], size))
    least, most = extremes(target, evidence.x[own][test], z[own][test])
    directed = {"weakest shift": least, "strongest shift": most}
    mutual = {"weakest test": weakest, "strongest test": strongest}
    directed, mutual = (
        {name: _squashed(np.nan_to_num(z), 3, 20) for name, z in named.items()}
        for named in (directed, mutual)
    )
    return directed, mutual | {"untested": np.isnan(weakest)}


def _of_shapes(solved: Solved) -> tuple[Named, Named]:
    tests = solved.evidence.tests
    assert tests

    def hint(name: str) -> np.ndarray:
        return tests.hints.matrix(f"shape {name}", solved.variables) * tests.uses_shapes

    lead, bent = _squashed(hint("z"), 2, 10), hint("bent")
    is_real = np.tanh(-hint("rescaled") / 6)
    fits = np.exp(hint("misfit") / 10) * hint("seen")
    cycle = _squashed(np.maximum(hint("cycle z"), 0), 2, 10) * is_real
    directed = {
        "shape lead": lead,
        "shape lead, on any scale": lead * is_real,
        "shape lead, fitting": lead * is_real * fits,
        "shape lead, bent": lead * bent,
        "shape misfit": _squashed(-hint("fit"), 4, 100),
        "skew": _squashed(hint("skew"), 2, 10),
    }
    mutual = {
        "shape seen": hint("seen"),
        "shape on any scale": is_real,
        "shape fits": fits,
        "bent": bent,
        "two-cycle lead": cycle,
        "two-cycle lead, fitting": cycle * np.exp(hint("cycle fit") / 5),
    }
    return directed, mutual


def _of_hints(solved: Solved) -> tuple[Named, Named]:
    assert solved.evidence.tests
    hints, variables = solved.evidence.tests.hints, solved.variables
    guide, arrow = hints.matrix("guide", variables), solved.matrix(DIRECTED)[0]
    # Where both directions fit alike, the guides' choice between them is arbitrary.
    guide = np.where(arrow == arrow.T, (guide + guide.T) / 2, guide)
    directed = {"guide": guide, "shift seen": hints.matrix("shift seen", variables)}
    for name, unit, most in (("shift z", 2, 30), ("shift direct", 2, 30), ("shift rank", 2, 10)):
        directed[name] = _squashed(hints.matrix(name, variables), unit, most)
    return directed, {}
