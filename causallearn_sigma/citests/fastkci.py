"""The kernel test on clusters of the rows, from causal-learn."""

from __future__ import annotations

from .adapter import Adapter
from .protocol import Cost

DRAWS = 5000  # from the null distribution


class FastKci(Adapter):
    name, cit_class, cost = "fastkci", "FastKCI", Cost.SLOW
    option_names = ("K", "J", "use_gp")

    @property
    def least_p(self) -> float:
        return 1 / DRAWS
