"""The report's sections on one treatment and one outcome."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.datasets import Study
from ..effects.checks import balance, placebo
from ..effects.identifier import ADJUSTMENT
from ..effects.inquiry import Inquiry
from ..effects.model import FittedModel
from ..graphs.nodes import Node
from ..mscm.model import ConvergenceError
from ..pictures.forest import forest_size
from ..pictures.overlap import draw_overlap
from ..series.model import SeriesModel
from ..support.wording import percent
from .markup import paragraphs, svg, table

MOST_ROWS, LEAST_SHARE = 12, 0.01
OF_BALANCE = (
    "Adjusting needs rows that are alike but for {0}, as the picture shows them. The table has how "
    "far each covariate differs with {0}, in standard deviations, before and after the rows are "
    "weighted. Under 0.1 is usually called balanced."
)
OF_RESPONSE = (
    "This comes from the fitted equations of all graphs, also those in which {} has no effect. So "
    "it can be flatter than the estimate above."
)


def _axes(size: tuple[float, float] = (7, 3)) -> Axes:
    return Figure(size, layout="constrained").add_subplot()


def _picture(ax: Axes) -> str:
    assert isinstance(ax.figure, Figure)
    return svg(ax.figure)


def _checks(inquiry: Inquiry, x: Node, y: Node, between: Any) -> Iterator[tuple[str, str]]:
    asked, _ = inquiry.question(x, y, between)
    chosen = inquiry.verdict(asked).chosen
    if not (chosen and chosen.estimator.method == ADJUSTMENT and chosen.estimator.given):
        return
    if weighing := chosen.size.weighing:
        rows = [(name, *(f"{v:+.2f}" for v in own)) for name, *own in balance(asked, weighing)]
        ax = draw_overlap(weighing.cause, weighing.expected, str(x), _axes())
        more = [f"{len(rows) - MOST_ROWS} more are better balanced."] * (len(rows) > MOST_ROWS)
        cells = table(["covariate", "before", "after"], rows[:MOST_ROWS]) + paragraphs(more)
        yield "Overlap and balance", paragraphs([OF_BALANCE.format(x)]) + _picture(ax) + cells
    if sentences := list(placebo(inquiry.model._graphs, asked, chosen.estimator.given)):
        yield "Placebo check", paragraphs(sentences)


def on_effect(
    model: FittedModel, study: Study, x: Node, y: Node, question: dict[str, Any]
) -> dict[str, str]:
    effect = model.effect(x, y, **question)
    forest = effect.plot(_axes(forest_size(max(len(effect.table), len(effect.answers) + 1))))
    sections = {f"Effect of {x} on {y}": paragraphs(effect.sentences) + _picture(forest)}
    sections.update(_checks(Inquiry(model, study), x, y, question.get("between")))
    try:
        if len(model._fitted.encoding.levels[model.nodes.index(effect.cause)]) != 2:
            curve = _picture(model.draw_response(x, y, _axes()))
            sections["Dose and response"] = paragraphs([OF_RESPONSE.format(x)]) + curve
        shares = model.contributions(y).loc[lambda own: own >= LEAST_SHARE].map(percent)
    except ConvergenceError as error:
        return {**sections, "What the equations cannot tell": paragraphs([str(error)])}
    if len(shares):
        sections[f"Where the variance of {y} starts"] = table(["variable", "share"], shares.items())
    return sections


def on_series(model: SeriesModel, x: Node, question: dict[str, Any]) -> dict[str, str]:
    return {f"Response to {x}": _picture(model.draw_response(x, _axes((7, 4)), **question))}
