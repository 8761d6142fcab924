"""A result as text and as HTML."""

from __future__ import annotations

import base64
import html
import io
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..graphs.features import AnyOf, Direct
from ..graphs.nodes import listing
from ..searching.marks import STATUSES, Mark, chances_text, effect_text
from ..solvers.problem import BIDIRECTED, DIRECTED
from ..statements.record import POOLED
from ..support.options import PAPER
from ..support.wording import count_text, percent
from .aside import repair_lines
from .posterior import LINKED, Posterior
from .tabulation import target_probabilities, target_table

MOST_EDGES, MOST_CONDITIONS, MOST_NAMED = 30, 8, 6
# The most misfit of a good fit and of a fair one: from all the tests, and without indirect paths.
GRADES, FIT_LIMITS, DIRECT_FIT_LIMITS = ("good", "fair", "poor"), (0.07, 0.16), (0.025, 0.08)
PAPERS_PROCEDURE = (
    "Method: 'paper', the procedure of Forré and Mooij, which alpha and depth together also ask for"
)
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


def _heading(posterior: Posterior) -> Iterator[str]:
    solved = posterior.solved
    evidence, hypotheses = solved.evidence, solved.hypotheses
    model = [f"{hypotheses.separation}-separation"]
    model += ["acyclic"] * bool(hypotheses.acyclic) + ["no confounders"] * (
        not hypotheses.confounders
    )
    model += ["with background knowledge"] * bool(hypotheses.knowledge)
    model += [count_text(len(hypotheses.tiers), "tier")] * bool(hypotheses.tiers)
    model += [f"{len(hypotheses.exogenous)} exogenous"] * bool(hypotheses.exogenous)
    variables = count_text(len(solved.variables), "variable")
    yield f"Causal discovery on {variables} ({', '.join(model)})"
    if tests := evidence.tests:
        if solved.shows_probabilities:
            count = len(posterior.draws.present)
            yield f"Method: 'posterior', from {count:,} draws of whole graphs"
        elif tests.procedure == PAPER:
            yield PAPERS_PROCEDURE
        datasets = sum(label != POOLED for label in tests.labels) or 1
        count = len(evidence.x) - int(evidence.is_shape.sum())
        yield (
            f"Evidence: {count_text(count, tests.method + ' test')} on "
            f"{count_text(datasets, 'dataset')}, {tests.plan}"
            + ("" if tests.oracle else f", alpha {tests.alpha:g}")
            + (" (chosen)" if tests.alpha_chosen and not tests.oracle else "")
        )
        yield from repair_lines(posterior.recipe.mended if posterior.recipe else ())
        yield from tests.notes
        if not tests.complete:
            yield "The time limit cut the tests short, so nothing below is settled."
    else:
        yield f"Evidence: {count_text(len(evidence.x), 'statement')}"


def _fit(posterior: Posterior) -> str:
    solved, graph, limits = posterior.solved, "The best graph", FIT_LIMITS
    evidence, rivals = solved.evidence, [solved.violated]
    counts = np.ones(len(evidence.x), bool)
    if solved.shows_probabilities:
        # Even under the true graph, most tests miss what is left at the end of a long path.
        linked, limits, size = posterior.draws.links > 0.5, DIRECT_FIT_LIMITS, len(evidence.nodes)
        is_direct = (evidence.y < size) & linked[evidence.x, np.minimum(evidence.y, size - 1)]
        counts = (evidence.weight < 0) | evidence.is_shape | is_direct
    if solved.deferred is not None:
        graph, draws = "A likely graph", posterior.draws
        rivals.append(solved.contradicted(draws.graph(draws.typical[0]), as_linear=True))
    violated = min(rivals, key=lambda flags: solved.relative_misfit(flags & counts))
    grade = GRADES[int(np.searchsorted(limits, solved.relative_misfit(violated & counts)))]
    is_test = (evidence.weight != 0) & ~evidence.is_shape
    broken, weighed = int((violated & counts & is_test).sum()), int(is_test.sum())
    unseen = int((violated & ~counts).sum())
    aside = f", besides {unseen:,} that miss an indirect path" * (unseen > 0)
    warning = (
        " Warning: no graph explains these tests well, so trust no single edge. Look for too few "
        "rows, a hidden cause that acts through curves, or columns that repeat each other."
    )
    text = f"Fit: {grade}. {graph} contradicts {broken:,} of {count_text(weighed, 'test')}{aside}."
    return text + warning * (grade == "poor")


def _standing(posterior: Posterior) -> Iterator[str]:
    """Beside probabilities, the loss and the confidences are told only if a proof was asked for."""
    solved = posterior.solved
    is_wanted = not solved.shows_probabilities or solved.settings.prove not in ("auto", "none")
    if is_wanted:
        proved = "proved to be the least" if solved.optimal else "the least found, not proved"
        yield f"Loss: {solved.solution.loss:.3f}, {proved}"
    if (tests := solved.evidence.tests) and not tests.oracle and len(solved.evidence.x):
        yield _fit(posterior.within)
    if not is_wanted:
        return
    pairs = ~np.eye(len(solved.variables), dtype=bool)
    statuses = Counter(solved.matrix(DIRECTED)[1][pairs].tolist())
    statuses.update(solved.matrix(BIDIRECTED)[1][np.triu(pairs)].tolist())
    counts = [f"{statuses[s]} {s} ({MEANINGS[s]})" for s in STATUSES if statuses[s]]
    yield f"Confidences: {', '.join(counts)}"
    yield from solved.solution.caveats
    if any(solved.margin) and not solved.shows_probabilities:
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


