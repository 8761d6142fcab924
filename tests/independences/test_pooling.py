"""Small conditions are tested as one table, and what is claimed of it stays true."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causallearn_sigma import MixedGraph, sigma_cd
from causallearn_sigma.citests.partial_correlation import PartialCorrelation
from causallearn_sigma.evidence.independences import pooling

from .. import reference
from ..benchmarks import families
from ..examples import ARROWS, adjacencies, as_screen, chain, edge_texts, pairs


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


def test_a_faint_factor_behind_all_variables_is_not_a_dense_graph():
    rng, names = np.random.default_rng(0), [f"g{k}" for k in range(24)]
    values = rng.normal(size=(4800, 24)) - 3 * np.eye(24).repeat(200, axis=0)
    values[:, 1] += values[:, 0]
    values += 0.35 * rng.normal(size=(4800, 1))
    table = pd.DataFrame(values, columns=names).assign(gene=np.repeat(names, 200))
    result = sigma_cd(table, regime="gene")
    assert [edge for edge in edge_texts(result.G) if "-->" in edge] == ["g0 --> g1"]
    loadings = result.factors["factor 1"].drop("g1")  # whose share all comes by way of g0
    assert loadings.mean() == pytest.approx(0.35 / table.g2.std(), abs=0.04) and loadings.min() > 0
    result = sigma_cd(table, regime="gene", confounders=False)
    assert [edge for edge in edge_texts(result.G) if "-->" in edge] == ["g0 --> g1"]
    assert len(result.edges) <= 3  # alpha is chosen to let an edge or two through
    assert "faintly related" in str(result)


def population_correlation(seed, size, statement):
    """The partial correlation that a statement is about, in the model of `families.screen`."""
    model = families.linear_model(np.random.default_rng([6, size, seed]), size)
    slopes, at = families.slopes_of(model), list(model.nodes).index
    slopes[[at(v) for v in statement.intervened]] = 0
    paths = np.linalg.inv(np.eye(len(slopes)) - slopes)
    own = paths[[at(v) for v in (statement.x, statement.y, *statement.given)]]
    precision = np.linalg.inv(own @ own.T)
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@pytest.mark.parametrize(("controls", "lowered"), [(0, False), (400, False), (0, True)])
def test_pooled_statements_are_true_with_loops_and_hidden_causes(controls, lowered, monkeypatch):
    """Every plain dependence is the oracle's, and no independence hides a strong correlation."""
    monkeypatch.setattr(pooling, "SMALL", 4000)
    monkeypatch.setattr(pooling, "LARGE", 4000)
    dependent, errors, loops = 0, [], 0
    for seed in range(10):
        case = families.screen(seed, 7, 600, controls, lowered=lowered)
        result = sigma_cd(case.data, targets=case.targets, prove="none", effort=0.02, shapes=False)
        loops += not case.truth.is_acyclic
        for s, test in zip(result.statements, result.tests.itertuples(), strict=True):
            if test.log_p < -12 and s.weight < 0:
                dependent += 1
                assert not reference.separated(case.truth, s.x, s.y, s.given, s.intervened), s
            elif s.weight > 0 and test.dataset == "pooled":
                errors.append(abs(population_correlation(seed, 7, s)))
    assert loops > 0
    assert min(dependent, len(errors)) > 140
    assert np.mean(np.array(errors) > 0.1) < 0.12
    assert max(errors) < 0.3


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
