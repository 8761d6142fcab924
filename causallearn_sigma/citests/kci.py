"""The kernel conditional independence test of Zhang et al. (UAI 2011), from causal-learn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data.datasets import Dataset
from .adapter import Adapter
from .protocol import Cost

MOST_ROWS = 15_000
DRAWS = 1000  # from the null distribution, when no set is given; with one there are more


class Kci(Adapter):
    name, cit_class, cost = "kci", "KCI", Cost.SLOW
    option_names = (
        *("kernelX", "kernelY", "kernelZ", "kwidthx", "kwidthy", "kwidthz"),
        *("null_ss", "approx", "use_gp", "est_width", "polyd"),
    )

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        if not cls.stands_for(type(built)):
            return None
        draws = min(built.kci_ui.nullss, built.kci_ci.nullss)
        return {"approx": built.kci_ui.approx, "null_ss": draws}

    @property
    def least_p(self) -> float:
        if self.options.get("approx", True):
            return super().least_p
        return 1 / self.options.get("null_ss", DRAWS)

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        for dataset in datasets:
            if len(dataset.values) > MOST_ROWS:
                raise ValueError(
                    f"kci needs memory for all pairs of rows, so its limit is {MOST_ROWS:,} rows, "
                    f"and {dataset.title} has {len(dataset.values):,}. Use 'rcit', or a sample."
                )
        super().check(datasets, testwise=testwise)

    def build(self, values: np.ndarray) -> Any:
        from causallearn.utils.cit import KCI

        # causal-learn passes `null_ss` to its conditional test, which spells it `nullss`.
        options = dict(self.options)
        draws = options.pop("null_ss", None)
        built = KCI(values, **options)
        if draws is not None:
            built.kci_ui.nullss = built.kci_ci.nullss = draws
        return built
