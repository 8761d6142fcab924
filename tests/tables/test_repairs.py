"""Each fault is found where it is, and nowhere else."""

import warnings

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import bootstrap, lagged
from causallearn_sigma.data.reading import read_study

from ..benchmarks.families import FAMILIES
from ..examples import chain


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def repairs(data, **options):
    return read_study(data, allow_gaps=True, repair=True, **options).repairs


def notes(data, **options):
    return [repair.action for repair in repairs(data, **options)]


def only_note(data, **options):
    (note,) = notes(data, **options)
    return note


def masked(data, **options):
    return {(own.column, *own.details): own.cells for own in repairs(data, **options)}


def copied(table, times):
    return pd.concat([table] * times).sample(frac=1, random_state=0)


def with_cells(column, value, count=20):
    column = np.array(column, float)
    column[7 : 7 + 3 * count : 3] = value
    return column


def subjects(rng, count=200, rows=3):
    number = np.repeat(np.arange(count), rows)
    return chain(rng, len(number), 4) + rng.normal(size=(count, 4))[number], number


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "genes, 100"])
def test_simulated_families_get_no_note(family):
    case = FAMILIES[family](0)
    assert notes(case.data, targets=case.targets) == []


@pytest.mark.parametrize("digits", [0, 1, 12])
def test_duplicate_rows_are_counted(rng, digits):
    note = only_note(copied((5 * chain(rng, 300, 10, 0.5)).round(digits), 4))
    assert "900 of 1,200 rows" in note


def test_some_rows_copied_with_gaps_and_labels(rng):
    table = chain(rng, 500).assign(arm=rng.choice(list("abc"), 500))
    table.loc[::4, "x1"] = np.nan
    assert "40 of 540 rows" in only_note(pd.concat([table, table[:40]]))
    assert "60 of 560 rows" in only_note(pd.concat([table, *[table[1:2]] * 60]))


@pytest.mark.parametrize("rows", [60, 1000, 30_000])
def test_rows_that_repeat_by_chance_get_no_note(rng, rows):
    wet = rng.random((rows, 1)) < 0.4
    tables = [
        chain(rng, rows, 6) > 0,
        chain(rng, rows, 2).round(1),
        (2 * chain(rng, rows, 4, 1.0)).round(),
        np.exp(chain(rng, rows)) * wet,
        (chain(rng, rows, 6) > 0).assign(spent=rng.exponential(size=rows) * wet[:, 0]),
        pd.DataFrame(rng.negative_binomial(0.4, 0.15, (rows, 4))),
    ]
    assert [notes(table) for table in tables] == [[]] * len(tables)
    counts = pd.DataFrame(rng.poisson(8, (rows, 2)), columns=["a", "b"])
    counts = counts.assign(total=counts.a + counts.b, dozens=counts.a / 12)
    assert notes(counts, declared_kinds=dict.fromkeys(counts, "continuous")) == []


@pytest.mark.parametrize("code", [-999, 9999, -99, 999, -9999, 99, -999.9, -200, 1e30])
@pytest.mark.parametrize("count", [3, 100])
def test_codes_are_named_with_their_columns(rng, code, count):
    table = chain(rng, 1000, 6)
    table = table.assign(**{v: with_cells(table[v], code, count) for v in ("x1", "x4")})
    assert masked(table) == {("x1", code): count, ("x4", code): count}


@pytest.mark.parametrize(
    ("draw", "code"),
    [
        (lambda rng: rng.exponential(5000, 500).round(), -1),
        (lambda rng: rng.normal(50, 10, 500), -1),
        (lambda rng: rng.integers(1, 6, 500), 9),
        (lambda rng: rng.integers(1, 6, 500), -1),
        (lambda rng: rng.integers(2, size=500), 99),
        (lambda rng: rng.integers(18, 66, 500), 99),
    ],
)
def test_small_codes_outside_a_columns_own_values(rng, draw, code):
    table = chain(rng, 500).assign(asked=with_cells(draw(rng), code))
    assert masked(table) == {("asked", code): 20}


def test_several_codes_in_one_column_and_a_single_cell(rng):
    table = chain(rng, 500)
    table.loc[:4, "x0"], table.loc[5:8, "x0"], table.loc[9:11, "x0"] = -999, -998, 9999
    table.loc[40, "x2"] = -99
    assert masked(table) == {("x0", -999): 5, ("x0", -998): 4, ("x0", 9999): 3, ("x2", -99): 1}


