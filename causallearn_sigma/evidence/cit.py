"""Where pickles of release 0.1.0, such as those of a `pc()` result, look for these classes."""

from ..citests.cit_classes import RankFisherZ, SigmaOracle

__all__ = ["RankFisherZ", "SigmaOracle"]
