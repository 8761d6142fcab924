"""A test gives one answer, whether it came as a name, a class, a factory or an object."""

import math

import numpy as np
import pandas as pd
import pytest
from causallearn.utils import cit

from causallearn_sigma import ResidualTest, sigma_cd

from ..examples import assert_same_answer, assert_same_confidences, collider_table

TABLE = collider_table()


def missing_together():
    """Independent columns whose gaps coincide, so that NaN as a category would link them."""
    values = np.random.default_rng(0).integers(2, size=(1000, 3)).astype(float)
    values[:300, :2] = np.nan
    return values


def forms(values, name, **options):
    return [lambda data: cit.CIT(data, name, **options), cit.CIT(values, name, **options)]


@pytest.mark.parametrize("name", ["chisq", "gsq"])
def test_a_missing_value_is_never_a_category(name):
    values = missing_together()
    expected = sigma_cd(values, name, 0.01, missing="testwise")
    assert expected.edges == []
    for test in forms(values, name):
        result = sigma_cd(values, test, 0.01, missing="testwise")
        pd.testing.assert_frame_equal(result.tests, expected.tests)
        with pytest.raises(ValueError, match=r"'X1'.*300 missing.*testwise"):
            sigma_cd(values, test)


def test_the_default_test_in_every_form():
    expected = sigma_cd(TABLE)
    for test in (ResidualTest, *forms(TABLE.to_numpy(), "residual")):
        pd.testing.assert_frame_equal(sigma_cd(TABLE, test).tests, expected.tests)


def test_a_factory_may_change_the_values_first():
    def binned(data):
        return cit.CIT(data > 0, "gsq")

    def logged(data):
        return cit.CIT(np.log(data), "fisherz")

    assert_same_confidences(sigma_cd(TABLE, binned), sigma_cd(TABLE > 0, "gsq"))
    gappy = TABLE.mask(np.random.default_rng(0).random(TABLE.shape) < 0.1)
    assert_same_confidences(
        sigma_cd(np.exp(gappy), logged, missing="testwise"), sigma_cd(gappy, "mv_fisherz")
    )


def test_zero_never_weighs_less_than_a_positive_p():
    def test(x, y, given):
        return {(0, 1): 0.0, (0, 2): 1e-146}.get((x, y), 0.5)

    weight = sigma_cd(TABLE, lambda data: test, 0.05, 0).tests["weight"]
    assert weight[0] <= weight[1] == pytest.approx(math.log(1e-146 / 0.05), abs=1e-3)


@pytest.mark.parametrize(("name", "approx"), [("kci", False), ("rcit", "perm")])
def test_a_sampled_p_of_zero_is_one_in_the_number_of_draws(name, approx):
    values = TABLE[["c", "d"]][:60].to_numpy()
    results = [sigma_cd(values, test) for test in forms(values, name, approx=approx)]
    for result in (sigma_cd(values, name, approx=approx), *results):
        assert result.tests["log_p"].tolist() == [pytest.approx(math.log(1e-3))]


def test_null_ss_reaches_both_kernel_tests():
    p = np.exp(sigma_cd(TABLE[["a", "c", "d"]][:60], "kci", approx=False, null_ss=97).tests.log_p)
    assert p.min() == pytest.approx(1 / 97)
    assert p.max() > 0.05
    np.testing.assert_allclose(p * 97, np.round(p * 97))


def test_arguments_of_fci_and_pc_that_ask_for_nothing_are_accepted():
    neutral = {"max_path_length": -1, "cache_path": None, "max_k": None, "stable": True}
    assert_same_answer(sigma_cd(TABLE, uc_rule=0, uc_priority=2, **neutral), sigma_cd(TABLE))


@pytest.mark.parametrize(
    ("option", "equivalent"),
    [
        ({"max_path_length": 3}, "depth or effort"),
        ({"max_k": 0}, "Use depth"),
        ({"stable": False}, "order of the columns"),
        ({"uc_rule": 1}, "no rule"),
        ({"mvpc": True}, "missing='testwise'"),
    ],
)
def test_the_others_name_our_equivalent(option, equivalent):
    with pytest.raises(TypeError, match=equivalent):
        sigma_cd(TABLE, **option)
