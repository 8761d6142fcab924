"""Far pairs of a wide table are cleared all at once."""

import itertools

import numpy as np
import pytest
from scipy.stats import spearmanr

from causallearn_sigma import sigma_cd
from causallearn_sigma.citests import residual
from causallearn_sigma.citests.regression import TermTable
from causallearn_sigma.citests.screen import screen
from causallearn_sigma.support.runtime import TaskControl

from ..examples import adjacencies, pairs

SIZE = 40
PARENTS = {v: [v - 1] * (v % 4 > 0) for v in range(SIZE)}


def chains(rows=600):
    """Ten chains of four: continuous, saturated, three labels, and binary."""
    values = np.random.default_rng(0).normal(size=(rows, SIZE))
    values[:, 1::4] += 2 * np.tanh(values[:, 0::4])
    values[:, 2::4] = np.digitize(values[:, 2::4] + values[:, 1::4], [-1, 1])
    values[:, 3::4] = values[:, 3::4] + (values[:, 2::4] == 1) > 0.5
    return values, ["continuous", "continuous", "nominal", "binary"] * (SIZE // 4)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_it_holds_its_level_and_follows_the_full_test(missing):
    values, kinds = chains()
    values[np.random.default_rng(1).random(values.shape) < missing] = np.nan
    found = screen(TermTable(values, kinds), PARENTS, TaskControl())
    far = [(x, y) for x, y in itertools.combinations(range(SIZE), 2) if x // 4 != y // 4]
    assert 0.02 < np.mean([found.log_p[pair] < np.log(0.05) for pair in far]) < 0.07
    full = []
    for x, y in far[::5]:
        used = [x, y, *PARENTS[x], *PARENTS[y]]
        own = values[~np.isnan(values[:, used]).any(axis=1)][:, used]
        assert found.rows[x, y] == len(own)
        full.append(
            residual.log_p(TermTable(own, [kinds[v] for v in used]), 0, 1, range(2, len(used)))
        )
    assert spearmanr(full, [found.log_p[pair] for pair in far[::5]])[0] > 0.7


def test_it_clears_no_effect_that_the_parents_leave_out():
    values, kinds = chains()
    values[:, 4] += 0.3 * values[:, 0]
    values[:, 8] += 0.3 * values[:, 12] ** 2
    values[:, 16] += 0.8 * (values[:, 22] == 1)
    values[:, 24] = 1
    found = screen(TermTable(values, kinds), PARENTS, TaskControl()).log_p
    assert max(found[0, 4], found[8, 12], found[16, 22]) < np.log(1e-4)
    assert np.isnan(found[24]).all()


def test_a_wide_table_is_taken_in_pieces_with_the_same_result(monkeypatch):
    table = TermTable(*chains())
    whole = screen(table, PARENTS, TaskControl())
    monkeypatch.setattr("causallearn_sigma.citests.screen.COLUMNS_AT_ONCE", 7)
    for own, expected in zip(screen(table, PARENTS, TaskControl())[:3], whole, strict=False):
        np.testing.assert_allclose(own, expected, rtol=1e-3, atol=1e-5)


def test_only_linear_columns_with_gaussian_noise_and_such_parents_go_by_partial_correlation():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, SIZE))
    values[:, 5] = rng.uniform(-2, 2, 2000)
    values[:, 9] += 0.3 * values[:, 8] ** 2
    values[:, 13] *= np.exp(values[:, 12] / 2)
    values[:, 16] += 0.2 * values[:, 20] ** 2  # which is no parent
    for v in (v for v in range(SIZE) if PARENTS[v]):
        values[:, v] += 0.7 * values[:, v - 1]
    found = screen(TermTable(values, ["continuous"] * SIZE), PARENTS, TaskControl())
    assert np.flatnonzero(~found.is_gaussian).tolist() == [5, 6, 9, 10, 13, 14, 16, 17, 20, 21]


def test_a_faint_effect_in_a_long_table_is_seen_though_curves_are_fitted_to_a_part():
    values = np.random.default_rng(0).uniform(-1, 1, (150_000, 16))
    values[:, 1] += 0.02 * values[:, 0]
    values[:, 3] += values[:, 2] ** 2
    assert adjacencies(sigma_cd(values, effort=0.2)) == pairs("X1 X2", "X3 X4")


def test_few_far_pairs_get_a_test_of_their_own_and_the_graph_is_the_same(monkeypatch):
    values, tested, full_test = chains()[0][:, :32], [], residual.log_p
    monkeypatch.setattr(residual, "log_p", lambda *query: tested.append(1) or full_test(*query))
    screened, count = sigma_cd(values, effort=0.3), len(tested)
    monkeypatch.setattr("causallearn_sigma.evidence.independences.screening.LEAST_SCREENED", 10**6)
    plain = sigma_cd(values, effort=0.3)
    assert count < 0.4 * (len(tested) - count)
    assert adjacencies(screened) == adjacencies(plain)
