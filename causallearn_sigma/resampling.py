"""How stable each edge is when the rows are resampled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .discovery import answer, request_like_sigma_cd
from .options import check_whole
from .request import Request
from .results.result import Result
from .runtime import Runtime, TaskControl
from .tables.datasets import MIN_ROWS


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """`table` is `result.edge_table`, plus how often each edge is `confirmed` and `ruled_out`.

    Those are shares of the `resamples` that finished. `skipped` says why any others did not.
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
        body = seen.head(30).to_string(index=False, float_format="{:.2f}".format)
        return "\n".join([*lines, body if len(seen) else "No edge was ever confirmed."])


def bootstrap(dataset: Any, *arguments: Any, resamples: int = 100, **options: Any) -> Bootstrap:
    """Run `sigma_cd` on the data, and on resamples of the rows within each dataset.

    The other arguments are those of `sigma_cd`. `n_jobs` spreads the resamples over workers, and
    `time_limit` covers them all.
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
    signs: list[Any] = []
    skipped: list[Any] = []
    with runtime.stage("Resampling", resamples) as control:
        tasks = ((request, int(rng.integers(2**32))) for _ in range(resamples))
        for outcome in runtime.map(_resample, tasks, control, prefer="processes"):
            (skipped if isinstance(outcome, str) else signs).append(outcome)
            control.advance(1)
    if not signs:
        raise ValueError(f"No resample could be used. The first: {skipped[0]}")
    shares = np.mean(np.array(signs) > 0, axis=0), np.mean(np.array(signs) < 0, axis=0)
    table = result.edge_table.assign(confirmed=shares[0], ruled_out=shares[1])
    return Bootstrap(result, table, len(signs), tuple(skipped))


def _resample(request: Request, seed: int, control: TaskControl) -> Any:
    """Return each edge's settled sign in one resample, or the reason that there is none."""
    too_late = "It did not finish within time_limit. Raise that, or lower effort."
    if control.expired:
        return too_late
    rng = np.random.default_rng(seed)
    datasets = tuple(
        d.with_rows(rng.integers(len(d.values), size=len(d.values))) for d in request.study.datasets
    )
    for dataset, whole in zip(datasets, request.study.datasets, strict=True):
        lost = [name for name in dataset.constants if name not in whole.constants]
        if lost and len(dataset.values) >= MIN_ROWS:
            return (
                f"Column {lost[0]!r} of {dataset.title} is constant in it: no rare value was drawn."
            )
    study, settings = (
        replace(request.study, datasets=datasets),
        replace(request.settings, seed=seed),
    )
    runtime = Runtime.until(control)
    try:
        table = answer(replace(request, study=study, settings=settings), runtime).edge_table
    except (ValueError, TimeoutError) as error:
        return str(error)
    signs = np.where(table["status"] == "unstable", 0, np.sign(table["confidence"]))
    return too_late if control.expired else signs