def test_ordinary_values_are_no_codes(rng):
    table = chain(rng, 2000).assign(
        percentile=rng.integers(100, size=2000),
        age=rng.integers(18, 100, 2000),
        sign=rng.choice([-1, 1], 2000),
        vote=rng.integers(-1, 2, 2000),
        change=rng.integers(-1, 9, 2000),
        dose=rng.choice([0, 1, 3, 9], 2000),
        price=rng.choice([19, 29, 49, 99], 2000),
        outlier=with_cells(rng.normal(size=2000), 412.7, 1),
        income=with_cells(rng.lognormal(7, 1, 2000).round(), 999),
    )
    assert notes(table) == []


def test_held_targets_and_settings_are_no_codes(rng):
    data = [chain(rng, 100), chain(rng, 100, held={2: -999}), chain(rng, 100)]
    data = [table.assign(dose=dose) for table, dose in zip(data, (0, 1, 999), strict=True)]
    assert notes(data, targets=[[], ["x2"], []]) == []
    assert masked(data, targets=[[]] * 3) == {("x2", -999): 100}


@pytest.mark.parametrize("rows", [50, 1000])
@pytest.mark.parametrize("other", [lambda x: (1.8 * x + 32).round(1), np.exp, lambda x: -(x**3)])
def test_twins_are_named(rng, rows, other):
    table = chain(rng, rows, 4) * 3
    table = table.assign(x1=table["x1"].round(1), again=other(table["x1"]))
    table.loc[::10, "again"] = np.nan
    assert "'again'" in only_note(table) and "'x1'" in only_note(table)


def test_coarse_and_relabelled_twins_but_no_noisy_ones(rng):
    table = chain(rng, 500, 4)
    region = rng.integers(4, size=500)
    table = table.assign(
        coarse=table["x0"].round(),
        second=table["x2"] + rng.normal(0, 0.02, 500),
        third=100 * table["x2"] + rng.normal(0, 2, 500),
        code=region,
        region=np.array(list("wens"))[region],
    )
    assert [own[:2] for own in repairs(table)] == [("coarse", "formula"), ("region", "copy")]


@pytest.mark.parametrize("rows", [12, 20, 30, 1000])
def test_strong_effects_are_no_twins(rng, rows):
    for _ in range(10):
        causes = rng.normal(size=(rows, 30))
        assert notes(np.hstack([causes, causes + rng.normal(0, 0.1, causes.shape)])) == []


