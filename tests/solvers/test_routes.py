"""A problem gets the same answer in one piece, on 64 nodes, and in windows, on more."""

import math

import pytest

from causallearn_sigma import Ancestor, Direct, Shift, Statement, solve

SIZES = [64, 65, 300]
MUST = math.inf


def answer(statements, size, **options):
    return solve(statements, range(size), effort=1e-4, prove="none", **options)


@pytest.mark.parametrize("size", SIZES[:2])
@pytest.mark.parametrize("weight", [6e5, 3e9])
def test_a_heavy_statement_is_not_a_hard_one(weight, size):
    heavy = [Statement(0, 1, weight=weight), Statement(2, 3, weight=-1)]
    assert answer(heavy, size).directed.loc[0, 1] == -weight
    # It yields to a hard one, at its own price.
    hard = [Statement(0, 1, weight=-MUST), Statement(1, 2, weight=MUST)]
    result = answer([*heavy, *hard], size)
    assert (result.loss, result.directed.loc[1, 2]) == (weight, -math.inf)


def conflicts(last):
    """Constraints that cannot hold together, though all but any one can."""
    chain = [Statement(5, 6, weight=MUST), Statement(5, 6, [last], weight=-MUST)]
    return {
        "opposites": ([Statement(0, last, weight=w) for w in (MUST, -MUST)], []),
        "given all": ([Statement(0, last, range(1, last), weight=w) for w in (MUST, -MUST)], []),
        "collider": ([*chain, Statement(5, last, weight=MUST)], []),
        "target": ([Statement(last, Shift("s", [last]), weight=MUST)], []),
        "path": (chain[:1], [Direct(5, last), Direct(last, 9), Direct(9, 6)]),
    }


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", conflicts(10))
def test_a_conflict_is_named(name, size):
    statements, knowledge = conflicts(size - 1)[name]
    bystanders = [Statement(20, 21, weight=MUST), Statement(5, 22, weight=-2)]
    with pytest.raises(ValueError, match="conflict") as raised:
        answer([*bystanders, *statements], size, background_knowledge=[Direct(30, 31), *knowledge])
    named = [line.strip() for line in str(raised.value).splitlines()[1:]]
    assert named == [*(f"background_knowledge: {k}" for k in knowledge), *map(str, statements)]


def test_what_windows_cannot_answer_is_refused():
    result = answer([Statement(0, 1, weight=-1)], 65)
    for ask in (
        lambda: result.explain(Ancestor(0, 1)),
        lambda: result.explain(Direct(0, 1) | Direct(1, 0)),
        lambda: result.confidence(Direct(0, 1), effort=2),
    ):
        with pytest.raises(ValueError, match="Beyond 64 nodes only single edges"):
            ask()
