"""A window's change enters the whole graph if that gains by it, and only then."""

import numpy as np
import pytest

from causallearn_sigma import MixedGraph, Statement
from causallearn_sigma.solvers.windows.adoption import Adoption, gains
from causallearn_sigma.solvers.windows.problem import WideProblem

from ..examples import as_array, problem_of

SIZE, WINDOW = 70, np.array([0, 1, 2])


def edges(*directed, size=SIZE):
    return as_array(MixedGraph(range(size), directed))


def after(statements, start, *proposals, **model):
    """Return the graph's arrows, once each proposal for the window has been considered."""
    adoption = Adoption(WideProblem(problem_of(statements, SIZE, **model)), edges(*start))
    for proposal in proposals:
        adoption.consider(WINDOW, edges(*proposal, size=len(WINDOW)))
    return set(map(tuple, np.argwhere(adoption.graph[0]).tolist()))


@pytest.mark.parametrize(("outside", "is_adopted"), [(4, True), (5, False), (6, False)])
def test_a_gain_inside_is_weighed_against_the_cost_outside(outside, is_adopted):
    statements = [Statement(0, 1, weight=-5), Statement(0, 69, weight=outside)]
    assert after(statements, [(1, 69)], [(0, 1)]) == {(1, 69), *[(0, 1)] * is_adopted}


def test_an_edge_that_explains_nothing_goes():
    assert after([Statement(0, 1, weight=-5)], [(0, 1), (1, 2)], [(0, 1)]) == {(0, 1)}


def test_a_change_is_weighed_after_those_before_it():
    # Either edge pays by itself, and together they join two nodes that must be apart.
    statements = [Statement(0, 1, weight=-5), Statement(1, 2, weight=-3), Statement(0, 2, weight=4)]
    assert after(statements, [], [(0, 1)], [(1, 2)]) == {(0, 1)}
    assert after(statements, [], [(0, 1)], [(2, 1)]) == {(0, 1), (2, 1)}


@pytest.mark.parametrize("acyclic", [False, True])
def test_a_change_may_not_close_a_forbidden_cycle_through_other_windows(acyclic):
    statements, start = [Statement(0, 1, intervened=[0], weight=-5)], [(1, 69), (69, 0)]
    assert ((0, 1) in after(statements, start, [(0, 1)], acyclic=acyclic)) != acyclic


def test_a_window_proposes_the_pieces_that_pay_and_are_its_own():
    weights = {(0, 1): -5, (2, 3): 1, (4, 5): -5}
    problem = problem_of([Statement(*pair, weight=w) for pair, w in weights.items()], 6)
    owned = np.zeros((6, 6), bool)
    owned[:4, :4] = True
    proposed = gains(problem, edges(size=6), edges(*weights, size=6), owned)
    assert np.array_equal(proposed, [edges((0, 1), size=6)])
