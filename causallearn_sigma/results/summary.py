"""A result as text and as HTML."""

from __future__ import annotations

import base64
import html
import io
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..evidence.record import POOLED
from ..graphs.nodes import listing
from ..searching.marks import STATUSES, Mark
from ..searching.solved import Solved
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from .likely import likely_marks
from .probabilities.model import Probabilities
from .tabulation import target_table
from .wording import chances_text, count_text

MOST_EDGES, MOST_CONDITIONS, MOST_NAMED = 30, 8, 6
GOOD_FIT, POOR_FIT = 0.07, 0.16  # in simulations, few edges are false below, and a sixth above
LIKELY = 0.5  # from this probability, an edge is listed even if `G` does not have it
BY_SHAPE = "* Rests on the shape of the noise, which assumes that noise is added to each variable."
NO_EDGE = (
    "G has 0 edges: these rows support no edge. That does not show that there is none. With few "
    "rows, or faint effects, real edges go unseen."
)
MEANINGS = {
    "exact": "proved",
    "sign": "sign proved",
    "estimate": "searches agree on the sign",
    "unstable": "not settled",
}


def _heading(solved: Solved) -> Iterator[str]:
    evidence, hypotheses = solved.evidence, solved.hypotheses
    model = [f"{hypotheses.separation}-separation"]
    model += ["acyclic"] * bool(hypotheses.acyclic) + ["no confounders"] * (
        not hypotheses.confounders
    )
    model += ["with background knowledge"] * bool(hypotheses.knowledge)
    variables = count_text(len(solved.variables), "variable")
    yield f"Causal discovery on {variables} ({', '.join(model)})"
    if tests := evidence.tests:
        datasets = sum(label != POOLED for label in tests.labels) or 1
        count = len(evidence.x) - int(evidence.is_shape.sum())
        yield (
            f"Evidence: {count_text(count, tests.method + ' test')} on "
            f"{count_text(datasets, 'dataset')}, {tests.plan}"
            + ("" if tests.oracle else f", alpha {tests.alpha:g}")
            + (" (chosen)" if tests.alpha_chosen and not tests.oracle else "")
        )
        yield from tests.notes
        if not tests.complete:
            yield "The time limit cut the tests short, so nothing below is settled."
    else:
        yield f"Evidence: {count_text(len(evidence.x), 'statement')}"


def _fit(solved: Solved) -> str:
    broken, weighed = int(solved.violated.sum()), int((solved.evidence.weight != 0).sum())
    misfit = solved.relative_misfit
    grade = "poor" if misfit > POOR_FIT else "fair" if misfit > GOOD_FIT else "good"
    warning = (
        " Warning: no graph explains these tests well, so trust no single edge. Look for too few "
        "rows, a hidden cause of many variables, or columns that repeat each other."
    )
    text = f"Fit: {grade}. The best graph contradicts {broken:,} of {count_text(weighed, 'test')}."
    return text + warning * (grade == "poor")


def _standing(solved: Solved) -> Iterator[str]:
    yield f"Loss: {solved.solution.loss:.3f}, " + (
        "proved to be the least" if solved.optimal else "the least found, not proved"
    )
    if (tests := solved.evidence.tests) and not tests.oracle and len(solved.evidence.x):
        yield _fit(solved)
    pairs = ~np.eye(len(solved.variables), dtype=bool)
    statuses = Counter(solved.matrix(DIRECTED)[1][pairs].tolist())
    statuses.update(solved.matrix(BIDIRECTED)[1][np.triu(pairs)].tolist())
    counts = [f"{statuses[s]} {s} ({MEANINGS[s]})" for s in STATUSES if statuses[s]]
    yield f"Confidences: {', '.join(counts)}"
    yield from solved.solution.caveats
    if any(solved.margin):
        heads, arrows, hidden = solved.margin
        yield f"Margins (least confidence shown): o-> {heads:g}, --> {arrows:g}, <-> {hidden:g}"


def _confirmed(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["confidence"] > 0) & (table["status"] != "unstable")]


def _named(table: pd.DataFrame, column: str) -> str:
    table = _confirmed(table)
    most = table.nlargest(MOST_NAMED, "confidence").sort_index()
    rows = zip(most[column], most["confidence"], most["status"], strict=True)
    more = f" and {len(table) - len(most)} more" * (len(table) > len(most))
    return ", ".join(f"{v} ({value:.1f}, {status})" for v, value, status in rows) + more or "none"


