import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from causallearn.utils.cit import CIT

from causallearn_sigma import bootstrap, sigma_cd
from causallearn_sigma.data.reading import read_study
from causallearn_sigma.resampling import resampled

from ..examples import assert_same_answer, chain, collider_table
from ..shifts.test_screens import as_screen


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


@pytest.mark.filterwarnings("error")  # the repeated rows of a resample are no cause for one
def test_undecided_edges_count_as_links():
    table = chain(np.random.default_rng(0), 500)
    stability = bootstrap(table, alpha=1e-6, shapes=False, resamples=5)
    linked = {frozenset(row[:2]): row[-1] for row in stability.table.to_numpy()}
    assert linked == {
        frozenset(["x0", "x1"]): 1,
        frozenset(["x1", "x2"]): 1,
        frozenset(["x0", "x2"]): 0,
    }
    assert " ".join(str(stability).split()).endswith("linked x0 x1 1.00 x1 x2 1.00")
    released = replace(stability, table=stability.table.drop(columns="linked"))
    assert str(pickle.loads(pickle.dumps(released))).endswith("No edge was ever confirmed.")


def numbered(rows, label=0, **fields):
    table = pd.DataFrame({"row": np.arange(rows), "other": np.arange(rows) % 7})
    return replace(read_study(table, allow_gaps=False).datasets[0], label=label, **fields)


def test_whole_groups_are_drawn_once_for_the_datasets_that_share_them():
    codes = np.arange(60) % 20
    datasets = [
        numbered(60, k, groups=own, strata=own) for k, own in enumerate([codes, codes, codes + 20])
    ]
    before, after, apart = resampled(datasets, np.random.default_rng(0))
    assert np.array_equal(before.values, after.values)
    assert np.array_equal(before.groups, after.groups)
    assert set(before.groups).isdisjoint(apart.groups)
    for drawn in (before, apart):
        rows = drawn.values[:, 0].reshape(20, 3)
        assert (np.diff(rows) == 20).all()
        assert len(set(rows[:, 0])) < 20
        for new in (drawn.groups, drawn.strata):
            assert len(set(new)) == 20
            assert not np.diff(new.reshape(20, 3)).any()


def test_the_rows_of_a_lone_group_are_drawn():
    (drawn,) = resampled([numbered(60, groups=np.zeros(60, int))], np.random.default_rng(0))
    assert len(set(drawn.values[:, 0])) < len(drawn.values) == 60


def test_a_series_is_drawn_in_blocks():
    (drawn,) = resampled([numbered(300, memory=5)], np.random.default_rng(0))
    assert (np.diff(drawn.values[:, 0].reshape(20, 15)) == 1).all()
    assert len(set(drawn.values[:, 0])) < 300


@pytest.mark.parametrize("field", ["batch", "strata"])
def test_rows_are_drawn_within_strata(field):
    codes = np.arange(60) % 6
    (drawn,) = resampled([numbered(60, **{field: codes})], np.random.default_rng(0))
    assert np.array_equal(drawn.values[:, 0] % 6, codes)
    assert np.array_equal(getattr(drawn, field), codes)
    assert len(set(drawn.values[:, 0])) < 60


@pytest.mark.parametrize("rows", [1, 15])
def test_a_screen_is_resampled_though_a_rare_count_vanishes_from_a_condition(rows):
    table = as_screen(np.random.default_rng(0), rows, controls=200)
    table["rare"] = table.index % 15 == 0
    stability = bootstrap(table, regime="gene", control="none", resamples=4)
    assert stability.skipped == ()
    assert stability.table.query("source == 'x0' and target == 'x1'").linked.tolist() == [1, 1]
