"""How stable each edge is when the rows are resampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .data.datasets import MIN_ROWS, Dataset
from .discovery import answer, request_like_sigma_cd
from .evidence.request import Request
from .results.result import Result
from .results.tabulation import edge_table
from .support.options import check_whole
from .support.runtime import Runtime, TaskControl

FEWEST_BLOCKS = 4  # in a stratum; with longer ones, a resample would be nearly the series itself
# No resample changes these.
UNPRINTED = ["probability", "link_probability", "rests_on_shape", "sign", "effect", "strength"]
MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """How stable each edge is.

    Attributes
    ----------
    result
        The result on all the rows.
    table
        `result.edge_table`, with the shares of the resamples in which each edge is `confirmed`, is
        `ruled_out`, and has its pair `linked` in `G` by an edge of any kind, even an undecided one.
    resamples
        How many finished. The shares are of these.
    skipped
        Why each of the others did not.
    """

    result: Result
    table: pd.DataFrame
    resamples: int
    skipped: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"Bootstrap over {self.resamples} resamples"]
        if self.skipped:
            lines.append(f"{len(self.skipped)} more were skipped. The first: {self.skipped[0]}")
        seen = self.table[self.table["confirmed"] > 0].sort_values(
            ["confirmed", "confidence"], ascending=False
        )
        seen = seen.drop(columns=UNPRINTED, errors="ignore")
        lines.append(_as_text(seen) if len(seen) else "No edge was ever confirmed.")
        if "linked" in self.table:  # a pickle of the first release has no such column
            shown = {frozenset(pair) for pair in _ends(seen.head(MOST_SHOWN))}
            # Each pair has one bidirected row.
            pairs = self.table[(self.table["kind"] == "bidirected") & (self.table["linked"] > 0)]
            others = pairs.loc[[frozenset(pair) not in shown for pair in _ends(pairs)]]
            if len(others):
                others = others.sort_values("linked", ascending=False, kind="stable")
                lines.append("Other linked pairs:" if len(seen) else "Linked pairs:")
                lines.append(_as_text(others[["source", "target", "linked"]]))
        return "\n".join(lines)


def _ends(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    return list(zip(table["source"], table["target"], strict=True))


def _as_text(table: pd.DataFrame) -> str:
    more = f"\nand {len(table) - MOST_SHOWN} more in .table" * (len(table) > MOST_SHOWN)
    return str(table.head(MOST_SHOWN).to_string(index=False, float_format="{:.2f}".format)) + more


def bootstrap(dataset: Any, *arguments: Any, resamples: int = 100, **options: Any) -> Bootstrap:
    """Run `sigma_cd` on the data, and on resamples of the rows within each dataset.

    It draws whole groups if there are any, blocks of a series, and otherwise rows within batches.
    A row keeps its survey weight, and counts are drawn as the rows that they stand for would be.

    Parameters
    ----------
    dataset, *arguments, **options
        As for `sigma_cd`. `n_jobs` spreads the resamples over workers, and `time_limit` covers
        them all.
    resamples
        How many to draw.

    Returns
    -------
    Bootstrap
        How often each edge is confirmed and ruled out, and each pair linked.

    Raises
    ------
    ValueError, TypeError
        On bad input, as `sigma_cd` does.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, neural
    >>> table = MSCM({"a": neural({}), "b": neural({"a": 2.0})}).sample(300, seed=0)
    >>> bootstrap(table, resamples=3).resamples
    3
    """
    check_whole("resamples", resamples, 1)
    request, runtime = request_like_sigma_cd(dataset, *arguments, **options)
    if request.test.is_oracle or request.test.has_objects:
        raise ValueError(
            "independence_test_method: a test object or an oracle cannot follow the resampled "
            "rows. Pass a test's name, class or factory."
        )
    result = answer(request, runtime)
    rng = np.random.default_rng(request.settings.seed)
    findings: list[Any] = []
    skipped: list[Any] = []
    with runtime.stage("Resampling", resamples) as control:
        tasks = ((request, int(rng.integers(2**32))) for _ in range(resamples))
        for outcome in runtime.map(_resample, tasks, control, prefer="processes"):
            (skipped if isinstance(outcome, str) else findings).append(outcome)
            control.advance(1)
    if not findings:
        raise ValueError(f"No resample could be used. The first: {skipped[0]}")
    shares = np.mean(findings, axis=0)
    of_formulas = np.tile([[1], [0], [1]], len(result.edge_table) - shares.shape[1])
    confirmed, ruled_out, linked = np.hstack([shares, of_formulas])
    table = result.edge_table.assign(confirmed=confirmed, ruled_out=ruled_out, linked=linked)
    return Bootstrap(result, table, len(findings), tuple(skipped))


def _resample(request: Request, seed: int, control: TaskControl) -> Any:
    """Return which edges one resample confirms, rules out and links, or why it cannot tell."""
    too_late = "It did not finish within time_limit. Raise that, or lower effort."
    if control.expired:
        return too_late
    datasets = resampled(request.study.datasets, np.random.default_rng(seed))
    if reason := _lost_column(datasets, request.study.datasets):
        return reason
    study, settings = (
        replace(request.study, datasets=datasets),
        replace(request.settings, seed=seed),
    )
    runtime = Runtime.until(control)
    try:
        result = answer(replace(request, study=study, settings=settings), runtime)
        table, marks = edge_table(result._solved), result.G.graph
    except (ValueError, TimeoutError) as error:
        return str(error)
    signs = np.where(table["status"] == "unstable", 0, np.sign(table["confidence"]))
    position = {node: k for k, node in enumerate(result.nodes)}
    a, b = ([position[node] for node in table[end]] for end in ("source", "target"))
    return too_late if control.expired else np.array([signs > 0, signs < 0, marks[a, b] != 0])


def _lost_column(drawn: Sequence[Dataset], whole: Sequence[Dataset]) -> str | None:
    """Name a column that no longer varies at all. One that varies elsewhere can still be used."""
    before = {d.label: d.constants for d in whole}
    for dataset in drawn:
        for name, value in dataset.constants.items():
            if (
                name not in before[dataset.label]
                and len(dataset.values) >= MIN_ROWS
                and all(d.constants.get(name) == value for d in drawn if name in d.columns)
            ):
                return (
                    f"Column {name!r} of {dataset.title} is constant in it: no rare value was "
                    "drawn."
                )
    return None


def resampled(datasets: Sequence[Dataset], rng: np.random.Generator) -> tuple[Dataset, ...]:
    """Draw with replacement, in units that are independent of each other."""
    grouped = [d for d in datasets if d.groups is not None]
    redrawn = dict(zip(grouped, _draw_groups(grouped, rng), strict=True)) if grouped else {}
    drawn = [redrawn[d] if d in redrawn else _drawn(d, rng) for d in datasets]
    # A small condition drops out if none of its groups is drawn.
    return tuple(
        new
        for new, old in zip(drawn, datasets, strict=True)
        if len(new.values) or not len(old.values)
    )


def _drawn(dataset: Dataset, rng: np.random.Generator) -> Dataset:
    """A row keeps its survey weight. Counts are drawn anew, as the expanded rows would be."""
    if not dataset.is_counted or dataset.weights is None:
        return dataset.with_rows(_draw_rows(dataset, rng))
    counts = dataset.weights.copy()
    for rows in _members(np.zeros(len(counts), int) if dataset.batch is None else dataset.batch):
        counts[rows] = rng.multinomial(int(counts[rows].sum()), counts[rows] / counts[rows].sum())
    return replace(dataset, weights=counts).with_rows(counts > 0)


def _draw_rows(dataset: Dataset, rng: np.random.Generator) -> np.ndarray:
    """Fill each stratum's places with its own rows: singly, or in moving blocks in a series."""
    codes = dataset.batch if dataset.strata is None else dataset.strata
    drawn = np.arange(len(dataset.values))
    for rows in filter(len, _members(np.zeros_like(drawn) if codes is None else codes)):
        length = max(1, min(dataset.block_length, len(rows) // FEWEST_BLOCKS))
        starts = rng.integers(len(rows) - length + 1, size=-(-len(rows) // length))
        drawn[rows] = rows[(starts[:, None] + np.arange(length)).ravel()[: len(rows)]]
    return drawn


def _members(codes: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each code that occurs, in order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _draw_groups(datasets: Sequence[Dataset], rng: np.random.Generator) -> list[Dataset]:
    """Draw whole groups, once for all the datasets that share any. Each copy is a new group."""
    sizes = [len(d.values) for d in datasets]
    codes = np.concatenate([d.groups for d in datasets if d.groups is not None])
    labels, group = np.unique(codes, return_inverse=True)
    owner = len(labels) + np.repeat(np.arange(len(datasets)), sizes)
    shape = (len(labels) + len(datasets),) * 2
    # Unlike coo_array, this gives the 32-bit indices that scipy 1.11 needs.
    ties = coo_matrix((np.ones(len(group)), (group, owner)), shape)
    pools = connected_components(ties, directed=False)[1][: len(labels)]
    copies = np.zeros(len(labels), np.int64)
    for pool in _members(pools):
        copies[pool] = np.bincount(rng.integers(len(pool), size=len(pool)), minlength=len(pool))
    first_code, is_alone = np.cumsum(copies) - copies, np.bincount(pools)[pools] == 1
    drawn = []
    for dataset, of_rows in zip(datasets, np.split(group, np.cumsum(sizes)[:-1]), strict=True):
        # A lone group would come back unchanged every time, so its rows are drawn instead.
        source = _draw_rows(dataset, rng) if is_alone[of_rows].all() else np.arange(len(of_rows))
        times = copies[of_rows]
        rows = np.repeat(source, times)
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(times) - times, times)
        new = first_code[of_rows[rows]] + copy
        order = np.argsort(new, kind="stable")
        drawn.append(replace(dataset.with_rows(rows[order]), groups=new[order]))
    return _with_strata_split(drawn, len(labels))


def _with_strata_split(datasets: list[Dataset], groups: int) -> list[Dataset]:
    """Give each copy of a group its own strata, with codes that all the datasets share."""
    keys = {
        d: d.strata.astype(np.int64) * groups + d.groups
        for d in datasets
        if d.strata is not None and d.groups is not None
    }
    known = np.unique(np.concatenate([np.zeros(0, np.int64), *keys.values()]))
    return [
        replace(d, strata=np.searchsorted(known, keys[d])) if d in keys else d for d in datasets
    ]