def _targets(solved: Solved) -> Iterator[str]:
    """A line for each condition if they are few, and else one for each kind."""
    table, soft = target_table(solved), [c.condition for c in solved.soft_conditions]
    is_soft = table["condition"].isin(soft)
    if len(solved.contexts) > MOST_CONDITIONS and soft:
        moved = set(_confirmed(table[is_soft])["condition"])
        still = [label for label in soft if label not in moved]
        others = f"; not in {listing(still, MOST_NAMED)}" * bool(still)
        yield f"The target is seen to change in {len(moved)} of {len(soft)} conditions{others}."
        table = table[~is_soft]
    groups = list(table.groupby("condition", sort=False))
    if len(groups) > MOST_CONDITIONS:
        groups.sort(key=lambda group: -group[1]["confidence"].max())
    for condition, own in groups[:MOST_CONDITIONS]:
        yield f"Confirmed targets of {condition}: {_named(own, 'target')}"
    if len(groups) > MOST_CONDITIONS:
        yield f"Targets of {len(groups) - MOST_CONDITIONS} more conditions: see result.targets"


def _selection(solved: Solved, drivers: Callable[[], pd.DataFrame]) -> Iterator[str]:
    if len(solved.selectors) == 1:
        yield f"Confirmed drivers of selection: {_named(drivers(), 'variable')}"
    elif solved.selectors:
        yield "Drivers of selection: see result.selection_table"


def _edges(
    solved: Solved, marks: list[Mark], chances: Probabilities | None, by_shape: Flags
) -> Iterator[str]:
    """List the edges of `G` and the other likely ones, the likeliest first."""
    at = {v: k for k, v in enumerate(solved.variables)}
    told = {m[:3] for m in marks}
    told |= {(a, "-->", b) for m in marks if m.edge[0] == "o" for a, b in (m[:3:2], m[2::-2])}
    likely = likely_marks(solved, chances, LIKELY) if chances else []
    others = [m for m in likely if m[:3] not in told]
    rows = []
    for mark in sorted(
        [*marks, *others],
        key=lambda m: (-max(m.probability or 0, m.probability_back or 0), -(m.confidence or 0)),
    ):
        value = "kind open" if mark.confidence is None else f"{mark.confidence:.3f}"
        is_shaped = mark.edge == "-->" and by_shape[at[mark.source], at[mark.target]]
        edge = (
            f"{mark.source} {mark.edge} {mark.target}",
            value,
            mark.status + " *" * int(is_shaped),
        )
        rows.append((chances_text(mark), *(edge if mark[:3] in told else ("not in G", "", ""))))
    first, second = (max((len(row[k]) for row in rows[:MOST_EDGES]), default=0) for k in (0, 1))
    for text, edge_text, value, status in rows[:MOST_EDGES]:
        lead = f"  {text:<{first}} " * bool(first)
        yield f"{lead}  {edge_text:<{second}}  {value:>10}  {status}".rstrip()
    if len(rows) > MOST_EDGES:
        yield f"  and {len(rows) - MOST_EDGES} more: see result.G and result.edge_table"
    if any(row[3].endswith("*") for row in rows[:MOST_EDGES]):
        yield BY_SHAPE


def as_text(
    solved: Solved,
    marks: list[Mark],
    chances: Probabilities | None,
    by_shape: Flags,
    drivers: Callable[[], pd.DataFrame],
) -> str:
    tests, conditions = solved.evidence.tests, [*_targets(solved), *_selection(solved, drivers)]
    if not marks and tests and tests.complete and not tests.oracle:
        lines = [*_heading(solved), *conditions, NO_EDGE]
    else:
        columns = ". Each line: probability, edge in G, confidence" * bool(chances and marks)
        count = f"G has {count_text(len(marks), 'edge')}{columns}"
        lines = [*_heading(solved), *_standing(solved), *conditions, count]
    return "\n".join([*lines, *_edges(solved, marks, chances, by_shape)])


def as_html(solved: Solved, marks: Sequence[Mark], text: str) -> str:
    from matplotlib.figure import Figure

    from .pictures.drawing import draw_marks
    from .pictures.neighbourhood import neighbourhood

    figure, picture = Figure(), io.BytesIO()
    nodes, marks, title = neighbourhood(solved.variables, marks)
    draw_marks(nodes, marks, None, None, figure=figure, title=title)
    figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="The causal graph"><pre>{html.escape(text)}</pre>'
