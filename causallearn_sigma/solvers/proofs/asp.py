"""The exact solver on clingo: ground once, then solve under assumptions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files

import clingo
import numpy as np

from ...support.runtime import POLL_SECONDS, TaskControl, run_interruptibly
from ..lanes import plan_queries
from ..problem import (
    ANCESTOR,
    COMPOUND_RULES,
    EDGE_ROWS,
    FORMULA,
    Cell,
    Conflict,
    Formula,
    Ints,
    Literal,
    Problem,
    edge_cells,
    holds,
    members,
    put,
)
from .protocol import Outcome

MAX_GROUND_RULES = 3_000_000
MAX_WEIGHT = 2**31 - 1
RULES_PER_WORK = 4  # one conflict costs clingo about one unit of work per this many rules


def ground_size(problem: Problem, *, hard_only: bool = False) -> int:
    """Estimate the number of ground rules. Grounding cannot be stopped once it has begun."""
    claims = problem.claims
    kept = claims.hard if hard_only else slice(None)
    queries = plan_queries(*(column[kept] for column in claims[:5]))
    size = problem.size
    return 3 * size**2 * len(queries.source) + size**3 * len(np.unique(queries.intervened))


def _statement_facts(problem: Problem, kept: np.ndarray) -> Iterator[str]:
    claims = problem.claims
    queries = plan_queries(*(column[kept] for column in claims[:5]))
    regimes, regime = np.unique(queries.intervened, return_inverse=True)
    for r, intervened in enumerate(regimes):
        yield f"regime({r})."
        yield from (f"cut({r},{v})." for v in members(intervened))
    for q, (source, given) in enumerate(zip(queries.source, queries.given, strict=True)):
        entered = members(queries.entered[q])
        yield f"query({q},{regime[q]},{'outside' if entered else source})."
        yield from (f"enters({q},{v})." for v in entered)
        yield from (f"given({q},{v})." for v in members(given))
    for s, q, end in zip(kept, queries.of_claim, queries.end, strict=True):
        predicate = "independent" if claims.weight[s] > 0 else "dependent"
        if claims.hard[s]:
            yield f"{predicate}(statement({s}),{q},{end})."
            continue
        weight = abs(int(claims.weight[s]))
        for piece, used in enumerate(range(0, weight, MAX_WEIGHT)):
            yield f"{predicate}(({s},{piece}),{q},{end})."
            yield f"weight(({s},{piece}),{min(weight - used, MAX_WEIGHT)})."


def _formula_facts(name: str, formula: Formula) -> Iterator[str]:
    if isinstance(formula, Literal):
        kind, a, b = formula.cell
        yield f"literal({name},{kind},{a},{b},{int(formula.value)})."
        if kind == ANCESTOR:
            yield "ancestry."
        return
    yield f"{'all' if formula.needs_all else 'any'}({name})."
    for k, part in enumerate(formula.parts):
        yield f"part({name},({name},{k}))."
        yield from _formula_facts(f"({name},{k})", part)


class Program:
    """The ground program for some of a problem's claims and all of its rules."""

    def __init__(
        self,
        problem: Problem,
        claims: np.ndarray,
        control: TaskControl,
        *,
        questions: Sequence[Cell] = (),
        extra_facts: Iterable[str] = (),
        options: Sequence[str] = (),
    ) -> None:
        self.size = problem.size
        self.solver = clingo.Control(["--models=0", *options])

        def ground() -> None:
            facts = [f"node(0..{problem.size - 1}).", *extra_facts]
            ancestry = any(cell.kind == ANCESTOR for cell in questions)
            facts += ["sigma."] * problem.sigma + ["ancestry."] * ancestry
            facts += _statement_facts(problem, claims)
            for k, rule in enumerate(problem.rules):
                facts += [f"rule(rule({k}),{k}).", *_formula_facts(str(k), rule)]
            if problem.question is not None:
                facts += _formula_facts("question", problem.question)
            encoding = files(__package__).joinpath("encoding.lp").read_text(encoding="utf-8")
            self.solver.add("base", [], encoding + "\n".join(facts))
            self.solver.ground([("base", [])])

        run_interruptibly(ground, control)

    def atom(self, text: str) -> int:
        """Return an atom's literal, or 0 if grounding found that it never holds."""
        atom = self.solver.symbolic_atoms[clingo.parse_term(text)]
        return 0 if atom is None else atom.literal

    def literals(self, assumptions: Iterable[Literal]) -> list[int] | None:
        """Translate assumptions, or return None if one of them can never hold."""
        literals = []
        for (kind, a, b), value in assumptions:
            if (kind, a, b) == COMPOUND_RULES:
                continue
            atom = self.atom("holds(question)" if kind == FORMULA else f"fact({kind},{a},{b})")
            if atom:
                literals.append(atom if value else -atom)
            elif value:
                return None
        return literals

    def solve(
        self, literals: list[int], control: TaskControl, *, first_only: bool
    ) -> tuple[Ints | None, bool, list[int]]:
        """Return the last graph found, whether clingo finished, and the failed assumptions."""
        shown: list[Sequence[clingo.Symbol]] = []
        settled = False

        def on_model(model: clingo.Model) -> bool:
            nonlocal settled
            shown[:] = [model.symbols(shown=True)]
            # Without a weak constraint there is nothing to improve, and no cost.
            settled = first_only or not model.cost
            return not settled

        with self.solver.solve(literals, on_model=on_model, async_=True) as handle:
            # Polling keeps Ctrl-C alive; leaving the block stops the solver.
            while not handle.wait(POLL_SECONDS):
                control.advance(0)
                if control.expired:
                    handle.cancel()
            finished = bool(handle.get().exhausted) or settled
            core = handle.core() if finished and not shown else []
        if not shown:
            return None, finished, core
        graph = np.zeros((EDGE_ROWS, self.size), np.int64)
        for symbol in shown[0]:
            cell = Cell(*(argument.number for argument in symbol.arguments))
            if cell.kind < EDGE_ROWS:
                put(graph, cell, True)
        return graph, finished, core


