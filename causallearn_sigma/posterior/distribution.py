"""The one distribution that all chains draw from.

    log weight = (log prior + power × log-likelihood) / TEMPERATURE − loss weight × loss

`priors.py` has the prior, `models.py` chooses the likelihood and its power, and the loss is the
paper's. Where the shapes are in doubt, half of the weight goes to the same without them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..searching.solved import Solved
from ..solvers.problem import DIRECTED, SCALE, WORD_NODES, Flags, Ints
from ..statements.order import tier_numbers
from ..support.runtime import Runtime
from .chains import MarkovChain, compile_chain, turned
from .compiled.chain import ROUGH_PER_LOSS, Target
from .compiled.loss import Windows
from .compiled.scores import Likelihood
from .likelihood import no_likelihood
from .losses import rules_of, windows_of
from .models import Model
from .neighbourhoods import neighbourhoods
from .priors import allowed_states, fixed_edges, penalties_of, slope_penalty
from .workspace import workspace

TEMPERATURE = 1.3  # each penalty only approximates an integral, so all odds are softened
# The weight of the loss, beside a likelihood at full power and beside none.
LEAST_LOSS_WEIGHT, LOSS_WEIGHT_ALONE = 0.004, 0.25
HEAVIEST_TEST = 30  # a test can be wrong, however small its p-value
SHAPE_WEIGHT = 0.22  # the least weight of the statements on shapes, beside any likelihood


class Distribution:
    """What the search and the knowledge fix. `target` adds the rows."""

    def __init__(self, solved: Solved, runtime: Runtime) -> None:
        self.solved, self.size = solved, len(solved.evidence.nodes)
        self.fixed, self.rules = fixed_edges(solved), rules_of(solved.problem)
        self.best = solved.solution.edges & ~self.fixed[0]
        self.is_open = ~(self.fixed[0, DIRECTED] | self.fixed[0, DIRECTED].T)  # in both directions
        nothing = np.zeros((self.size, self.size))
        hypotheses, nodes = solved.hypotheses, solved.evidence.nodes
        self.rules_on_paths = hypotheses.rules_on_paths(nodes)
        checks_tiers = self.size > WORD_NODES and hypotheses.orders_paths(nodes)
        self.blank = Target(
            no_likelihood(self.size),
            penalties_of(self.best, 0, nothing, 1.0, False),
            self.windows(1.0),
            1.0,
            1.0 / SCALE,
            allowed_states(self.fixed),
            hypotheses.forbids_cycles,
            tier_numbers(hypotheses.tiers, nodes if checks_tiers else ()),
            neighbourhoods(nothing > 0, nothing, nothing > 0),
            nothing,
            False,
        )
        compile_chain(self.blank, self.rules, self.best, runtime)

    def windows(self, of_shapes: float) -> Windows:
        """The statements on shapes weigh so many times as much as they do in the search."""
        problem, is_shape = self.solved.problem, self.solved.evidence.is_shape
        weight = problem.weight.clip(-HEAVIEST_TEST * SCALE, HEAVIEST_TEST * SCALE)
        weight = (weight * np.where(is_shape, of_shapes, 1)).astype(np.int64)
        return windows_of(replace(problem, weight=weight), self.best)

    def target(self, model: Model, extra: np.ndarray, *, shapes: bool = True) -> Target:
        """`extra` is what each arrow costs beyond the usual."""
        is_flexible = bool(len(model.likelihood.sample.values))
        left_to_tests = (1 - model.power * model.seen) ** 3
        weight = LEAST_LOSS_WEIGHT + LOSS_WEIGHT_ALONE * model.adequacy * left_to_tests
        is_linear, per_loss = model.likelihood.moments.total > 0 and not is_flexible, weight / SCALE
        windows = self.blank.windows
        if self.solved.evidence.is_shape.any():
            windows = self.windows(max(SHAPE_WEIGHT / weight, 1) * shapes)
        return self.blank._replace(
            windows=windows,
            likelihood=model.likelihood,
            penalties=penalties_of(self.best, model.rows, extra, TEMPERATURE, is_flexible),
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
        if len(solved.variables) < self.size or np.any(solved.targets) or self.rules_on_paths:
            return graphs
        return turned(target, graphs, solved.settings.seed)

    def lawful(self, graph: Flags) -> Flags | None:
        return None if self.rules_on_paths else graph & ~self.fixed[0] | self.fixed[1]
