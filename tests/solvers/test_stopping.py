"""Each phase of the search goes on while it gains, and stops when it does not. Work is counted."""

import numpy as np
import pytest

from causallearn_sigma import Statement, Unknown, sigma_cd, solve
from causallearn_sigma.solvers.budgets import PERSISTENCE, SearchBudget
from causallearn_sigma.solvers.engine import optimize
from causallearn_sigma.solvers.packed import PackedProblem
from causallearn_sigma.solvers.problem import EDGE_ROWS, edge_cells
from causallearn_sigma.solvers.scorer import Scorer
from causallearn_sigma.solvers.search import persistence
from causallearn_sigma.solvers.search.local_search import SearchRun
from causallearn_sigma.solvers.windows import stitching
from causallearn_sigma.support.options import Settings
from causallearn_sigma.support.runtime import Runtime, TaskControl

from ..examples import adjacencies, chain, noisy_statements, problem_of

AMPLE = 1e8  # work
seeds = pytest.mark.parametrize("seed", range(3))


def at_the_empty_graph(statements, size, seed=0):
    """Return a run, and a list that receives its work and loss as it goes."""
    scorer, trace = Scorer(PackedProblem.of(problem_of(statements, size)), seed=seed), []
    scorer.offer(scorer.best)
    control = TaskControl(advance=lambda _: trace.append((scorer.work, scorer.loss)))
    return SearchRun(scorer, edge_cells(size), seed, control), trace


def calls_of(monkeypatch, owner, name, note=lambda *arguments: None):
    """Return a list that receives a note at each call of a function."""
    notes, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *own: notes.append(note(*own)) or function(*own))
    return notes


@seeds
def test_tempering_outlasts_its_last_gain_but_not_by_far(seed):
    run, trace = at_the_empty_graph(noisy_statements(seed, 8), 8, seed)
    run.temper(None, run.scorer.best.copy(), SearchBudget(AMPLE, patience=0.3), 1.0)
    last_gain = next(work for work, loss in trace if loss == run.scorer.loss)
    assert 1.5 * last_gain < run.scorer.work < AMPLE / 2


@pytest.mark.parametrize("phase", ["temper", "challenge"])
def test_a_phase_ends_when_its_work_is_spent(phase):
    run, _ = at_the_empty_graph(noisy_statements(0, 8), 8)
    start = (None, run.scorer.best.copy()) if phase == "temper" else ()
    getattr(run, phase)(*start, SearchBudget(1e6, patience=10), 1.0)
    assert 1e6 <= run.scorer.work < 1.2e6


@seeds
def test_challenges_end_with_the_first_round_that_changes_nothing(seed, monkeypatch):
    run, _ = at_the_empty_graph(noisy_statements(seed, 6), 6, seed)
    gains = calls_of(monkeypatch, run, "rebase", lambda old: old.best_loss[0] - run.scorer.loss)
    run.challenge(SearchBudget(AMPLE, patience=1), 1.0)
    assert gains[0] > 0 == gains[-1]
    assert run.scorer.work < AMPLE / 2


@seeds
def test_settling_leaves_no_single_edge_that_would_gain(seed):
    run, _ = at_the_empty_graph(noisy_statements(seed, 6), 6)
    run.settle()
    loss = run.scorer.loss
    run.sweep()
    assert run.scorer.loss == loss


def persisted(monkeypatch, runs):
    """Return the runs' least losses after persisting, and the number of rounds that it took."""
    restarts = calls_of(monkeypatch, persistence, "_start_again")
    budget = SearchBudget(1e6, 1, persistence=PERSISTENCE)
    job = runs[0].questions, budget, 0, Runtime(), TaskControl()
    tables = persistence.persist(runs[0].scorer.packed, [run.scorer.table for run in runs], *job)
    return {int(table.best_loss[0]) for table in tables}, len(restarts) / len(runs)


@seeds
def test_runs_that_disagree_start_again_until_they_agree(seed, monkeypatch):
    statements = noisy_statements(seed, 5, wrong=0.1)
    best = optimize(problem_of(statements, 5), (), Settings(prove="all"), Runtime()).table
    # Four runs that each stand at another of the next best graphs.
    others, at = np.unique(best.rival_loss[:EDGE_ROWS], return_index=True)
    graphs = best.rival[:EDGE_ROWS].reshape(-1, EDGE_ROWS, 5)[at[others > best.best_loss][:4]]
    runs = [at_the_empty_graph(statements, 5)[0] for _ in graphs]
    assert len({run.scorer.offer(graph) for run, graph in zip(runs, graphs, strict=True)}) > 1
    losses, rounds = persisted(monkeypatch, runs)
    assert losses == {best.best_loss[0]}
    assert 1 < rounds < PERSISTENCE


def test_conditions_of_unknown_targets_make_the_runs_start_again(monkeypatch):
    rng, restarts = np.random.default_rng(0), calls_of(monkeypatch, persistence, "_start_again")
    data = [chain(rng, 300, 5, moved=own) for own in ({}, {1: 2}, {3: 2})]
    result = sigma_cd(data, targets=[[], Unknown(), Unknown()], effort=0.1)
    assert result.loss >= 0  # which starts the search for the confidences
    assert restarts
    assert len(adjacencies(result)) == 4


def test_runs_that_agree_on_a_good_fit_do_not_start_again(monkeypatch):
    runs = [at_the_empty_graph([Statement(0, 1, weight=3)], 5)[0] for _ in range(4)]
    assert persisted(monkeypatch, runs) == ({0}, 0)


def test_passes_over_the_windows_end_with_the_first_that_changes_nothing(monkeypatch):
    # The first guess directs each edge to the higher node, and misses the collider.
    statements = [Statement(0, 1, weight=-9), Statement(0, 2, weight=-9), Statement(1, 2, weight=4)]
    passes = calls_of(monkeypatch, stitching, "_improved")
    assert solve(statements, range(65), effort=0.1).loss == 0
    assert len(passes) == 2