def _preferring(graph: Ints) -> list[str]:
    return [
        f"liked({k},{a},{b})."
        for k, a, b in edge_cells(graph.shape[1])
        if holds(graph, Cell(k, a, b))
    ]


class Clingo:
    """A `Prover`. It keeps what it learns from one call to the next."""

    def __init__(
        self, problem: Problem, control: TaskControl, questions: Sequence[Cell] = ()
    ) -> None:
        everything = np.arange(len(problem.claims.x))
        self._program = Program(problem, everything, control, questions=questions)
        self._conflict_work = 100 + ground_size(problem) / RULES_PER_WORK

    def minimize(
        self, assumptions: tuple[Literal, ...], bound: int, budget: float, control: TaskControl
    ) -> Outcome:
        literals = self._program.literals(assumptions)
        if literals is None or bound <= 0:
            return Outcome(None, True, 0)
        solver = self._program.solver
        conflicts = budget / self._conflict_work
        # Both settings persist, so each call states them anew.
        settings = solver.configuration.solve
        settings.opt_mode = f"opt,{bound - 1}"  # type: ignore[union-attr]
        settings.solve_limit = str(math.ceil(conflicts)) if conflicts < 2**31 else "umax"  # type: ignore[union-attr]
        graph, finished, _ = self._program.solve(literals, control, first_only=False)
        work = (1 + solver.statistics["solving"]["solvers"]["conflicts"]) * self._conflict_work
        control.advance(work)
        return Outcome(graph, finished, work)


class Rulebook:
    """Finds graphs that obey the rules, ignoring the statements, and near a given graph."""

    def __init__(
        self, problem: Problem, near: Ints, control: TaskControl, questions: Sequence[Cell]
    ) -> None:
        self._program = Program(
            problem,
            np.arange(0),
            control,
            questions=questions,
            extra_facts=_preferring(near),
            options=["--heuristic=Domain"],
        )

    def find(self, assumption: Literal, control: TaskControl) -> Outcome:
        literals = self._program.literals([assumption])
        if literals is None:
            return Outcome(None, True, 0)
        return Outcome(*self._program.solve(literals, control, first_only=True)[:2], 0)


def satisfy(
    problem: Problem, control: TaskControl, *, with_statements: bool, dead_ends: int | None = None
) -> Ints:
    """Return a graph that meets the rules and hard statements, or raise a minimal `Conflict`.

    Raises `TimeoutError` if time is up first, or after so many `dead_ends` in clingo's search.
    """
    claims = np.flatnonzero(problem.claims.hard & with_statements)
    names = [f"rule({k})" for k in range(len(problem.rules))] + [f"statement({s})" for s in claims]
    program = Program(
        problem,
        claims,
        control,
        extra_facts=[f"waivable({name})." for name in names],
        options=[f"--solve-limit={dead_ends or 'umax'}"],
    )
    position = {-program.atom(f"waived({name})"): k for k, name in enumerate(names)}
    graph, finished, core = program.solve(list(position), control, first_only=True)
    if graph is not None:
        return graph
    if not finished:
        raise TimeoutError
    core = [literal for literal in position if literal in set(core)] or list(position)
    for literal in list(core):
        if literal in core and not control.expired:
            rest = [other for other in core if other != literal]
            graph, finished, smaller = program.solve(rest, control, first_only=True)
            if graph is None and finished:
                core = [other for other in rest if other in smaller] or rest
    rules = len(problem.rules)
    found = [position[literal] for literal in core]
    statements = [int(problem.claims.origin[claims[k - rules]]) for k in found if k >= rules]
    raise Conflict(statements, [k for k in found if k < rules])