@pytest.mark.parametrize(
    "labels",
    [
        pd.Categorical,
        lambda number: [f"S{k}" for k in number],
        lambda number: number + 1001,
        lambda number: number * 7919 % 100_003,
    ],
)
def test_a_column_of_subjects_gives_the_groups(rng, labels):
    table, number = subjects(rng)
    table = table.assign(who=labels(number)).sample(frac=1, random_state=0)
    assert only_note(table) == "'who' names 200 subjects, and gives the groups."
    assert notes(table, groups=np.arange(600) // 2) == []


@pytest.mark.parametrize("name", ["subject", "PatientID", "mouse_no"])
def test_a_telling_name_needs_fewer_subjects(rng, name):
    table, number = subjects(rng, 10, 60)
    assert f"{name!r} names 10 subjects" in only_note(table.assign(**{name: number}))


def test_labels_of_uneven_groups_are_named_if_their_rows_are_alike(rng):
    number = np.repeat(np.arange(60), rng.integers(2, 30, 60))
    table, labels = chain(rng, len(number), 4), [f"school {k}" for k in number]
    assert notes(table.assign(of=labels)) == []
    assert "'of' names 60" in only_note(
        (table + rng.normal(size=(60, 4))[number]).assign(of=labels)
    )


def test_a_slow_series_is_no_twin_of_its_past(rng):
    assert notes(lagged(pd.DataFrame(rng.normal(0.1, 1, (5000, 1))).cumsum(), 2)[0]) == []


def test_amounts_and_categories_are_no_subjects(rng):
    age = rng.integers(20, 80, 600)
    table = chain(rng, 600).add(age / 10, axis=0)
    table = table.assign(
        patient_age=age,
        step=np.arange(600) % 30,
        month=rng.choice(list("abcdefghijkl"), 600),
        acid=rng.poisson(40, 600),
    )
    assert notes(table) == notes(table.sort_values("patient_age")) == []


def test_a_key_that_datasets_share_gives_the_groups(rng):
    data = [chain(rng, 50).assign(id=range(50)) for _ in range(2)]
    assert "'id' names 50" in only_note(data, targets=[[], []])


def test_sites_are_no_subjects(rng):
    for name, count in ("site", 25), ("site_id", 12), ("clinic", 6):
        table, number = subjects(rng, count, 60)
        assert notes(table.assign(**{name: number})) == []
        assert notes(table.assign(**{name: [f"S{k}" for k in number]})) == []


def test_a_real_999_and_a_heap_of_zeros_are_left_alone(rng):
    dose = with_cells(rng.uniform(10, 100, 1000), 999, 60)
    table = chain(rng, 1000).assign(dose=dose, level=dose / 20 + rng.normal(size=1000))
    assert notes(table) == []
    spent = rng.normal(290, 5, 1000) * (table.x0 > -1)
    assert notes(table.assign(spent=spent, rain=rng.exponential(size=1000) * (table.x1 > 0))) == []


def test_a_true_spike_at_the_mean_is_left_alone(rng):
    setting = with_cells(rng.normal(20, 2, 1000), 20, 200)
    assert (
        notes(chain(rng, 1000).assign(setting=setting, heat=setting + rng.normal(size=1000))) == []
    )


def test_two_readings_of_a_far_value_stop_the_call(rng):
    table = chain(rng, 1000, 4, 1.0)
    with pytest.raises(ValueError, match=r"'x1' has 0 in 60 rows.*numpy.nan.*repair=False"):
        notes(table.assign(x1=with_cells(table.x1 + 290, 0, 60)))
    with pytest.raises(ValueError, match=r"'x1' has 999 .*numpy.nan.*repair=False"):
        notes(table.assign(x1=table.x1.mask(table.x1.rank(pct=True).between(0.85, 0.95), 999)))


FORMULAS = {
    "sum": (lambda t: t.a + t.b + t.c, "abc"),
    "mean": (lambda t: (t.a + t.b) / 2, "ab"),
    "difference": (lambda t: t.b - t.a, "ab"),
    "ratio": (lambda t: 1000 * t.a / t.b**2, "ab"),
    "product": (lambda t: t.a * t.c, "ac"),
}


@pytest.mark.parametrize("digits", [2, 12])
@pytest.mark.parametrize("name", FORMULAS)
def test_formulas_are_found_with_their_parts(rng, name, digits):
    table = pd.DataFrame(rng.normal(30, 4, (500, 4)), columns=list("abcd"))
    formula, parts = FORMULAS[name]
    (found,) = repairs(table.assign(z=formula(table)).round(digits))
    assert (found.column, found.problem, found.details) == ("z", "formula", tuple(parts))


def test_a_total_may_come_first_and_indicators_may_be_complete(rng):
    table = pd.DataFrame(rng.poisson(8, (500, 3)), columns=list("abc"))
    table.insert(0, "all", table.sum(axis=1))
    table = table.join(pd.get_dummies(rng.choice(list("xyz"), 500)))
    assert {own.column: own.details for own in repairs(table)} == {
        "all": tuple("abc"),
        "z": tuple("xy"),
    }


def test_a_close_law_is_no_formula_and_an_open_one_stops_the_call(rng):
    a, b, noise = rng.normal(size=(3, 500))
    assert notes(pd.DataFrame({"a": a, "b": b, "y": a + b + 0.01 * noise}).round(4)) == []
    table = pd.DataFrame({"u": a, "v": a + b / 2, "w": b / 2, "other": noise})
    with pytest.raises(ValueError, match=r"'v' or 'w'.*kinds=\{'u': 'continuous', 'v'"):
        notes(table)
    assert repairs(table, declared_kinds=dict.fromkeys("uv", "continuous"))[0].column == "w"


def test_running_totals_are_no_copies_and_genotypes_no_spellings(rng):
    table = pd.DataFrame(rng.exponential(size=(300, 2))).cumsum()
    assert notes(table.assign(gene=rng.choice(["AA", "Aa", "aa"], 300))) == []


def test_resamples_are_not_taken_for_duplicates(rng):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert bootstrap(chain(rng, 200), resamples=2).resamples == 2
