"""Screens: many conditions, few rows, batches, knockdowns and no control."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from causallearn_sigma import Context, MixedGraph, Shift, Soft, Unknown, sigma_cd
from causallearn_sigma.citests.partial_correlation import PartialCorrelation
from causallearn_sigma.independences import pooling
from causallearn_sigma.shifts.baselines import unreached
from causallearn_sigma.solvers.masks import node_mask

from .. import reference
from ..benchmarks import families
from ..examples import adjacencies, as_array, chain, edge_texts, pairs, random_graph

ARROWS = ["x0 --> x1", "x1 --> x2", "x2 --> x3", "x3 --> x4"]


def as_screen(rng, rows, size=5, controls=0, **kind):
    """One table with a `gene` column."""
    parts = [chain(rng, controls, size).assign(gene="none")]
    for v in range(size):
        done = {name: {v: value} for name, value in (kind or {"held": -2}).items()}
        parts.append(chain(rng, rows, size, **done).assign(gene=f"x{v}"))
    return pd.concat(parts, ignore_index=True)


def shift_tests(result):
    return result.tests[result.tests.y.map(type) == Shift]


@pytest.mark.parametrize("seed", range(3))
def test_a_knockdown_listed_as_a_plain_target_is_read_as_soft(seed):
    rng = np.random.default_rng(seed)
    result = sigma_cd([chain(rng, 300), chain(rng, 100, moved={1: -3})], targets=[[], ["x1"]])
    assert edge_texts(result.G) == ["x0 o-> x1", "x1 --> x2"]
    assert "Read 'x1' as Soft" in str(result)
    assert result.targets.loc[1, "x1"] > 0
    drawn = chain(rng, 100, held={1: rng.normal(-3, 1, 100)})
    assert "Soft" not in str(sigma_cd([chain(rng, 300), drawn], targets=[[], ["x1"]]))


@pytest.mark.parametrize(
    ("test", "rows", "count"), [("residual", 25, 30), ("fisherz", 25, 30), ("residual", 120, 4)]
)
def test_more_conditions_never_find_fewer_edges(test, rows, count):
    rng, names = np.random.default_rng(0), [f"v{k}" for k in range(30)]

    def sample(rows, target=None):
        values = rng.normal(size=(rows, 30))
        for k in range(30):
            values[:, k] = -2 if k == target else values[:, k] + 0.2 * (k % 2) * values[:, k - 1]
        return pd.DataFrame(values, columns=names)

    true = {frozenset(names[k : k + 2]) for k in range(0, 30, 2)}
    data = [sample(400), *(sample(rows, k) for k in range(count))]
    alone = adjacencies(sigma_cd(data[0], test)) & true
    together = adjacencies(sigma_cd(data, test, targets=[[], *([v] for v in names[:count])]))
    assert len(together & true) >= max(len(alone) + (count == 30), 11)
    assert len(together - true) <= 2


@pytest.mark.parametrize("test", ["residual", "fisherz"])
def test_many_small_datasets_count_as_one_table_whatever_their_means(test):
    rng = np.random.default_rng(0)
    data = [chain(rng, 15, 6, 0.5) + rng.normal(0, 2) + rng.normal(size=6) for _ in range(60)]
    result = sigma_cd(data, test, targets=[[]] * 60)
    assert adjacencies(result) == pairs("x0 x1", "x1 x2", "x2 x3", "x3 x4", "x4 x5")
    assert set(result.tests.dataset) == {"pooled"}
    assert set(result.tests.rows) == {900}
    assert "on 60 datasets" in str(result)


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
    assert Context("aspirin") not in told._fitted.evidence.nodes


def test_a_reagent_that_leaves_its_targets_amount_alone_still_shows_its_effects():
    rng = np.random.default_rng(0)
    table = as_screen(rng, 100, size=3, controls=200, moved=-3)
    table = pd.concat([table, chain(rng, 100, moved={0: -3}).assign(gene="kinase")])
    result = sigma_cd(table.assign(kinase=rng.normal(size=600)), regime="gene", control="none")
    assert edge_texts(result.G) == ["kinase --> x0", "x0 --> x1", "x1 --> x2"]


def test_unknown_conditions_can_be_each_others_baseline():
    rng = np.random.default_rng(0)
    data = [chain(rng, 200, 8, 0.3, moved={v: 2}) for v in range(8)]
    found = sigma_cd(data, targets=[Unknown()] * 8).targets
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


def test_a_faint_factor_behind_all_variables_is_not_a_dense_graph():
    rng, names = np.random.default_rng(0), [f"g{k}" for k in range(24)]
    values = rng.normal(size=(4800, 24)) - 3 * np.eye(24).repeat(200, axis=0)
    values[:, 1] += values[:, 0]
    values += 0.35 * rng.normal(size=(4800, 1))
    table = pd.DataFrame(values, columns=names).assign(gene=np.repeat(names, 200))
    result = sigma_cd(table, regime="gene")
    assert [edge for edge in edge_texts(result.G) if "-->" in edge] == ["g0 --> g1"]
    assert len(result.edges) <= 3  # alpha is chosen to let an edge or two through
    assert "faintly related" in str(result)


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


@pytest.mark.parametrize(("controls", "lowered"), [(0, False), (400, False), (0, True)])
def test_pooled_statements_are_true_with_loops_and_hidden_causes(controls, lowered, monkeypatch):
    """With rows to spare, every plain dependence is the oracle's, and nearly every independence."""
    monkeypatch.setattr(pooling, "SMALL", 4000)
    monkeypatch.setattr(pooling, "LARGE", 4000)
    dependent = independent = wrong = loops = 0
    for seed in range(5):
        case = families.screen(seed, 7, 600, controls, lowered=lowered)
        result = sigma_cd(case.data, targets=case.targets, prove="none", effort=0.02, shapes=False)
        loops += not case.truth.is_acyclic
        for s, test in zip(result.statements, result.tests.itertuples(), strict=True):
            is_separated = reference.separated(case.truth, s.x, s.y, s.given, s.intervened)
            if test.log_p < -12 and s.weight < 0:
                dependent += 1
                assert not is_separated, s
            elif s.weight > 0 and test.dataset == "pooled":
                # A linear loop has d-separation's independences, which are more.
                independent += 1
                wrong += not case.truth.intervene(s.intervened).is_separated(
                    s.x, s.y, s.given, separation="d"
                )
    assert loops > 0
    assert min(dependent, independent) > 70
    assert wrong < 0.12 * independent


