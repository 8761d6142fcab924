import numpy as np
import pytest
from causallearn.utils.cit import CIT

from causallearn_sigma import bootstrap, sigma_cd

from .examples import assert_same_answer, collider_table


def test_a_strong_edge_is_stable_and_an_undecidable_one_stays_so():
    table = collider_table(1000)
    stability = bootstrap(table, "fisherz", 1e-8, resamples=20)
    assert_same_answer(stability.result, sigma_cd(table, "fisherz", 1e-8))
    shares = stability.table.set_index(["source", "target", "kind"])[["confirmed", "ruled_out"]]
    assert shares.loc["c", "d", "directed"].tolist() == [1, 0]
    assert shares.loc["d", "c", "directed"].tolist() == [0, 1]
    assert shares.loc["a", "c", "directed"].tolist() == [0, 0]
    assert "over 20 resamples" in str(stability)


def test_rows_are_drawn_with_replacement_within_each_dataset():
    tables, seen = [collider_table(50), collider_table(30, seed=1) + 100], []

    def spy(data):
        seen.append(data)
        return CIT(data)

    bootstrap(tables, spy, targets=[[], ["a"]], resamples=3)
    assert len({data.tobytes() for data in seen}) == 8
    for data, table in zip(seen[-6:], tables * 3, strict=True):
        assert len(np.unique(data[:, 0])) < len(data) == len(table)
        assert set(map(tuple, data)) <= set(map(tuple, table.to_numpy()))


def test_resamples_that_cannot_be_used_are_reported():
    stability = bootstrap(collider_table(50).assign(a=[1] + [0] * 49), resamples=15)
    assert 0 < stability.resamples == 15 - len(stability.skipped) < 15
    assert "Column 'a' of the dataset is constant" in str(stability)


def test_a_test_object_is_refused():
    with pytest.raises(ValueError, match="cannot follow the resampled rows"):
        bootstrap(collider_table(), CIT(collider_table().to_numpy()))