def _likeliest(chances: pd.Series) -> str:
    likely = chances[chances >= LINKED].sort_values(ascending=False, kind="stable")
    more = f" and {len(likely) - MOST_NAMED} more" * (len(likely) > MOST_NAMED)
    return (
        ", ".join(f"{v} {percent(p)}" for v, p in likely.iloc[:MOST_NAMED].items()) + more or "none"
    )


def _targets(posterior: Posterior) -> Iterator[str]:
    """A line for each condition if they are few, and else one for each kind."""
    solved = posterior.solved
    table, soft = target_table(solved), [c.condition for c in solved.soft_conditions]
    is_soft = table["condition"].isin(soft)
    if soft and (len(solved.contexts) > MOST_CONDITIONS or solved.shows_probabilities):
        moved = set(_confirmed(table[is_soft])["condition"])
        still = [label for label in soft if label not in moved]
        others = f"; not in {listing(still, MOST_NAMED)}" * bool(still)
        yield f"The target is seen to change in {len(moved)} of {len(soft)} conditions{others}."
        table = table[~is_soft]
    groups = list(table.groupby("condition", sort=False))
    if len(groups) > MOST_CONDITIONS:
        groups.sort(key=lambda group: -group[1]["confidence"].max())
    chances = target_probabilities(posterior).T if solved.shows_probabilities and groups else None
    for condition, rows in groups[:MOST_CONDITIONS]:
        if chances is None:
            yield f"Confirmed targets of {condition}: {_named(rows, 'target')}"
        else:
            yield f"Likely targets of {condition}: {_likeliest(chances[condition])}"
    if len(groups) > MOST_CONDITIONS:
        yield f"Targets of {len(groups) - MOST_CONDITIONS} more conditions: see result.target_table"


def _selection(posterior: Posterior, drivers: Callable[[], pd.DataFrame]) -> Iterator[str]:
    solved = posterior.solved
    if solved.selectors and solved.shows_probabilities:
        causes = {v: AnyOf(tuple(Direct(v, s) for s in solved.selectors)) for v in solved.variables}
        chances = pd.Series(
            map(posterior.chances.of, causes.values()), pd.Index(causes, tupleize_cols=False)
        )
        yield f"Likely drivers of selection: {_likeliest(chances)}"
    elif len(solved.selectors) == 1:
        yield f"Confirmed drivers of selection: {_named(drivers(), 'variable')}"
    elif solved.selectors:
        yield "Drivers of selection: see result.selection_table"


def _edges(posterior: Posterior) -> Iterator[str]:
    """List the edges of `G`, the surest first."""
    at, rows = {v: k for k, v in enumerate(posterior.solved.variables)}, []
    marks = sorted(posterior.apart.marks(), key=lambda m: (m.confidence is None, -_strength(m)))
    for mark in posterior.with_effects(marks[:MOST_EDGES]):
        if mark.probability is None:
            value, more = (
                "undetermined" if mark.confidence is None else f"{mark.confidence:.3f}",
                mark.status,
            )
        else:
            value = percent(_strength(mark))
            more = f"linked: {chances_text(mark)}" * (mark.confidence is None)
        is_shaped = (
            mark.edge == "-->"
            and mark.target in at
            and posterior.by_shape[at[mark.source], at[mark.target]]
        )
        more = f"{f'lag {mark.lags}' * bool(mark.lags)}  {more}".strip()
        more = f"{more} *".strip() if is_shaped else more
        rows.append((f"{mark.source} {mark.edge} {mark.target}", value, effect_text(mark), more))
    widths = [max((len(row[k]) for row in rows), default=0) for k in range(3)]
    for edge, value, effect, more in rows:
        cells = edge.ljust(widths[0]), value.rjust(widths[1]), effect.ljust(widths[2]), more
        yield "  ".join(["", *filter(None, cells)]).rstrip()
    if len(marks) > MOST_EDGES:
        yield f"  and {len(marks) - MOST_EDGES} more: see result.G and result.edge_table"
    if any(more.endswith("*") for *_, more in rows):
        yield BY_SHAPE


def _strength(mark: Mark) -> float:
    return mark.probability_link or mark.probability or mark.confidence or 0


def as_text(posterior: Posterior, drivers: Callable[[], pd.DataFrame]) -> str:
    solved, marks, factors = posterior.solved, posterior.apart.marks(), posterior.factors
    tests, conditions = (
        solved.evidence.tests,
        [*_targets(posterior), *_selection(posterior, drivers)],
    )
    lines = [*_heading(posterior), *(posterior.draws.notes if solved.shows_probabilities else ())]
    conditions += factors.lines(posterior.loadings) if factors else ()
    if not marks and not factors and tests and tests.complete and not tests.oracle:
        return "\n".join([*lines, *conditions, NO_EDGE])
    count = f"G has {count_text(total := len(posterior.marks()), 'edge')}"
    count += f". Apart from the factors' it has {len(marks)}" * (total != len(marks))
    if marks and solved.shows_probabilities:
        count += ", each with its probability"
        count += " and the effect of one unit of the left on the right" * bool(posterior.arrows)
    return "\n".join([*lines, *_standing(posterior), *conditions, count, *_edges(posterior)])


def as_html(posterior: Posterior, text: str) -> str:
    from matplotlib.figure import Figure

    from ..pictures.neighbourhood import draw_around

    figure, picture = Figure(), io.BytesIO()
    draw_around(*posterior.shown(), figure=figure, tiers=posterior.tiers)
    figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="The causal graph"><pre>{html.escape(text)}</pre>'
