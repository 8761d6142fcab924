"""The answer is the same for any number of workers, here or on a cluster."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import dask
import pandas as pd
import pytest
from causallearn.utils.cit import CIT
from distributed import Client, KilledWorker, LocalCluster
from joblib import parallel_config

from causallearn_sigma import Statement, bootstrap, load, random_mscm, sigma_cd, solve
from causallearn_sigma.support import threads
from causallearn_sigma.support.runtime import Runtime, TaskControl

from ..benchmarks import families
from ..examples import collider_table, noisy_statements
from ..solvers.test_parts import system
from ..solvers.test_windows import SYSTEM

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


@cache
def on_one_core(name):
    return CALLS[name]()


@pytest.mark.parametrize("name", CALLS)
def test_two_jobs(name):
    assert_identical(on_one_core(name), CALLS[name](n_jobs=2))


def test_long_columns_give_the_same_answer_on_two_threads(monkeypatch):
    _, cells = families.wide_screen(0, 20, rows=400)
    call = partial(sigma_cd, cells, regime="gene", control="none", effort=0.05, prove="none")
    alone, pools = call(), []
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        threads,
        "ThreadPoolExecutor",
        lambda count: pools.append(count) or ThreadPoolExecutor(count),
    )
    shared = call(n_jobs=2)
    assert set(pools) == {2}
    assert alone.statements == shared.statements
    pd.testing.assert_frame_equal(alone.probabilities, shared.probabilities, check_exact=True)


def test_no_number_of_jobs_leaves_it_to_joblib(tmp_path):
    def threads_used():
        tasks = [()] * 8
        return set(Runtime(n_jobs=None).map(lambda _: threading.get_ident(), tasks, TaskControl()))

    assert threads_used() == {threading.get_ident()}
    with parallel_config(n_jobs=2):
        assert threading.get_ident() not in threads_used()
        CALLS["proofs"](n_jobs=None).save(tmp_path / "result.json")
    assert_identical(on_one_core("proofs"), load(tmp_path / "result.json").refit())


def test_a_p_of_zero_weighs_the_same_in_other_processes():
    call = partial(sigma_cd, collider_table(), lambda data: lambda x, y, given: 0.0, 0.05, 0)
    with parallel_config(backend="loky"):
        assert {s.weight for s in call(n_jobs=2).statements} == {-33.048}


def test_two_jobs_resample_alike():
    one, two = (bootstrap(collider_table(60), resamples=6, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table)
    assert one.table["ruled_out"].nunique() > 2


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    local["local_directory"] = tmp_path_factory.mktemp("dask")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def on_dask(client):
    client.wait_for_workers(2)
    with parallel_config(backend="dask"):
        yield


def wait_until(condition):
    """The limit only keeps a failure from hanging."""
    limit = time.time() + 120
    while not condition():
        assert time.time() < limit
        time.sleep(0.05)


def busy_workers(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())


@pytest.mark.usefixtures("on_dask")
@pytest.mark.parametrize("name", CALLS)
def test_a_dask_cluster(name):
    assert_identical(on_one_core(name), CALLS[name](n_jobs=-1))


@pytest.mark.usefixtures("on_dask")
@pytest.mark.parametrize("name", ["search", "windows"])
def test_ctrl_c_frees_the_clusters_workers(name, client):
    size = {"search": 8, "windows": 65}[name]
    statements = noisy_statements(0, 8, wrong=0.45)
    statements += [Statement(v, v + 1, weight=-1) for v in range(7, size - 1)]

    def interrupt():
        wait_until(lambda: busy_workers(client) == 2)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        solve(statements, range(size), prove="none", effort=1e6, n_jobs=-1)
    wait_until(lambda: not busy_workers(client))


class NeedsTwoArguments(Exception):
    """Like many libraries' errors, it cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


@pytest.mark.usefixtures("on_dask")
@pytest.mark.parametrize(
    "error", [partial(KeyError, "no luck"), partial(NeedsTwoArguments, "no", "luck")]
)
def test_an_error_on_the_cluster_comes_back_and_stops_the_other_tasks(error, client):
    def endless_or_failing(fails, control):
        while not (fails or control.expired):
            time.sleep(0.01)
        raise error()

    with pytest.raises(Exception, match="no luck"):
        list(Runtime(n_jobs=-1).map(endless_or_failing, [(k,) for k in range(6)], TaskControl()))
    wait_until(lambda: not busy_workers(client))


@pytest.mark.usefixtures("on_dask")
def test_a_cluster_that_loses_a_worker(tmp_path, client):
    home, fuse = os.getpid(), tmp_path / "fuse"

    def fatal_once(data):
        if os.getpid() != home:
            try:
                fuse.touch(exist_ok=False)
            except FileExistsError:
                return CIT(data)
            os.kill(os.getpid(), signal.SIGKILL)
        return CIT(data)

    resample = partial(bootstrap, collider_table(60), fatal_once, resamples=8)
    before = set(client.run(os.getpid).values())
    pd.testing.assert_frame_equal(resample(n_jobs=-1).table, resample().table)
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1


@pytest.mark.usefixtures("on_dask")
def test_a_task_that_kills_every_worker_is_an_error():
    def fatal(control):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(KilledWorker):
        list(Runtime(n_jobs=-1).map(fatal, [()], TaskControl()))
