"""A result as text, as a table of its tests, as HTML and as DOT."""

from __future__ import annotations

import base64
import html
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..evidence.record import Evidence
from ..evidence.statement import Statement
from ..graphs.nodes import Node
from .marks import STATUSES, Mark

if TYPE_CHECKING:
    from .result import Result

MOST_EDGES = 30
MEANINGS = {
    "exact": "proved",
    "sign": "sign proved",
    "estimate": "searches agree on the sign",
    "unstable": "not settled",
}


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _heading(result: Result) -> Iterator[str]:
    evidence, hypotheses = result._fitted.evidence, result._fitted.hypotheses
    model = [f"{hypotheses.separation}-separation"]
    model += ["acyclic"] * bool(hypotheses.acyclic) + ["no confounders"] * (
        not hypotheses.confounders
    )
    model += ["with background knowledge"] * bool(hypotheses.knowledge)
    yield f"Causal discovery on {_count(len(result.nodes), 'variable')} ({', '.join(model)})"
    if trials := evidence.trials:
        yield (
            f"Evidence: {_count(len(evidence.x), trials.method + ' test')} on "
            f"{_count(len(trials.labels), 'dataset')}, {trials.plan}"
            + ("" if trials.oracle else f", alpha {trials.alpha:g}")
        )
        yield from trials.notes
        if not trials.complete:
            yield "The time limit cut the tests short, so nothing below is settled."
    else:
        yield f"Evidence: {_count(len(evidence.x), 'statement')}"
    yield f"Loss: {result.loss:.3f}, " + (
        "proved to be the least" if result.optimal else "the least found, not proved"
    )
    statuses = Counter(result.edge_table["status"])
    counts = [f"{statuses[s]} {s} ({MEANINGS[s]})" for s in STATUSES if statuses[s]]
    yield f"Confidences: {', '.join(counts)}"


def _extra_nodes(result: Result) -> Iterator[str]:
    def confirmed(table: pd.DataFrame, column: str) -> str:
        table = table[(table["confidence"] > 0) & (table["status"] != "unstable")]
        rows = zip(table[column], table["confidence"], table["status"], strict=True)
        return ", ".join(f"{v} ({value:.1f}, {status})" for v, value, status in rows) or "none"

    for condition, table in result.target_table.groupby("condition", sort=False):
        yield f"Confirmed targets of {condition}: {confirmed(table, 'target')}"
    if len(result._fitted.selectors) == 1:
        yield f"Confirmed drivers of selection: {confirmed(result.selection_table, 'variable')}"
    elif result._fitted.selectors:
        yield "Drivers of selection: see result.selection_table"


def as_text(result: Result) -> str:
    marks = sorted(result._fitted.marks(), key=lambda mark: -(mark.confidence or 0))
    lines = [*_heading(result), *_extra_nodes(result), f"G has {_count(len(marks), 'edge')}"]
    shown = marks[:MOST_EDGES]
    edges = [f"{mark.source} {mark.edge} {mark.target}" for mark in shown]
    for edge, mark in zip(edges, shown, strict=True):
        value = "kind open" if mark.confidence is None else f"{mark.confidence:.3f}"
        lines.append(f"  {edge:<{max(map(len, edges))}}  {value:>10}  {mark.status}")
    if len(marks) > len(shown):
        lines.append(f"  and {len(marks) - len(shown)} more: see result.G and result.edge_table")
    return "\n".join(lines)


def as_html(result: Result) -> str:
    from matplotlib.figure import Figure

    from .drawing import draw_marks

    figure, picture = Figure(), io.BytesIO()
    draw_marks(result.nodes, result._fitted.marks(), None, None, figure=figure)
    figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="The causal graph"><pre>{html.escape(as_text(result))}</pre>'


def as_dot(nodes: Sequence[Node], marks: Sequence[Mark]) -> str:
    def quoted(name: Node) -> str:
        text = str(name).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        return '"' + text.replace("&", "&amp;") + '"'

    shapes = {"-": "none", "<": "normal", ">": "normal", "o": "odot"}
    lines = [f"{k} [label={quoted(node)}];" for k, node in enumerate(nodes)]
    for source, edge, target, _, _ in marks:
        style = "dashed" if edge == "<->" else "solid"
        lines.append(
            f"{nodes.index(source)} -> {nodes.index(target)} [dir=both, "
            f"arrowtail={shapes[edge[0]]}, arrowhead={shapes[edge[2]]}, style={style}];"
        )
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def statement_table(statements: Sequence[Statement]) -> pd.DataFrame:
    def ordered(nodes: frozenset[Node]) -> tuple[Node, ...]:
        return tuple(sorted(nodes, key=str))

    rows = [(s.x, s.y, ordered(s.given), ordered(s.intervened), s.weight) for s in statements]
    return pd.DataFrame(rows, columns=["x", "y", "given", "intervened", "weight"])


def table_of_tests(evidence: Evidence) -> pd.DataFrame:
    trials = evidence.trials
    table = statement_table(evidence.statements() if trials else ())
    table.insert(0, "dataset", [trials.labels[k] for k in trials.dataset] if trials else [])
    return table.assign(log_p=trials.log_p if trials else [], rows=trials.rows if trials else [])
