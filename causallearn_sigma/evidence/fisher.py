"""Where pickles of release 0.1.0 look for the inside of a `RankFisherZ`."""

from ..citests.partial_correlation import PartialCorrelation as FisherZ

__all__ = ["FisherZ"]
