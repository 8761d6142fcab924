"""Causal discovery with feedback loops, hidden confounders and interventions, for causal-learn."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .citests.registration import register_tests
from .comparing import compare
from .data.lagging import lagged
from .data.targets import Soft, Unknown
from .discovery import sigma_cd, solve
from .effects.effect import Effect
from .effects.model import FittedModel
from .evidence.graph_check import GraphCheck
from .given_graphs import check_graph, fit_model
from .graphs.connection import ConnectionGraph
from .graphs.features import Ancestor, Confounded, Direct, Feature, HasCycle, SameLoop
from .graphs.mixed import MixedGraph
from .mscm.mechanisms import Mechanism, neural, uniform_in_ball
from .mscm.model import MSCM, ConvergenceError
from .mscm.random_models import random_mscm
from .resampling import bootstrap
from .results.likely import LikelyGraph
from .results.result import Result
from .results.storage import load
from .statements.statement import Context, Selection, Shift, Statement
from .support.former_modules import register_former_modules
from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .citests.cit_classes import RankFisherZ, ResidualTest, SigmaOracle

__all__ = [
    "MSCM",
    "Ancestor",
    "Confounded",
    "ConnectionGraph",
    "Context",
    "ConvergenceError",
    "Direct",
    "Effect",
    "Feature",
    "FittedModel",
    "GraphCheck",
    "HasCycle",
    "LikelyGraph",
    "Mechanism",
    "MixedGraph",
    "RankFisherZ",
    "ResidualTest",
    "Result",
    "SameLoop",
    "Selection",
    "Shift",
    "SigmaOracle",
    "Soft",
    "Statement",
    "Unknown",
    "bootstrap",
    "check_graph",
    "compare",
    "fit_model",
    "lagged",
    "load",
    "neural",
    "random_mscm",
    "sigma_cd",
    "solve",
    "uniform_in_ball",
]


def __getattr__(name: str) -> Any:
    # These subclass causal-learn's tests, which are slow to import.
    if name in ("RankFisherZ", "ResidualTest", "SigmaOracle"):
        return getattr(import_module(".citests.cit_classes", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


register_former_modules()
register_tests()
