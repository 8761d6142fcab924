"""Small inputs on which an answer once disagreed with itself, or claimed too much."""

import warnings

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MSCM, Ancestor, Confounded, Direct, Unknown, neural, sigma_cd

from .. import examples
from ..examples import edge_texts

SEEDS = range(3)


def noises(seed, count, rows):
    return np.random.default_rng([23, seed]).normal(size=(count, rows))


def chain(seed, rows, size, slope):
    values = noises(seed, size, rows)
    for v in range(1, size):
        values[v] += slope * values[v - 1]
    return pd.DataFrame(values.T, columns=[f"x{v}" for v in range(size)])


def table_of(**columns):
    return pd.DataFrame(columns)


@pytest.mark.parametrize("seed", SEEDS)
def test_forbidding_one_arrow_does_not_turn_a_hidden_cause_into_the_other(seed):
    a, b, u, x, y = noises(seed, 5, 2000)
    table = table_of(a=a, b=b, x=0.8 * (a + u) + x, y=0.8 * (b + u) + y)
    result = sigma_cd(table, background_knowledge=~Direct("y", "x"))
    assert result.hidden_probabilities.loc["x", "y"] > 0.8
    assert result.probabilities.loc["x", "y"] < 0.2


def test_no_draw_has_a_cycle_if_cycles_are_forbidden():
    loop = MSCM({b: neural({a: 0.8}, 0, "linear") for a, b in ("ab", "bc", "cd", "da")})
    targets = [[], *([v] for v in "abcd")]
    data = [loop.sample(300, dict.fromkeys(do, -2.0), k) for k, do in enumerate(targets)]
    assert sigma_cd(data, targets=targets).likely_graph(0.8).G.exists_directed_cycle()
    result = sigma_cd(data, targets=targets, acyclic=True)
    assert not result.likely_graph().G.exists_directed_cycle()
    assert not result.G.exists_directed_cycle()


@pytest.mark.parametrize("seed", SEEDS)
def test_names_and_offsets_change_nothing_beyond_sampling_error(seed):
    rng = np.random.default_rng([24, seed])
    slopes = np.tril(rng.uniform(0.4, 0.9, (8, 8)) * (rng.random((8, 8)) < 0.3), -1)
    values = np.linalg.solve(np.eye(8) - slopes, rng.exponential(size=(8, 1000))).T
    first, *others = (
        sigma_cd(pd.DataFrame(values + offset, columns=list(names))).probabilities.to_numpy()
        for names, offset in (("abcdefgh", 0), ("hcafdbge", 0), ("abcdefgh", 100))
    )
    assert max(np.abs(first - other).max() for other in others) < 0.15
    assert first[slopes.T != 0].min() > 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_a_skewed_two_cycle_gets_no_false_arrow_from_its_instruments(seed):
    a, b, e, f = np.random.default_rng([25, seed]).exponential(size=(4, 2000))
    c = (a + e + 0.4 * (b + f)) / (1 - 0.4 * 0.7)
    chances = sigma_cd(table_of(a=a, b=b, c=c, d=b + 0.7 * c + f)).probabilities
    assert max(chances.loc["a", "d"], chances.loc["b", "c"]) < 0.5
    assert min(chances.loc["c", "d"], chances.loc["d", "c"]) > 0.5


@pytest.mark.parametrize("seed", range(8))
def test_a_gaussian_chain_has_no_sure_arrow(seed):
    assert sigma_cd(chain(seed, 2000, 20, 0.7)).probabilities.to_numpy().max() < 0.9


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_detection_limit_gives_no_direction(seed, sign):
    table = chain(seed, 4000, 2, 0.8)
    result = sigma_cd(sign * table[table["x1"] > table["x1"].quantile(0.1)])
    assert edge_texts(result.G) == ["x0 o-o x1"]


@pytest.mark.parametrize("seed", SEEDS)
def test_two_kinds_of_row_are_named_and_give_no_direction(seed):
    x, y, z = noises(seed, 3, 2000)
    result = sigma_cd(table_of(x=x + 5 * (z > 0), y=y + 2 * (z > 0)))
    assert "of 2 kinds" in str(result)
    assert result.probabilities.to_numpy().max() < 0.6
    assert result.hidden_probabilities.loc["x", "y"] > 0.3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_few_gross_errors_do_not_reverse_an_arrow(seed):
    table = chain(seed, 20_000, 2, 0.8)
    table.loc[:199, "x0"] += 10 * noises(seed + 10, 1, 200)[0]
    assert sigma_cd(table.sample(frac=1, random_state=0)).probabilities.loc["x1", "x0"] < 0.6


@pytest.mark.parametrize("seed", SEEDS)
def test_the_items_of_a_questionnaire_share_hidden_causes(seed):
    values = noises(seed, 10, 1000)
    items = 0.8 * values[8:].repeat(4, axis=0) + 0.6 * values[:8]
    result = sigma_cd(np.digitize(items, [-1.3, -0.5, 0.5, 1.3]).T)
    is_same = np.kron(np.eye(2), 1 - np.eye(4)) > 0
    assert result.hidden_probabilities.to_numpy()[is_same].min() > 0.5
    assert result.probabilities.to_numpy().max() < 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_two_causes_that_act_only_together_are_found(seed):
    a, b, y, other = noises(seed, 4, 1000)
    result = sigma_cd(table_of(a=a > 0, b=b > 0, y=2 * ((a > 0) ^ (b > 0)) + y, other=other))
    assert edge_texts(result.G) == ["a --> y", "b --> y"]