def test_an_independence_that_only_the_knockouts_cause_is_not_claimed_of_the_system():
    """Without a control, every condition cuts the path from x0 to x4 or holds one of its ends."""
    table = as_screen(np.random.default_rng(0), 50)
    result = sigma_cd(table, regime="gene", targets={f"x{v}": [f"x{v}"] for v in range(5)})
    truth = MixedGraph(result.nodes, [edge.split(" --> ") for edge in ARROWS])
    (ends,) = [
        s
        for s in result.statements
        if {s.x, s.y} == {"x0", "x4"} and s.given == s.intervened - {"x0"} and s.weight > 0
    ][:1]
    assert truth.intervene(ends.intervened).is_separated("x0", "x4", ends.given)
    assert not truth.is_separated("x0", "x4")


def test_pooled_partial_correlation_equals_a_regression_with_a_level_for_each_condition():
    rng = np.random.default_rng(0)
    strata, values = (
        np.arange(8).repeat(9),
        chain(rng, 72).to_numpy() + rng.normal(size=(8, 3)).repeat(9, 0),
    )
    imposed = strata[:, None] == np.arange(3)
    kept = strata[(strata != 0) & (strata != 2)], values[(strata != 0) & (strata != 2)]
    design = np.column_stack([np.eye(8)[kept[0]], kept[1][:, 1]])
    left = kept[1] - design @ np.linalg.lstsq(design, kept[1], rcond=None)[0]
    z = np.arctanh(np.corrcoef(left[:, 0], left[:, 2])[0, 1]) * np.sqrt(54 - 5 - 1 - 3)
    found = PartialCorrelation(values, strata, imposed).log_p([(0, 2, (1,))])
    assert np.exp(found[0]) == pytest.approx(2 * stats.norm.sf(abs(z)))
