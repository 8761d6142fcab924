"""The one distribution that all chains draw from.

    log weight = (log prior + power × log-likelihood) / TEMPERATURE − loss weight × loss

`priors.py` has the prior, `models.py` chooses the likelihood and its power, and the loss is the
paper's. Where the shapes are in doubt, half of the weight goes to the same without them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.datasets import Study
from ..searching.solved import Solved
from ..solvers.problem import DIRECTED, SCALE, WORD_NODES, Flags, Ints
from ..statements.order import tier_numbers
from ..support.runtime import Runtime
from .chains import MarkovChain, compile_chain, turned
from .compiled.chain import ROUGH_PER_LOSS, Target
from .compiled.loss import Windows
from .compiled.scores import Likelihood
from .likelihood import no_likelihood
from .loadings import Loadings
from .losses import rules_of, windows_of
from .models import Model
from .neighbourhoods import neighbourhoods
from .priors import allowed_states, arrow_penalty, penalties_of, slope_penalty
from .workspace import workspace

TEMPERATURE = 1.3  # each penalty only approximates an integral, so all odds are softened
# The weight of the loss, beside a likelihood at full power and beside none.
LEAST_LOSS_WEIGHT, LOSS_WEIGHT_ALONE = 0.004, 0.25
HEAVIEST_TEST = 30  # a test can be wrong, however small its p-value
SHAPE_WEIGHT = 0.22  # the least weight of the statements on shapes, beside any likelihood


class Distribution:
    """What the search and the knowledge fix. `target` adds the rows."""

    def __init__(self, solved: Solved, runtime: Runtime, study: Study | None = None) -> None:
        """The study's factors are nodes after the `measured` ones of the evidence."""
        self.solved, self.nodes = (
            solved,
            (*solved.evidence.nodes, *(study.factors if study else ())),
        )
        self.size, self.measured = len(self.nodes), len(solved.evidence.nodes)
        self.loadings = Loadings(self.nodes, self.measured, study)
        self.fixed, self.rules = self.loadings.fixed(solved.fixed_edges()), rules_of(solved.problem)
        self.best = self.loadings.added_to(solved.solution.edges) & ~self.fixed[0]
        self.is_open = ~(self.fixed[0, DIRECTED] | self.fixed[0, DIRECTED].T)  # in both directions
        nothing = np.zeros((self.size, self.size))
        self.by_lags = np.zeros((2, self.size, self.size))
        for (a, b), odds in study.arrow_odds.items() if study else ():
            self.by_lags[:, solved.position[a], solved.position[b]] = odds
        hypotheses, nodes = solved.hypotheses, solved.evidence.nodes
        self.rules_on_paths = hypotheses.rules_on_paths(nodes)
        checks_tiers = self.measured > WORD_NODES and hypotheses.orders_paths(nodes)
        self.blank = Target(
            no_likelihood(self.size),
            penalties_of(self.among_measured(self.best), 0, nothing, self.by_lags, 1.0, False),
            self.windows(1.0),
            1.0,
            1.0 / SCALE,
            allowed_states(self.fixed),
            hypotheses.forbids_cycles,
            tier_numbers(hypotheses.tiers, self.nodes if checks_tiers else ()),
            neighbourhoods(nothing > 0, nothing, nothing > 0, self.measured),
            nothing,
            False,
        )
        compile_chain(self.blank, self.rules, self.best, runtime)

    @property
    def arrow_penalty(self) -> float:
        return arrow_penalty(self.among_measured(self.best))

    def among_measured(self, array: np.ndarray) -> np.ndarray:
        return array[..., : self.measured, : self.measured]

    def padded(self, array: np.ndarray, value: float = 0) -> np.ndarray:
        """Widen `[..., a, b]` from the measured nodes to all."""
        widths = [(0, 0)] * (array.ndim - 2) + [(0, self.size - self.measured)] * 2
        return np.pad(array, widths, constant_values=value)

    def windows(self, of_shapes: float, untested: Any = ()) -> Windows:
        """The statements on shapes weigh so many times as much as they do in the search.

        The tests are given the likely factors. So they say nothing of two effects of one that an
        imputation has or lacks against that.
        """
        problem, is_shape = self.solved.problem, self.solved.evidence.is_shape
        weight = problem.weight.clip(-HEAVIEST_TEST * SCALE, HEAVIEST_TEST * SCALE)
        weight = (weight * np.where(is_shape, of_shapes, 1)).astype(np.int64)
        is_moved = self.best[DIRECTED, list(untested)].any(axis=0)
        weight[is_moved[problem.x] & is_moved[problem.y] & ~problem.hard] = 0
        windows = windows_of(replace(problem, weight=weight), self.among_measured(self.best))
        outside = (0, self.size - self.measured), (0, 0)
        return windows._replace(place=np.pad(windows.place, outside, constant_values=-1))

    def target(
        self, model: Model, extra: np.ndarray, *, shapes: bool = True, untested: Any = ()
    ) -> Target:
        """`extra` is what each arrow costs beyond the usual."""
        is_flexible = bool(len(model.likelihood.sample.values))
        left_to_tests = (1 - model.power * model.seen) ** 3
        weight = LEAST_LOSS_WEIGHT + LOSS_WEIGHT_ALONE * model.adequacy * left_to_tests
        is_linear, per_loss = model.likelihood.moments.total > 0 and not is_flexible, weight / SCALE
        windows = self.blank.windows
        if self.solved.evidence.is_shape.any() or len(untested):
            windows = self.windows(max(SHAPE_WEIGHT / weight, 1) * shapes, untested)
        return self.blank._replace(
            windows=windows,
            likelihood=model.likelihood,
            penalties=penalties_of(
                self.among_measured(self.best),
                model.rows,
                extra,
                self.by_lags,
                TEMPERATURE,
                is_flexible,
            ),
            power=model.power / TEMPERATURE,
            per_loss=per_loss,
            is_loss_last=bool(is_linear and per_loss < ROUGH_PER_LOSS),
        )

    def log_weights(self, target: Target, graphs: list[Flags]) -> list[float]:
        space = workspace(target.likelihood, self.size)
        return [MarkovChain(target, self.rules, graph, 0, space).log_weight for graph in graphs]

    def examine(self, likelihood: Likelihood, graph: Flags) -> tuple[float, np.ndarray]:
        penalties = self.blank.penalties._replace(slope=slope_penalty(likelihood.moments.total))
        target = self.blank._replace(likelihood=likelihood, penalties=penalties, is_acyclic=False)
        space = workspace(likelihood, self.size, reports=True)
        return MarkovChain(target, self.rules, graph, 0, space).score, space.report

    def among_equivalents(self, target: Target, graphs: list[Ints]) -> list[Ints]:
        """Share out the weight of each class of graphs that untouched Gaussian rows fit alike."""
        solved = self.solved
        if len(solved.variables) < self.measured or np.any(solved.targets) or self.rules_on_paths:
            return graphs
        return turned(target, graphs, solved.settings.seed)

    def lawful(self, graph: Flags) -> Flags | None:
        return None if self.rules_on_paths else graph & ~self.fixed[0] | self.fixed[1]
