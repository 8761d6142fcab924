"""A result as text and as HTML."""

from __future__ import annotations

import base64
import html
import io
from collections import Counter
from collections.abc import Callable, Iterator

import pandas as pd

from ..evidence.pooling import POOLED
from ..graphs.nodes import listing
from .fitted import Fitted
from .marks import STATUSES
from .tabulation import edge_table, target_table

MOST_EDGES, MOST_CONDITIONS, MOST_NAMED = 30, 8, 6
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
        datasets = sum(label != POOLED for label in tests.labels) or 1
        yield (
            f"Evidence: {_count(len(evidence.x), tests.method + ' test')} on "
            f"{_count(datasets, 'dataset')}, {tests.plan}"
            + ("" if tests.oracle else f", alpha {tests.alpha:g}")
            + (" (chosen)" if tests.alpha_chosen and not tests.oracle else "")
        )
        yield from tests.notes
        if not tests.complete:
            yield "The time limit cut the tests short, so nothing below is settled."
    else:
        yield f"Evidence: {_count(len(evidence.x), 'statement')}"


def _standing(fitted: Fitted) -> Iterator[str]:
    yield f"Loss: {fitted.solution.loss:.3f}, " + (
        "proved to be the least" if fitted.optimal else "the least found, not proved"
    )
    statuses = Counter(edge_table(fitted)["status"].tolist())
    counts = [f"{statuses[s]} {s} ({MEANINGS[s]})" for s in STATUSES if statuses[s]]
    yield f"Confidences: {', '.join(counts)}"
    yield from fitted.solution.caveats
    if any(fitted.margin):
        heads, arrows, hidden = fitted.margin
        yield f"Margins (least confidence shown): o-> {heads:g}, --> {arrows:g}, <-> {hidden:g}"


def _confirmed(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["confidence"] > 0) & (table["status"] != "unstable")]


def _named(table: pd.DataFrame, column: str) -> str:
    table = _confirmed(table)
    most = table.nlargest(MOST_NAMED, "confidence").sort_index()
    rows = zip(most[column], most["confidence"], most["status"], strict=True)
    more = f" and {len(table) - len(most)} more" * (len(table) > len(most))
    return ", ".join(f"{v} ({value:.1f}, {status})" for v, value, status in rows) + more or "none"


def _targets(fitted: Fitted) -> Iterator[str]:
    """A line for each condition if they are few, and else one for each kind."""
    table, soft = target_table(fitted), [c.condition for c in fitted.soft_conditions]
    is_soft = table["condition"].isin(soft)
    if len(fitted.contexts) > MOST_CONDITIONS and soft:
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


def _selection(fitted: Fitted, drivers: Callable[[], pd.DataFrame]) -> Iterator[str]:
    if len(fitted.selectors) == 1:
        yield f"Confirmed drivers of selection: {_named(drivers(), 'variable')}"
    elif fitted.selectors:
        yield "Drivers of selection: see result.selection_table"


def as_text(fitted: Fitted, drivers: Callable[[], pd.DataFrame]) -> str:
    marks = sorted(fitted.marks(), key=lambda mark: -(mark.confidence or 0))
    lines = [*_heading(fitted), *_standing(fitted), *_targets(fitted), *_selection(fitted, drivers)]
    tests = fitted.evidence.tests
    if not marks and tests and tests.complete and not tests.oracle:
        lines = [*_heading(fitted), *_targets(fitted), *_selection(fitted, drivers), NO_EDGE]
    else:
        lines.append(f"G has {_count(len(marks), 'edge')}")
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
