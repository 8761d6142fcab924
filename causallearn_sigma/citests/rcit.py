"""The kernel test on random Fourier features of Strobl et al. (2019), from causal-learn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .adapter import Adapter
from .protocol import Cost

PERMUTATIONS = 1000


class Rcit(Adapter):
    name, cit_class, cost = "rcit", "RCIT", Cost.SLOW
    option_names = ("approx", "num_f", "num_f2", "rcit")

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        return {"approx": built.rit.approx} if cls.stands_for(type(built)) else None

    @property
    def least_p(self) -> float:
        return 1 / PERMUTATIONS if self.options.get("approx") == "perm" else super().least_p
