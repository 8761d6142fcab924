"""A result as one HTML page, which runs no script and loads nothing."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from html import escape
from importlib.metadata import version
from typing import Any

from matplotlib.figure import Figure

from ..data.imputed import Factor
from ..graphs.nodes import Node, listing
from ..pictures.neighbourhood import draw_around
from ..pictures.styles import MEANINGS
from ..searching.marks import Mark, chances_text, effect_text
from ..support.version import __version__
from ..support.wording import count_text, percent
from .markup import paragraphs, svg, table
from .over_time import OverTime
from .posterior import Posterior
from .report_of_effect import on_effect, on_series

LIBRARIES = "causal-learn", "numpy", "scipy", "pandas", "numba", "clingo"
# How the summary's lines begin, that belong before any answer.
DOUBTS = "Fit: ", "The data speak against", "The time limit", "There is autocorrelation", "In "
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: white; overflow-wrap: break-word }
h2 { margin-top: 2rem; font-size: 1.2rem }
svg { display: block; max-width: 100%; height: auto; margin: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1rem .25rem 0; border-bottom: 1px solid #ddd }
"""
METHOD = (
    "Causal structure was learned with causallearn-sigma {}, which extends causal-learn (Zheng et "
    "al., Journal of Machine Learning Research, 2024). Graphs with feedback loops and hidden "
    "common causes were scored by the weight of the independence statements that they contradict "
    "under σ-separation (Forré and Mooij, Uncertainty in Artificial Intelligence, 2018)."
)
OF_DRAWS = (
    " Whole graphs were then drawn by Markov chain Monte Carlo, each weighed by that loss and, "
    "where one holds, by a likelihood of its mechanisms, under a sparse prior that was tuned on "
    "simulations. Probabilities are read from those draws, and effects are averaged over "
    "mechanisms that were fitted to a sample of them."
)
OF_FACTORS = (
    "A factor is an unrecorded cause of several variables. Each number is its direct effect, in "
    "standard deviations. The edges below are those that remain beside the factors."
)
OF_SERIES = (
    " The lags were chosen by Bayesian variable selection, beside each variable's own past, and "
    "the graphs above are those of what is new in each step."
)
OF_CONFIDENCES = " An edge's confidence is the least loss without it, less the least loss with it."


def _edges(posterior: Posterior, marks: Sequence[Mark]) -> str:
    if not posterior.solved.shows_probabilities:
        rows: list[Any] = [
            (
                m.source,
                m.edge,
                m.target,
                MEANINGS[m.edge],
                "" if m.confidence is None else f"{m.confidence:.3f}",
                m.status,
            )
            for m in marks
        ]
        return table(["from", "edge", "to", "meaning", "confidence", "status"], rows)
    rows = [
        (
            *mark[:3],
            percent(mark.probability_link or mark.probability or 0),
            f"{effect_text(mark)}{f' at lag {mark.lags}' * bool(mark.lags)}",
            "" if mark.strength is None else f"{mark.strength:.2f}",
            chances_text(mark) if mark.probability_link else MEANINGS[mark.edge],
        )
        for mark in sorted(
            marks, key=lambda m: (m.edge[0] == "o", -(m.probability_link or m.probability or 0))
        )
    ]
    words = (
        "The effect is that of one unit of the left on the right, if the edge is such an arrow, "
        "and the strength is its size in standard deviations. With a circle (o), the probability "
        "is that of a link of any kind."
    )
    header = ["from", "edge", "to", "probability", "effect", "strength", "reading"]
    return paragraphs([words]) + table(header, rows)


