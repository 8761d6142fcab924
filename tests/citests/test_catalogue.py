"""Every way of naming a test gives the weights that the test itself implies."""

import math

import numpy as np
import pytest
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils import cit
from scipy import stats

from causallearn_sigma import RankFisherZ, sigma_cd

from ..benchmarks import families
from ..examples import assert_same_answer, collider_table, edge_texts

TABLE = collider_table()
BINNED = (TABLE > 0).astype(int)


def log_p_by(test, result, columns=tuple(TABLE)):
    rows = result.tests[["x", "y", "given"]].itertuples(index=False)
    p = [test(columns.index(x), columns.index(y), list(map(columns.index, z))) for x, y, z in rows]
    with np.errstate(divide="ignore"):
        return np.log(p)


class Pearson(cit.CIT_Base):
    def __init__(self, data, power=1, **options):
        super().__init__(data, **options)
        self.power = power

    def __call__(self, X, Y, condition_set=None):
        return stats.pearsonr(self.data[:, X], self.data[:, Y]).pvalue ** self.power


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("fisherz", TABLE[:60]),
        ("mv_fisherz", TABLE[:60]),
        ("chisq", BINNED),
        ("gsq", BINNED),
        ("kci", TABLE[:80]),
    ],
)
def test_weights_are_log_p_over_alpha(name, table):
    result = sigma_cd(table, name, 0.01)
    expected, tests = log_p_by(cit.CIT(table.to_numpy(), name), result), result.tests
    resolved = expected > -20
    assert resolved.sum() > 5
    np.testing.assert_allclose(tests["log_p"][resolved], expected[resolved], atol=1e-5)
    assert tests["log_p"][~resolved].between(-1e9, -20).all()
    np.testing.assert_allclose(tests["weight"], tests["log_p"] - math.log(0.01), atol=5.1e-4)


def test_rank_fisherz_is_fisherz_on_normal_scores_with_ties_averaged():
    table = np.exp(TABLE.round(0))
    scores = stats.norm.ppf(table.rank().to_numpy() / (len(table) + 1))
    tests = sigma_cd(table, "rank_fisherz").tests
    np.testing.assert_allclose(
        tests["log_p"], sigma_cd(scores, "fisherz").tests["log_p"], rtol=1e-9
    )
    np.testing.assert_allclose(
        tests["log_p"],
        sigma_cd(table.sample(frac=1, random_state=0), "rank_fisherz").tests["log_p"],
        rtol=1e-9,
    )


def test_log_p_stays_finite_and_weights_are_capped():
    table = collider_table(20_000)
    tests = sigma_cd(table, "fisherz").tests
    row = tests[(tests.x == "c") & (tests.y == "d")].iloc[0]
    z = math.atanh(table["c"].corr(table["d"])) * math.sqrt(len(table) - 3)
    assert row.log_p == pytest.approx(math.log(2) + stats.norm.logsf(z))
    assert (row.log_p < -10_000, row.weight) == (True, -1000)


def test_fci_and_pc_can_use_rank_fisherz():
    data = np.exp(TABLE.to_numpy())
    assert edge_texts(fci(data, "rank_fisherz", 0.01)[0]) == ["X1 o-> X3", "X2 o-> X3", "X3 --> X4"]
    assert edge_texts(pc(data, 0.01, "rank_fisherz").G) == ["X1 --> X3", "X2 --> X3", "X3 --> X4"]


@pytest.mark.parametrize("name", ["rcit", "fastkci"])
def test_random_tests_are_seeded_and_leave_the_global_generator_alone(name):
    options = {"K": 2, "J": 2} if name == "fastkci" else {"num_f": 10}
    np.random.seed(5)
    runs = [sigma_cd(TABLE[["a", "c", "d"]][:60], name, seed=seed, **options) for seed in (0, 0, 1)]
    assert np.random.random() == np.random.RandomState(5).random()
    first, again, other = (run.tests["log_p"] for run in runs)
    assert first.equals(again)
    assert not first.equals(other)
    assert first.min() >= math.log(1e-17)
    assert runs[0].G.is_adjacent_to(*runs[0].G.nodes[1:])


def test_kci_does_not_depend_on_the_order_of_the_columns():
    table = TABLE[["a", "c", "d"]][:60]
    assert_same_answer(sigma_cd(table, "kci"), sigma_cd(table.iloc[:, ::-1], "kci"))


@pytest.mark.parametrize("form", ["registered", "class", "factory", "object"])
def test_the_users_own_test(form, monkeypatch):
    monkeypatch.setitem(cit._custom_ci_tests, "pearson", Pearson)
    table = TABLE[["d", "a", "c", "b"]]
    ready = Pearson(table.to_numpy(), power=2)
    result = {
        "registered": lambda: sigma_cd(table, "pearson", power=2),
        "class": lambda: sigma_cd(table, indep_test=Pearson, power=2),
        "factory": lambda: sigma_cd(table, lambda data: Pearson(data, 2)),
        "object": lambda: sigma_cd(table, ready),
    }[form]()
    np.testing.assert_allclose(result.tests["log_p"], log_p_by(ready, result, list(table)))


def test_causal_learns_classes_and_objects_also_work_in_log_space():
    tables = [collider_table(3000), collider_table(3000, 1)[["d", "c", "b", "a"]]]
    expected = sigma_cd(tables, "fisherz", targets=[[], "a"])
    objects = [cit.FisherZ(table.to_numpy()) for table in tables]
    for test in (cit.FisherZ, objects, lambda data: cit.CIT(data, "fisherz")):
        assert_same_answer(expected, sigma_cd(tables, test, targets=[[], "a"]))
    assert_same_answer(sigma_cd(TABLE, "rank_fisherz"), sigma_cd(TABLE, RankFisherZ))
    assert_same_answer(
        sigma_cd(BINNED, "gsq"), sigma_cd(BINNED, cit.Chisq_or_Gsq, method_name="gsq")
    )


def test_depth_bounds_the_conditioning_sets():
    sizes = [sigma_cd(TABLE, depth=depth).tests["given"].map(len) for depth in (0, 1, -1, None)]
    assert [(len(size), size.max()) for size in sizes] == [(6, 0), (18, 1), (24, 2), (24, 2)]


def test_a_slow_test_gets_a_smaller_plan():
    wide = families.linear(0, 8).data[0][:100]
    fast, slow = (sigma_cd(wide, name, prove="none", effort=0.01) for name in ("fisherz", "kci"))
    assert len(slow.tests) < len(fast.tests) < math.comb(8, 2) * 2**6 / 10
    assert "first guess" in str(slow)
