"""A result's graph for other tools: networkx, Graphviz and GraphML."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..data.imputed import Factor
from ..graphs import dagitty
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, listing
from ..searching.marks import Mark, effect_text

if TYPE_CHECKING:
    import networkx as nx


def as_networkx(
    nodes: Sequence[Node], marks: Sequence[Mark], *, hidden_as_nodes: bool
) -> nx.DiGraph:
    if left_out := [f"{m.source} {m.edge} {m.target}" for m in marks if m.confidence is None]:
        warnings.warn(
            f"to_networkx() keeps confirmed edges only, and leaves out {listing(left_out, 5)}. "
            "An effect estimated on the rest can be wrong. For more edges, each with its "
            "probability, export result.likely_graph(0.5).",
            stacklevel=3,
        )
    factors, (nodes, marks) = _factors(nodes), _named(nodes, marks)
    confirmed = {(m.source, m.target, m.edge): m for m in marks if m.confidence is not None}
    edges = ([(a, b) for a, b, edge in confirmed if edge == kind] for kind in ("-->", "<->"))
    graph = MixedGraph(nodes, *edges).to_networkx(hidden_as_nodes=hidden_as_nodes)
    for a, b, attributes in graph.edges(data=True):
        if graph.nodes[a].get("observed") == "no":
            (a, b), edge = graph[a], "<->"
        else:
            edge = "-->" if attributes["kind"] == "directed" else "<->"
        mark = confirmed.get((a, b, edge)) or confirmed[b, a, edge]
        attributes.update(confidence=float(mark.confidence or 0), status=str(mark.status))
        if mark.probability is not None:
            attributes.update(probability=float(mark.probability))
        if mark.strength is not None:
            attributes.update(
                sign=mark.sign, effect=float(mark.effect or 0), strength=float(mark.strength)
            )
    for name in factors:
        graph.nodes[name]["observed"] = "no"
    return graph


def _factors(nodes: Sequence[Node]) -> list[str]:
    return [str(v) for v in nodes if isinstance(v, Factor)]


def _named(nodes: Sequence[Node], marks: Sequence[Mark]) -> tuple[list[Node], list[Mark]]:
    def named(v: Node) -> Node:
        return str(v) if isinstance(v, Factor) else v

    renamed = [m._replace(source=named(m.source), target=named(m.target)) for m in marks]
    return list(map(named, nodes)), renamed


def as_dagitty(nodes: Sequence[Node], marks: Sequence[Mark]) -> str:
    latent = [v for v in nodes if isinstance(v, Factor)]
    return dagitty.as_dagitty(nodes, [mark[:3] for mark in marks], latent)


def as_dot(nodes: Sequence[Node], marks: Sequence[Mark]) -> str:
    def quoted(name: Node) -> str:
        text = str(name).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        return '"' + text.replace("&", "&amp;") + '"'

    shapes = {"-": "none", "<": "normal", ">": "normal", "o": "odot"}
    lines = [
        f"{k} [label={quoted(node)}{', style=dashed' * isinstance(node, Factor)}];"
        for k, node in enumerate(nodes)
    ]
    at = {node: k for k, node in enumerate(nodes)}
    for mark in marks:
        style, tail, head = "dashed" if mark.edge == "<->" else "solid", mark.edge[0], mark.edge[2]
        label = f', label="{effect_text(mark)}"' * (
            mark.strength is not None and tail + head != "oo"
        )
        lines.append(
            f"{at[mark.source]} -> {at[mark.target]} [dir=both, "
            f"arrowtail={shapes[tail]}, arrowhead={shapes[head]}, style={style}{label}];"
        )
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def as_graphml(
    nodes: Sequence[Node], marks: Sequence[Mark], *, with_confidences: bool = True
) -> str:
    import networkx as nx

    left_out = {"source", "edge", "target", *["confidence", "status"] * (not with_confidences)}
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((str(v), {"name": str(v)}) for v in nodes)
    graph.add_nodes_from(_factors(nodes), observed="no")
    for k, mark in enumerate(marks):
        facts = {"mark": mark.edge, "interaction": mark.edge, **mark._asdict()}
        # Java reads no "nan" or "inf", which is how Python writes those.
        known = {
            name: float(np.nan_to_num(value)) if isinstance(value, float) else value
            for name, value in facts.items()
            if name not in left_out and value not in (None, "") and value == value
        }
        graph.add_edge(str(mark.source), str(mark.target), f"e{k}", **known)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        + "\n".join(nx.generate_graphml(graph, named_key_ids=True))
        + "\n"
    )
