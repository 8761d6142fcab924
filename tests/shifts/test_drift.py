"""Batches and drift are not effects."""

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import sigma_cd

from ..examples import ARROWS, adjacencies, as_screen, chain, edge_texts, pairs, shift_tests


@pytest.mark.parametrize(
    ("noise", "drift"),
    [("normal", 0), ("normal", 0.3), ("normal", 1), ("counts", 0), ("counts", 0.3)],
)
def test_where_nothing_acts_the_shift_test_keeps_its_level(drift, noise):
    rng, names = np.random.default_rng(1), [f"g{k}" for k in range(25)]
    data = []
    for name in [None, *names]:
        level, size = rng.normal(0, drift, 25), (int(rng.integers(1, 80)), 25)
        counts = np.log1p(rng.poisson(0.2 * np.exp(level / 2), size))
        values = rng.normal(level, 1, size) if noise == "normal" else counts
        data.append(pd.DataFrame(values, columns=names).assign(**{name: 0.0} if name else {}))
    result = sigma_cd(data, targets=[[], *([v] for v in names)], kinds="continuous")
    p = np.exp(shift_tests(result).log_p.dropna())
    assert 0.005 < (p < 0.05).mean() < 0.08
    assert (p < 0.001).sum() <= 3
    assert not [e for e in edge_texts(result.G) if "-->" in e][1:]
    if noise == "normal":
        assert ("as batches do" in str(result)) == (drift > 0)


def test_a_sensor_that_drifts_does_not_blunt_the_others():
    rng = np.random.default_rng(0)
    table = as_screen(rng, 200, size=10, controls=200)
    table["sensor"] = rng.normal(size=len(table)) + rng.normal(size=11).repeat(200)
    result = sigma_cd(table, regime="gene", control="none")
    assert edge_texts(result.G) == [f"x{v} --> x{v + 1}" for v in range(9)]


@pytest.mark.parametrize("test", ["residual", "fisherz"])
def test_conditions_are_compared_within_batches(test):
    rng, parts = np.random.default_rng(0), []
    for plate, genes in enumerate([[0, 1], [2, 3], [4, 0], [1, 2, 3]]):
        own = [chain(rng, 40, 5).assign(gene="none")]
        own += [chain(rng, 30, 5, held={v: -2}).assign(gene=f"x{v}") for v in genes]
        own = pd.concat(own)
        own.iloc[:, :5] += rng.normal(0, 2, 5) + 3 * plate
        parts.append(own.assign(plate=f"p{plate}"))
    table = pd.concat(parts).sample(frac=1, random_state=0)
    result = sigma_cd(table, test, regime="gene", control="none", batch="plate")
    assert edge_texts(result.G) == ARROWS
    assert "as batches do" not in str(result)


@pytest.mark.parametrize("test", ["residual", "rank_fisherz", "chisq", "kci"])
def test_a_batch_is_no_common_cause_in_one_table(test):
    rng = np.random.default_rng(3)
    plate = rng.integers(3, size=240)
    table = pd.DataFrame(rng.normal(size=(240, 2)) + 1.2 * plate[:, None], columns=["a", "b"])
    table = (table > 1.2) * 1 if test == "chisq" else table
    assert adjacencies(sigma_cd(table, test)) == pairs("a b")
    assert adjacencies(sigma_cd(table.assign(plate=plate), test, batch="plate")) == set()
