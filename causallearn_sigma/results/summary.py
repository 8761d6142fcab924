"""A result as text and as HTML."""

from __future__ import annotations

import base64
import html
import io
from collections import Counter
from collections.abc import Callable, Iterator

import pandas as pd

from ..solvers.problem import WORD_NODES
from .fitted import Fitted
from .marks import STATUSES
from .tabulation import edge_table, target_table

MOST_EDGES = 30
MEANINGS = {
    "exact": "proved",
    "sign": "sign proved",
    "estimate": "searches agree on the sign",
    "unstable": "not settled",
}


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _heading(fitted: Fitted) -> Iterator[str]:
    evidence, hypotheses = fitted.evidence, fitted.hypotheses
    model = [f"{hypotheses.separation}-separation"]
    model += ["acyclic"] * bool(hypotheses.acyclic) + ["no confounders"] * (
        not hypotheses.confounders
    )
    model += ["with background knowledge"] * bool(hypotheses.knowledge)
    yield f"Causal discovery on {_count(len(fitted.variables), 'variable')} ({', '.join(model)})"
    if tests := evidence.tests:
        yield (
            f"Evidence: {_count(len(evidence.x), tests.method + ' test')} on "
            f"{_count(len(tests.labels), 'dataset')}, {tests.plan}"
            + ("" if tests.oracle else f", alpha {tests.alpha:g}")
            + (" (chosen)" if tests.alpha_chosen and not tests.oracle else "")
        )
        yield from tests.notes
        if not tests.complete:
            yield "The time limit cut the tests short, so nothing below is settled."
    else:
        yield f"Evidence: {_count(len(evidence.x), 'statement')}"
    yield f"Loss: {fitted.solution.loss:.3f}, " + (
        "proved to be the least" if fitted.optimal else "the least found, not proved"
    )
    statuses = Counter(edge_table(fitted)["status"].tolist())
    counts = [f"{statuses[s]} {s} ({MEANINGS[s]})" for s in STATUSES if statuses[s]]
    yield f"Confidences: {', '.join(counts)}"
    if len(evidence.nodes) > WORD_NODES:
        yield "The graph was solved a neighbourhood at a time, so distant evidence is not counted."
    if any(fitted.margin):
        heads, arrows, hidden = fitted.margin
        yield f"Margins (least confidence shown): o-> {heads:g}, --> {arrows:g}, <-> {hidden:g}"


def _extra_nodes(fitted: Fitted, drivers: Callable[[], pd.DataFrame]) -> Iterator[str]:
    def confirmed(table: pd.DataFrame, column: str) -> str:
        table = table[(table["confidence"] > 0) & (table["status"] != "unstable")]
        rows = zip(table[column], table["confidence"], table["status"], strict=True)
        return ", ".join(f"{v} ({value:.1f}, {status})" for v, value, status in rows) or "none"

    for condition, table in target_table(fitted).groupby("condition", sort=False):
        yield f"Confirmed targets of {condition}: {confirmed(table, 'target')}"
    if len(fitted.selectors) == 1:
        yield f"Confirmed drivers of selection: {confirmed(drivers(), 'variable')}"
    elif fitted.selectors:
        yield "Drivers of selection: see result.selection_table"


def as_text(fitted: Fitted, drivers: Callable[[], pd.DataFrame]) -> str:
    marks = sorted(fitted.marks(), key=lambda mark: -(mark.confidence or 0))
    lines = [
        *_heading(fitted),
        *_extra_nodes(fitted, drivers),
        f"G has {_count(len(marks), 'edge')}",
    ]
    shown = marks[:MOST_EDGES]
    edges = [f"{mark.source} {mark.edge} {mark.target}" for mark in shown]
    for edge, mark in zip(edges, shown, strict=True):
        value = "kind open" if mark.confidence is None else f"{mark.confidence:.3f}"
        lines.append(f"  {edge:<{max(map(len, edges))}}  {value:>10}  {mark.status}")
    if len(marks) > len(shown):
        lines.append(f"  and {len(marks) - len(shown)} more: see result.G and result.edge_table")
    return "\n".join(lines)


def as_html(fitted: Fitted, text: str) -> str:
    from matplotlib.figure import Figure

    from .pictures.drawing import draw_marks
    from .pictures.neighbourhood import neighbourhood

    figure, picture = Figure(), io.BytesIO()
    nodes, marks, title = neighbourhood(fitted.variables, fitted.marks())
    draw_marks(nodes, marks, None, None, figure=figure, title=title)
    figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="The causal graph"><pre>{html.escape(text)}</pre>'
