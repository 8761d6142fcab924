"""What a shift weighs. "No shift" counts as far as the rows would have shown one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...statements.weights import DEPENDENCE_FACTOR, rounded, weigh_tests

TYPICAL_MOVE = 1.5  # of a target that is not known or not measured, in standard deviations
# "No shift" counts half where the target moved by this many of the variable's standard errors.
HALF_POWER = 10.0
# Where the variable follows the target in the baseline, the size of its shift can be predicted.
PREDICTED_SHARE = 0.8  # of real shifts; a hidden cause or a loop gives the others another size
PREDICTION_ERROR = 0.25  # as a share of that size
RATIO_FACTOR = 4.0  # the weight of one unit of log-likelihood ratio
VOTE_POWER = 0.75  # below 1, since more datasets do know more


class Expectation(NamedTuple):
    """For each test, in standard deviations of the whole column."""

    level: np.ndarray
    error: np.ndarray
    resolution: np.ndarray
    level_given_targets: np.ndarray  # NaN if that was not asked
    error_given_targets: np.ndarray
    move: np.ndarray  # of the targets
    is_excused: np.ndarray  # a shift here may have a cause that no edge stands for
    voters: int  # datasets that each test a pair, and so would outvote a single shift
    inflation_factor: float  # by which the tests of pairs were deflated


def shift_weights(log_p: np.ndarray, alpha: float, expected: Expectation | None) -> np.ndarray:
    plain = weigh_tests(log_p, alpha, oracle=False)
    if expected is None:
        return plain
    power = 1 / (1 + (HALF_POWER * expected.resolution / np.maximum(expected.move, 1e-9)) ** 2)
    weight = plain * np.where(plain > 0, power, DEPENDENCE_FACTOR)
    z = expected.level / expected.error
    size = z - expected.level_given_targets / expected.error
    doubt = np.maximum((expected.error_given_targets / expected.error) ** 2 - 1, 0)
    variance = 1 + doubt + (PREDICTION_ERROR * size) ** 2
    # The long tails that the p-value allows for must not come back through the ratio.
    ratio = np.minimum((z * z - (z - size) ** 2 / variance - np.log(variance)) / 2, -log_p)
    predicted = (size * size > 4 * doubt) & ~np.isnan(log_p)
    unpredicted = plain * np.where(plain > 0, power, 1)
    mixed = np.logaddexp(
        np.log(PREDICTED_SHARE) + np.nan_to_num(ratio), np.log(1 - PREDICTED_SHARE) - unpredicted
    )
    weight = np.where(predicted, -RATIO_FACTOR * mixed, weight)
    # Under inflation, a pair's independence only says that its link does not stand out.
    votes = (expected.voters * expected.inflation_factor**0.5) ** VOTE_POWER
    weight *= np.where(weight > 0, votes, 1)  # more for a shift would make edges of chance ones
    return rounded(np.nan_to_num(np.where(expected.is_excused & (weight < 0), 0, weight)))
