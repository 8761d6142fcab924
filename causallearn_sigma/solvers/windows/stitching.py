"""Improving a wide graph window by window, and gathering the windows' confidences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...support.options import Settings
from ...support.runtime import Runtime, TaskControl
from .. import whole
from ..conflicts import check_for_conflict
from ..problem import DIRECTED, EDGE_ROWS, SCALE, Cell, Flags, Problem, edge_cells
from ..scorer import compile_search
from .adoption import Adoption, gains
from .cover import Window, cover
from .problem import WideProblem, square_of
from .solution import ONLY_EDGES, WindowedSolution

PASSES_FROM_SCRATCH = 6  # over all windows; a start needs none


class WindowAnswer(NamedTuple):
    """A window's findings, on its own nodes."""

    confidence: np.ndarray
    agreed: Flags
    rivals: dict[Cell, Flags]


WindowReport = tuple[list[Flags], WindowAnswer | None]  # with the changes that a window proposes


def draft(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> list[Flags]:
    wide = WideProblem(problem)
    return [_improved(wide, wide.lawful(starts[0]), starts[1:], settings, runtime), *starts[1:]]


def sketch(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> WindowedSolution:
    """A start has been drafted already. Each pair is judged by its own statements."""
    if not starts:
        return optimize(problem, starts, settings, runtime)
    wide = WideProblem(problem)
    return _assembled(wide, wide.lawful(starts[0]), [], [])


def optimize(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> WindowedSolution:
    wide = WideProblem(problem)
    guess = np.stack([np.triu(wide.never_separated), np.zeros((problem.size,) * 2, bool)])
    graph = wide.lawful(starts[0] if starts else guess)
    for _ in range(0 if starts else PASSES_FROM_SCRATCH):
        before, graph = graph, _improved(wide, graph, (), settings, runtime)
        if np.array_equal(before, graph):
            break
    graph, windows, answers = _in_windows(_examine, wide, graph, starts[1:], settings, runtime, 1.0)
    if (broken := wide.broken(graph) & problem.hard).any():
        check_for_conflict(problem, broken, runtime.control)
        if runtime.control.expired:
            raise TimeoutError
        raise ValueError(
            "The search found no graph that meets all hard statements, and there are too many "
            "nodes to tell whether one exists. Raise effort, or give the statements finite weights."
        )
    return _assembled(wide, graph, windows, answers)


def follow_up(
    problem: Problem,
    known: WindowedSolution,
    cells: Sequence[Cell],
    settings: Settings,
    runtime: Runtime,
) -> WindowedSolution:
    """No window sees a long path, so the answers are bounds that follow from the edges."""
    if any(cell.kind < EDGE_ROWS for cell in cells):
        raise ValueError(ONLY_EDGES)
    return (
        known.with_ancestry if problem.question is None else known.with_question(problem.question)
    )


def _improved(
    wide: WideProblem, graph: Flags, others: Sequence[Flags], settings: Settings, runtime: Runtime
) -> Flags:
    return _in_windows(_propose, wide, graph, others, settings, runtime, whole.DRAFT_SHARE)[0]


def _in_windows(
    task: Callable[..., WindowReport],
    wide: WideProblem,
    graph: Flags,
    others: Sequence[Flags],
    settings: Settings,
    runtime: Runtime,
    time_share: float,
) -> tuple[Flags, list[Window], list[WindowAnswer | None]]:
    """Run a task in each window. Return the improved graph, and what each window found."""
    compile_search(runtime)
    windows, settings = cover(wide.links(graph)), replace(settings, prove="none")
    tasks = (
        (
            wide.window(w.nodes, graph),
            [g[square_of(w.nodes)] for g in (graph, *others)],
            w.owned,
            settings,
        )
        for w in windows
    )
    adoption = Adoption(wide, graph)
    answers: list[WindowAnswer | None] = []
    with runtime.stage("Searching", len(windows)) as control:
        share = control.share(time_share)
        # Changes are weighed as they arrive, while the workers go on.
        for proposals, answer in runtime.map(task, tasks, share, prefer="processes"):
            for proposal in () if control.expired else proposals:
                adoption.consider(windows[len(answers)].nodes, proposal)
            answers.append(answer)
            control.advance(1)
    return adoption.graph, windows, answers


def _propose(
    problem: Problem, starts: list[Flags], owned: Flags, settings: Settings, control: TaskControl
) -> WindowReport:
    if control.expired:
        return [], None
    # Other starts are worth a search only where they link other pairs.
    distinct = {(s[DIRECTED] | s[DIRECTED].T)[owned].tobytes(): s for s in starts[::-1]}
    found = whole.draft(problem, list(distinct.values())[::-1], settings, Runtime.until(control))
    return gains(problem, starts[0], found[0], owned), None


def _examine(
    problem: Problem, starts: list[Flags], owned: Flags, settings: Settings, control: TaskControl
) -> WindowReport:
    if control.expired:
        return [], None
    questions = [cell for cell in edge_cells(problem.size) if owned[cell[1:]]]
    solution = whole.solve(
        problem, questions, settings, Runtime.until(control), starts=starts, persists=False
    )
    start = starts[0]
    linked = np.logical_or(*(start | solution.edges))
    rivals = {
        cell: rival
        for cell in questions
        if linked[cell.a, cell.b] or linked[cell.b, cell.a]
        if (rival := solution.witness(cell, not start[cell])) is not None
    }
    agreed = solution.status[:EDGE_ROWS] != "unstable"
    answer = WindowAnswer(solution.confidence[:EDGE_ROWS], agreed, rivals)
    return gains(problem, start, solution.edges, owned), answer


def _assembled(
    wide: WideProblem, graph: Flags, windows: list[Window], answers: list[WindowAnswer | None]
) -> WindowedSolution:
    # A pair that shares no window is judged by its own statements.
    confidence = -np.maximum(wide.lone_edge_costs(wide.connected(graph)), 0) / SCALE
    agreed, rivals = confidence < 0, {}
    for window, answer in zip(windows, answers, strict=True):
        square, owned = square_of(window.nodes), window.owned
        if answer is None:
            agreed[square] &= ~owned
            continue
        confidence[square] = np.where(owned, answer.confidence, confidence[square])
        agreed[square] = np.where(owned, answer.agreed, agreed[square])
        for (kind, a, b), rival in answer.rivals.items():
            cell, cells = (
                Cell(kind, int(window.nodes[a]), int(window.nodes[b])),
                np.argwhere(rival ^ graph[square]),
            )
            if rival[kind, a, b] != graph[cell]:
                cells[:, 1:] = window.nodes[cells[:, 1:]]
                rivals[cell] = cells
    confidence[np.abs(confidence) > wide.hard_weight / SCALE / 2] *= np.inf
    overruled = np.where(graph, confidence < 0, confidence > 0)  # the whole graph chose otherwise
    confidence[overruled], agreed[overruled] = 0, False
    confidence[wide.forbidden], confidence[wide.required] = -np.inf, np.inf
    agreed |= wide.forbidden | wide.required
    loss = float(np.abs(wide.weight[wide.broken(graph)]).sum()) / SCALE
    return WindowedSolution(graph, loss, confidence + 0.0, agreed, rivals)