def _options(posterior: Posterior) -> Iterator[tuple[str, Any]]:
    solved, known = posterior.solved, posterior.solved.hypotheses
    if tests := solved.evidence.tests:
        yield from [("method", tests.procedure or "paper"), ("test", tests.method)]
        yield from [("alpha", tests.alpha), ("shapes", tests.uses_shapes)]
    yield from ((name, getattr(known, name)) for name in ("separation", "acyclic", "confounders"))
    yield "tiers", " < ".join(", ".join(map(str, tier)) for tier in known.tiers) or "none"
    yield "exogenous", ", ".join(map(str, known.exogenous)) or "none"
    yield "background_knowledge", "; ".join(map(str, known.knowledge)) or "none"
    if posterior.recipe:
        yield "rows", f"{sum(dataset[1] for dataset in posterior.recipe.datasets):,}"
    yield from {
        **asdict(solved.settings),
        "time_limit": solved.runtime_options["time_limit"],
    }.items()
    yield from [("causallearn-sigma", __version__), ("Python", platform.python_version())]
    yield from ((name, version(name)) for name in LIBRARIES)


def _doubts(posterior: Posterior, lines: Sequence[str], marks: Sequence[Mark]) -> Iterator[str]:
    yield from (line for start in DOUBTS for line in lines if line.startswith(start))
    if circles := sum(mark.edge[0] == "o" for mark in marks):
        yield (
            f"{circles} of the {len(marks)} edges have a circle: the two are linked, but the data "
            "leave open whether one causes the other. Knowing what came first would help."
        )
    if shaped := int(posterior.by_shape.sum()):
        yield (
            f"{count_text(shaped, 'arrow')} would be open but for the shape of the noise, which "
            "assumes that noise is added to each variable."
        )
    if posterior.factors and posterior.factors.likely:
        yield "Hidden factors act on many columns, and edges beside them are harder to tell."
    if posterior.recipe and posterior.recipe.mended:
        yield "The table was mended. Check that the repairs below are what you would have done."
    if posterior.solved.shows_probabilities:
        yield "The probabilities were tuned on simulations, and can be too sure on real data."
    else:
        yield "A confidence weighs the tests for and against an edge. It is no probability."


def as_page(
    posterior: Posterior, summary: str, treatment: Node, outcome: Node, question: dict[str, Any]
) -> str:
    solved, (nodes, shown) = posterior.solved, posterior.shown()
    marks = [mark for mark in shown if not isinstance(mark.source, Factor)]
    figure, tiers, is_series = Figure(), posterior.tiers, isinstance(posterior, OverTime)
    draw_around(nodes, shown, figure=figure, treatment=treatment, outcome=outcome, tiers=tiers)
    title, *lines = summary.partition("\nG has ")[0].splitlines()
    sections = {"What to doubt": paragraphs(_doubts(posterior, lines, marks)), "Graph": svg(figure)}
    lines = [line for line in lines if not line.startswith((*DOUBTS, "Repair: "))]
    if treatment is not None and is_series:
        sections |= on_series(posterior.model, treatment, question)  # type: ignore[arg-type]
    elif None not in (treatment, outcome) and posterior.study and not solved.selectors:
        sections |= on_effect(posterior.model, posterior.study, treatment, outcome, question)
    elif question:
        raise TypeError(f"{listing(question)} needs treatment, outcome and a result with its rows.")
    method = METHOD.format(__version__) + (
        OF_DRAWS if solved.shows_probabilities else OF_CONFIDENCES
    )
    if posterior.factors and posterior.factors.likely:
        loadings = posterior.factors.table(posterior.loadings)
        rows = (
            (v, *(f"{x:+.2f}" if abs(x) >= 0.05 else "" for x in row))
            for v, *row in loadings.itertuples()
        )
        sections["Hidden factors"] = paragraphs([OF_FACTORS]) + table(["variable", *loadings], rows)
    if posterior.recipe and (repairs := posterior.recipe.mended):
        sections["Repairs"] = paragraphs(own.action for own in repairs)
    sections |= {
        "Edges": _edges(posterior, marks) if marks else paragraphs(summary.splitlines()[-1:]),
        "Data": paragraphs(lines),
        "Options and versions": table(["name", "value"], _options(posterior)),
        "Method": paragraphs([method + OF_SERIES * is_series]),
    }
    body = "\n".join(f"<h2>{escape(name)}</h2>\n{body}" for name, body in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n"
        f"<h1>{escape(title.partition(' (')[0])}</h1>\n{body}\n</html>"
    )
