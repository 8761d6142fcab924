"""Progress, silence, time limits, Ctrl-C and start-up, some of them in processes of their own."""

import os
import random
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from causallearn_sigma import sigma_cd, solve
from causallearn_sigma.support import runtime

from .. import reference
from ..examples import collider_table, noisy_statements

ENDLESS = noisy_statements(0, 8, wrong=0.45)
STAGES = {
    "search": {"prove": "none", "effort": 1e6},
    "branch": {"solver": "search", "prove": "all", "effort": 1e-4},
    "clingo": {"solver": "asp", "prove": "all", "effort": 1e-4},
    "two jobs": {"prove": "none", "effort": 1e6, "n_jobs": 2},
}


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_bar_on_long_work_and_silence_on_request(capfd, monkeypatch):
    monkeypatch.setattr(runtime, "BAR_DELAY_SECONDS", 0)
    sigma_cd(collider_table(), show_progress=False, solver="asp")
    assert capfd.readouterr() == ("", "")
    sigma_cd(collider_table(), verbose=True)
    out, err = capfd.readouterr()
    assert not out
    assert all(word in err for word in ("Testing", "Searching", "Proving", "ran 24 residual tests"))


@pytest.mark.parametrize("stage", STAGES)
def test_a_time_limit_ends_endless_work_with_an_unproved_answer(stage):
    result = solve(ENDLESS, range(8), time_limit=0.7, **STAGES[stage])
    assert not result.optimal
    assert set(result.edge_table["status"]) <= {"estimate", "unstable"}
    assert result.loss == pytest.approx(reference.loss(result.best_graph, ENDLESS))


def test_a_search_that_time_shortens_still_gives_estimates():
    result = sigma_cd(collider_table(), alpha=0.01, prove="none", effort=1e9, time_limit=3)
    assert str(result.edges[-1]) == "c --> d"
    assert "estimate" in set(result.edge_table["status"])


def test_no_time_at_all_claims_nothing():
    for result in (
        solve(ENDLESS, range(8), time_limit=1e-9),
        sigma_cd(collider_table(), time_limit=1e-9),
    ):
        assert (result.optimal, result.exact) == (False, False)
        assert set(result.edge_table["status"]) == {"unstable"}
        assert np.isfinite(result.edge_table["confidence"]).all()
        assert not result.to_networkx().edges


def test_tests_cut_short_prove_nothing():
    def slow(data):
        return lambda x, y, given: time.sleep(0.1) or 0.5

    result = sigma_cd(collider_table(), slow, time_limit=1)
    assert len(result.statements) < 24
    assert not result.optimal
    assert not result.refit(time_limit=None).optimal
    assert "cut the tests short" in str(result)


@pytest.mark.parametrize("stage", STAGES)
def test_ctrl_c_ends_endless_work_and_leaves_the_solver_usable(stage):
    solve([], "ab")
    threading.Timer(1.0, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve(ENDLESS, range(8), **STAGES[stage])
    assert solve(noisy_statements(0, 3), range(3), solver=STAGES[stage].get("solver", "auto")).exact


def test_global_random_state_is_left_alone():
    np.random.seed(1)
    random.seed(1)
    sigma_cd(collider_table())._repr_html_()
    assert np.random.random() == np.random.RandomState(1).random()
    assert random.random() == random.Random(1).random()


def test_importing_is_light_and_still_registers_the_tests():
    python(
        """
import sys, causallearn_sigma
assert not {"numba", "clingo", "matplotlib", "causallearn.utils.cit"} & set(sys.modules)
from causallearn.utils.cit import CIT
import numpy
assert type(CIT(numpy.eye(9), "rank_fisherz")) is causallearn_sigma.RankFisherZ
"""
    )
    python("import causallearn_sigma; causallearn_sigma.SigmaOracle")
    python(
        "from causallearn.utils.cit import CIT; import causallearn_sigma, numpy; "
        "CIT(numpy.eye(9), 'rank_fisherz')"
    )


def test_a_program_without_a_console(monkeypatch):
    monkeypatch.setattr(runtime, "BAR_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert sigma_cd(collider_table(), verbose=True).exact


def test_joblibs_multiprocessing_backend():
    # In a process of its own, because forking beside other tests' workers can hang them.
    code = """
import joblib, causallearn_sigma as cs
table = cs.random_mscm(5, seed=0).sample(200, seed=0)
if __name__ == "__main__":
    with joblib.parallel_config(backend="multiprocessing"):
        assert cs.sigma_cd(table, n_jobs=2).edge_table.equals(cs.sigma_cd(table).edge_table)
"""
    python(code)


def test_a_disabled_compiler_is_named():
    code = "import pytest, causallearn_sigma as cs\n"
    code += "with pytest.raises(RuntimeError, match='Unset.*NUMBA_DISABLE_JIT'): cs.solve([], 'ab')"
    python(code, NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_oversized_requests_are_refused_within_two_gigabytes():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import numpy as np, pytest, causallearn_sigma as cs
data = np.random.default_rng(0).normal(size=(100, 20_000))
for table, options in [
    (data, {}),
    (data[:, :60], {"depth": -1}),
    (data[:, :60], {"depth": 2}),
    (data[:, :5], {"selection": 10**9}),
    (np.hsplit(data, 200), {"targets": [[]] * 200, "alpha": 0.01, "depth": 1}),
    (data[:, :30], {"indep_test": "fisherz", "depth": 2, "solver": "asp"}),
]:
    with pytest.raises(ValueError, match="limit"):
        cs.sigma_cd(table, **options)
"""
    python(code, OPENBLAS_NUM_THREADS="1")
