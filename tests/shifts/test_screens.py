"""Screens: many conditions, few rows, batches, knockdowns and no control."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causallearn_sigma import Context, Shift, Soft, Unknown, sigma_cd
from causallearn_sigma.evidence.shifts.baselines import unreached
from causallearn_sigma.solvers.masks import node_mask

from .. import reference
from ..benchmarks import families
from ..benchmarks.scoring import scores_of_result
from ..examples import (
    ARROWS,
    adjacencies,
    as_array,
    as_screen,
    chain,
    edge_texts,
    pairs,
    random_graph,
    shift_tests,
)


@pytest.mark.parametrize("seed", range(3))
def test_a_knockdown_listed_as_a_plain_target_is_read_as_soft(seed):
    rng = np.random.default_rng(seed)
    result = sigma_cd([chain(rng, 300), chain(rng, 100, moved={1: -3})], targets=[[], ["x1"]])
    assert edge_texts(result.G) == ["x0 o-> x1", "x1 --> x2"]
    assert "Read 'x1' as Soft" in str(result)
    assert result.targets.loc[1, "x1"] > 0
    drawn = chain(rng, 100, held={1: rng.normal(-3, 1, 100)})
    assert "Soft" not in str(sigma_cd([chain(rng, 300), drawn], targets=[[], ["x1"]]))


def test_a_dose_listed_everywhere_is_a_setting():
    rng = np.random.default_rng(0)
    data = [chain(rng, 200, 2, moved={0: k}).assign(dose=k) for k in range(3)]
    result = sigma_cd(data, targets=[["dose"]] * 3)
    assert edge_texts(result.G) == ["dose --> x0", "x0 --> x1"]
    assert "Read 'dose' as a setting" in str(result)


def test_a_knockout_is_compared_with_the_control_at_its_own_dose():
    rng = np.random.default_rng(0)
    data = [
        chain(rng, 150, moved={2: 2 * dose}, held=held).assign(dose=dose)
        for dose in (0, 1)
        for held in ({}, {0: -2}, {1: -2})
    ]
    result = sigma_cd(data, targets=[[], ["x0"], ["x1"]] * 2)
    assert edge_texts(result.G) == ["dose --> x2", "x0 --> x1", "x1 --> x2"]
    assert {len(shift.targets) for shift in shift_tests(result).y} == {1}


def test_a_column_that_is_constant_in_one_condition_says_what_it_can():
    rng = np.random.default_rng(0)
    rare = [
        chain(rng, 400).assign(n=rng.random(400) < 0.1),
        chain(rng, 20, held={0: -2}).assign(n=0),
    ]
    result = sigma_cd(rare, targets=[[], ["x0"]])
    assert adjacencies(result) == pairs("x0 x1", "x1 x2")
    assert "Constant" not in str(result)
    for rows in (40, 400):
        saturated = [chain(rng, 400), chain(rng, rows).assign(x1=4.0), chain(rng, rows)]
        result = sigma_cd(saturated, targets=[[]] * 3)
        assert adjacencies(result) == pairs("x0 x1", "x1 x2")
        assert result.loss == 0
        assert "Constant, though no target: 'x1' in dataset 1" in str(result)


@pytest.mark.parametrize("seed", range(3))
def test_without_a_control_the_other_conditions_are_the_baseline(seed):
    table = as_screen(np.random.default_rng(seed), 100)
    result = sigma_cd(table, regime="gene", targets={f"x{v}": [f"x{v}"] for v in range(5)})
    assert edge_texts(result.G) == ARROWS
    assert "There is no control" in str(result)


def test_one_row_a_condition_ranks_effects_first_and_noise_gives_no_edge():
    rng, names = np.random.default_rng(0), [f"g{k}" for k in range(30)]
    noise = pd.DataFrame(rng.normal(1, 0.05, (31, 30)) * (1 - np.eye(31, 30)), columns=names)
    noise["gene"] = [*names, "wild"]
    table = noise.copy()
    for k in range(0, 10, 2):
        table.iloc[k, k + 1] -= 0.6
    found = sigma_cd(table, regime="gene", control="wild").directed.stack().nlargest(5)
    assert set(found.index) == {(names[k], names[k + 1]) for k in range(0, 10, 2)}
    text = str(sigma_cd(noise.iloc[[0, 1, 2, 30], [0, 1, 2, 30]], regime="gene", control="wild"))
    assert "support no edge" in text
    assert "exact" not in text.splitlines()[-1] and "proved" not in text


def test_labels_say_what_was_done():
    rng = np.random.default_rng(0)
    table = pd.concat(
        [
            as_screen(rng, 60, controls=100, moved=-3),
            chain(rng, 60, 5).assign(gene="safe"),
            chain(rng, 60, 5, moved={0: -3, 3: -3}).assign(gene="x0 + x3"),
            chain(rng, 60, 5, moved={1: -3}).assign(gene="x1+none"),
            chain(rng, 100, 5, moved={2: 2}).assign(gene="aspirin"),
        ]
    )
    before = table.copy()
    with pytest.warns(UserWarning, match="No column is named by 'aspirin'"):
        result = sigma_cd(table, regime="gene", control=["none", "safe"], prove="none")
    assert table.equals(before)
    assert edge_texts(result.G) == ARROWS
    found = {label: list(row.index[row > 0]) for label, row in result.targets.iterrows()}
    singles = {f"x{v}": [f"x{v}"] for v in range(5)}
    assert found == {**singles, "x0 + x3": ["x0", "x3"], "x1+none": ["x1"], "aspirin": ["x2"]}
    assert "No column is named by 'aspirin'" in str(result)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        told = sigma_cd(
            table, regime="gene", control=["none", "safe"], targets={"aspirin": Soft("x2")}
        )
    assert Context("aspirin") not in told._solved.evidence.nodes


@pytest.mark.parametrize(("lowered", "spread"), [(0, 1), (1, 1), (1, 0.3)])
def test_a_reagent_that_hardly_lowers_its_target_still_shows_its_effects(lowered, spread):
    rng = np.random.default_rng(0)
    table = as_screen(rng, 100, size=3, controls=200, moved=-3)
    table = pd.concat([table, chain(rng, 100, moved={0: -3}).assign(gene="kinase")])
    amount = rng.normal(size=600)
    amount[500:] = spread * amount[500:] - lowered
    result = sigma_cd(table.assign(kinase=amount), regime="gene", control="none")
    assert edge_texts(result.G) == ["kinase --> x0", "x0 --> x1", "x1 --> x2"]


def test_unknown_conditions_can_be_each_others_baseline():
    rng = np.random.default_rng(0)
    data = [chain(rng, 200, 8, 0.3, moved={v: 2}) for v in range(8)]
    found = sigma_cd(data, targets=[Unknown()] * 8, effort=0.3).targets
    assert list(found.idxmax(axis=1)) == [f"x{v}" for v in range(8)]


def test_a_long_summary_and_its_pictures_stay_short():
    rng, names = np.random.default_rng(0), [f"g{k}" for k in range(70)]
    values = rng.normal(size=(2800, 70)) - 3 * np.eye(70).repeat(40, axis=0)
    values[:, 1] += values[:, 0]
    table = pd.DataFrame(values, columns=names).assign(gene=np.repeat(names, 40))
    result = sigma_cd(table, regime="gene")
    assert len(str(result).splitlines()) < 20
    assert "seen to change in 70 of 70 conditions" in str(result)
    assert "g0 --> g1" in edge_texts(result.G)
    assert len(result.heatmap("targets").get_yticks()) == 50
    assert "that have an edge" in result.draw().get_title()


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sets(st.integers(1, 5)),
    st.sets(st.integers(0, 5), min_size=1, max_size=2),
)
def test_a_baseline_is_just_the_conditions_that_are_separated(seed, given, targets):
    graph, aimed = random_graph(seed, 6, 0.2, 0.08), np.isin(np.arange(6), list(targets))
    found = unreached(as_array(graph), [(0, node_mask(given))], aimed[None])[0, 0]
    assert found == reference.separated(
        graph, 0, Shift("c", targets), frozenset(given), frozenset()
    )


def test_a_part_of_a_large_baseline_gives_the_same_graph(monkeypatch):
    case = families.screen(0, 16, 60)
    whole = sigma_cd(case.data, targets=case.targets, effort=0.3)
    monkeypatch.setattr("causallearn_sigma.evidence.shifts.source.ENOUGH_BASELINE", 8)
    part = sigma_cd(case.data, targets=case.targets, effort=0.3)
    assert shift_tests(part).rows.sum() < shift_tests(whole).rows.sum()
    assert (
        scores_of_result(case.truth, part)["ap"] > scores_of_result(case.truth, whole)["ap"] - 0.02
    )
