"""The answer is the same for any number of workers, here or on a cluster."""

import os
import signal
from functools import partial

import pandas as pd
import pytest
from causallearn.utils.cit import CIT
from distributed import Client, LocalCluster
from joblib import parallel_config

from causallearn_sigma import bootstrap, random_mscm, sigma_cd, solve

from .examples import collider_table, noisy_statements
from .solvers.test_parts import system
from .solvers.test_windows import SYSTEM

CALLS = {
    "search": partial(sigma_cd, random_mscm(12, 2, 0.12, seed=0).sample(500, seed=0), effort=0.003),
    "proofs": partial(solve, noisy_statements(3, 5), range(5), prove="all", effort=0.001),
    "long proof": partial(solve, noisy_statements(1, 6, wrong=0.1), range(6), effort=0.05),
    "budget": partial(solve, noisy_statements(1, 5, wrong=0.08), range(5), effort=3e-4),
    "parts": partial(solve, system(0)[1], range(16), prove="none", effort=0.1),
    "windows": partial(sigma_cd, SYSTEM.sample(300, seed=0), effort=0.05),
    "tests": partial(sigma_cd, collider_table(80), "rcit", num_f=10),
}


def assert_identical(first, second):
    assert (first.best_graph, first.statements) == (second.best_graph, second.statements)
    pd.testing.assert_frame_equal(first.edge_table, second.edge_table)


@pytest.mark.parametrize("name", CALLS)
def test_two_jobs(name):
    assert_identical(CALLS[name](), CALLS[name](n_jobs=2))


def test_a_p_of_zero_weighs_the_same_in_other_processes():
    call = partial(sigma_cd, collider_table(), lambda data: lambda x, y, given: 0.0, 0.05, 0)
    with parallel_config(backend="loky"):
        assert {s.weight for s in call(n_jobs=2).statements} == {-33.048}


def test_two_jobs_resample_alike():
    one, two = (bootstrap(collider_table(60), resamples=6, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table)
    assert one.table["ruled_out"].nunique() > 2


def workers(client):
    return set(client.run(os.getpid).values())


def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    home, fuse = os.getpid(), tmp_path / "fuse"

    def fatal_once(data):
        if os.getpid() != home:
            (tmp_path / f"ran-{os.getpid()}").touch()
            try:
                fuse.touch(exist_ok=False)
            except FileExistsError:
                return CIT(data)
            os.kill(os.getpid(), signal.SIGKILL)
        return CIT(data)

    expected = {name: call() for name, call in CALLS.items()}
    resample = partial(bootstrap, collider_table(60), resamples=8)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        before = workers(client)
        for name, call in CALLS.items():
            assert_identical(expected[name], call(n_jobs=-1))
        fuse.touch()
        alone = resample(fatal_once)
        fuse.unlink()
        survived = resample(fatal_once, n_jobs=-1)
        client.wait_for_workers(2)
        assert len(before - workers(client)) == 1
    pd.testing.assert_frame_equal(survived.table, alone.table)
