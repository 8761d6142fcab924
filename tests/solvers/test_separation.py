"""Each of the solvers' three forms of σ-separation against the definition.

The fourth, `graphs/walks.py`, is checked in tests/graphs/test_mixed.py.
"""

import random
from functools import cache

import pytest

from causallearn_sigma import Shift, Statement
from causallearn_sigma.solvers.connections import Connections
from causallearn_sigma.solvers.packed import PackedProblem
from causallearn_sigma.solvers.problem import Literal, edge_cells, pack
from causallearn_sigma.solvers.proofs.asp import Clingo
from causallearn_sigma.solvers.scorer import Scorer
from causallearn_sigma.support.runtime import TaskControl

from .. import reference
from ..examples import as_array, problem_of, random_graph

pytestmark = pytest.mark.parametrize("separation", ["sigma", "d"])


@cache
def case(size, count, separation):
    """Return a graph with a cycle, a problem, and whether each statement is broken."""
    graphs = (random_graph(seed, size, 1.6 / size, 0.5 / size) for seed in range(size, 999))
    rng, graph, statements = random.Random(size), next(filter(reference.has_cycle, graphs)), []
    regimes = [(), *(rng.sample(range(size), 2) for _ in range(4)), [size - 1]]
    shifts = [Shift(k, rng.sample(range(size), 1 + k % 2)) for k in range(3)]
    for k in range(count):
        x, y, *given = rng.sample(range(size), rng.randint(2, size // 2 + 1))
        weight = rng.choice([-1, 1]) * rng.randint(1, 9000) / 1000
        y = rng.choice(shifts) if k % 8 == 0 else y
        statements.append(Statement(x, y, given, rng.choice(regimes), weight))
    broken = set(reference.contradicted(graph, statements, separation))
    problem = problem_of(statements, size, separation=separation)
    return as_array(graph), problem, [statement in broken for statement in statements]


def loss(problem, broken):
    return abs(problem.weight[broken]).sum() - problem.claims.offset


@pytest.mark.parametrize("size", [7, 13, 30, 64, 90])
def test_long_integers(size, separation):
    edges, problem, broken = case(size, 1500, separation)
    assert (Connections(problem).connected(edges) == (problem.weight > 0)).tolist() == broken


@pytest.mark.parametrize("size", [7, 13, 30, 64])
def test_the_kernel(size, separation):
    edges, problem, broken = case(size, 1500, separation)
    assert Scorer(PackedProblem.of(problem)).offer(pack(edges)) == loss(problem, broken)


@pytest.mark.parametrize("size", [6, 9])
def test_clingo(size, separation):
    edges, problem, broken = case(size, 200, separation)
    pinned = tuple(Literal(cell, bool(edges[cell])) for cell in edge_cells(size))
    clingo, expected = Clingo(problem, TaskControl()), int(loss(problem, broken))
    assert clingo.minimize(pinned, expected, 1e12, TaskControl()).graph is None
    assert clingo.minimize(pinned, expected + 1, 1e12, TaskControl()).graph is not None