def test_a_product_and_a_ratio_are_named():
    a, b, c = noises(0, 3, 1000)
    price, units = np.exp(0.3 * a + 2), np.exp(0.4 * b + 3)
    bonus = 0.01 * price * units + c
    result = sigma_cd(table_of(price=price, units=units, revenue=price * units, bonus=bonus))
    assert "'revenue' is computed from 'price'" in str(result)
    assert {"price --> revenue", "units --> revenue"} <= set(edge_texts(result.G))
    height = (170 + 9 * a).round()
    weight = (72 + 6 * a + 10 * b).round(1)
    bmi = (1e4 * weight / height**2).round(1)
    result = sigma_cd(table_of(height=height, weight=weight, bmi=bmi))
    assert set(edge_texts(result.G)) == {"height --> bmi", "weight --> bmi", "height o-o weight"}


@pytest.mark.parametrize("seed", SEEDS)
def test_an_off_target_effect_is_doubted(seed):
    genes = {"a": neural({}), "b": neural({"a": 0.8}, 0, "linear"), "c": neural({})}
    model = MSCM({**genes, "d": neural({"c": 0.8}, 0, "linear"), "e": neural({}), "f": neural({})})
    parts = [model.sample(400, seed=seed).assign(gene="none")]
    for k, gene in enumerate(model.nodes):
        lowered = {gene: lambda rng, n: rng.normal(-3, 1, n)} if gene not in "bd" else ()
        own = model.sample(100, lowered, [seed, k]).assign(gene=gene)
        own[gene] -= 3 * (gene in "bd")
        parts.append(own.assign(f=own["f"] - 2 * (gene == "a")))
    chances = sigma_cd(pd.concat(parts), regime="gene", control="none").probabilities
    assert chances.loc["a", "f"] < 0.5 < 0.9 < chances.loc["a", "b"]


@pytest.mark.parametrize("seed", SEEDS)
def test_knowledge_that_the_data_deny_is_obeyed_and_named(seed):
    a, b, c, d = np.random.default_rng([26, seed]).uniform(-1, 1, (4, 2000))
    table = table_of(a=a, b=a + b, c=a + b + c, d=d)
    with pytest.warns(UserWarning, match="speak against .*not a is an ancestor of c'. It is"):
        result = sigma_cd(table, background_knowledge=[~Ancestor("a", "c"), ~Direct("d", "a")])
    assert result.probability(Ancestor("a", "c")) == 0
    assert "speak against" in str(result)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sigma_cd(table, background_knowledge=[~Ancestor("c", "a"), ~Direct("d", "a")])


def test_the_method_is_chosen_by_name_and_named():
    table = chain(0, 500, 3, 0.7)
    implied, named = (
        sigma_cd(table, alpha=0.01, depth=-1, **own) for own in ({}, {"method": "paper"})
    )
    assert "Method: 'paper'" in str(implied)
    assert str(implied) == str(named)
    drawn = sigma_cd(table, alpha=0.01, depth=-1, method="posterior")
    assert "Method: 'posterior'" in str(drawn)
    assert np.abs(drawn.probabilities - sigma_cd(table).probabilities).max().max() < 0.15
    assert (
        sigma_cd(table, method="paper").statements
        == sigma_cd(table, alpha=0.001, depth=-1).statements
    )
    with pytest.raises(ValueError, match="method must be one of 'posterior', 'paper'"):
        sigma_cd(table, method="exact")


def test_a_new_alpha_brings_its_own_margins():
    table = chain(0, 500, 4, 0.7)
    refitted, fresh = sigma_cd(table).refit(alpha=0.02), sigma_cd(table, alpha=0.02)
    assert refitted._solved.margin == fresh._solved.margin != sigma_cd(table)._solved.margin


@pytest.mark.parametrize("seed", SEEDS)
def test_randomization_says_the_same_as_knowledge_and_as_a_target(seed):
    coin, age, noise = noises(seed, 3, 450)
    table = table_of(treat=coin > 0, age=age, y=0.35 * (coin > 0) + 0.3 * age + noise)
    knowledge = [~edge(v, "treat") for edge in (Direct, Confounded) for v in ("age", "y")]
    told, targeted = (
        sigma_cd(table, **own).probabilities.loc["treat", "y"]
        for own in ({"background_knowledge": knowledge}, {"targets": ["treat"]})
    )
    assert told == pytest.approx(targeted, abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_unknown_target_has_a_probability(seed):
    moved = chain(seed + 10, 500, 4, 0.7) + np.array([0, 1, 0.7, 0.49])
    data = {"base": chain(seed, 2000, 4, 0.7), "drug": moved}
    result = sigma_cd(data, targets={"base": [], "drug": Unknown()})
    chances = result.target_probabilities.loc["drug"]
    assert chances["x1"] > 0.9 > 0.5 > chances.drop("x1").max()
    assert result.target_table["probability"].tolist() == chances.tolist()
    assert "Likely targets of drug: x1 9" in str(result)


@pytest.mark.parametrize("seed", range(4))
def test_hidden_causes_gain_nothing_from_equations_that_hold_in_different_rows(seed):
    rng = np.random.default_rng([26, seed])
    data = [examples.chain(rng, 500), examples.chain(rng, 300, held={1: -2})]
    assert sigma_cd(data, targets=[[], ["x1"]]).probabilities.loc["x1", "x2"] > 0.95
    screen = examples.as_screen(rng, 60, controls=60, moved=-3)
    assert edge_texts(sigma_cd(screen, regime="gene", control="none").G) == examples.ARROWS
