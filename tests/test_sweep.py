import math
import multiprocessing
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import pcdmx
from pcdmx import ConvergenceWarning, sweep
from pcdmx._montecarlo import diagonal as bridge

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def cases():
    generator = np.random.default_rng(1)
    sampled = {"t": 0.2, "n": 3, "delta": 0.5, "samples": 20000}
    return [
        sampled | {"rng": generator},
        {"t": 0.2, "n": 2, "method": "legacy", "charges": (1, -1), "samples": 10**5},  # overflows
        {"t": 2, "n": math.inf, "delta": 0.5},
        sampled | {"rng": generator},
    ]


def outcomes(executor):
    with pytest.warns(RuntimeWarning, match="case 1 failed with ValueError.*overflow"):
        found = sweep(cases(), executor=executor)
    assert isinstance(found.pop(1), ValueError)
    return [table.action.tobytes() for table in found]


@pytest.fixture(scope="module")
def expected():
    return [pcdmx.tabulate(**case).action.tobytes() for case in cases() if "method" not in case]


def test_no_executor_and_threads_give_tabulates_bits(expected):
    assert outcomes(None) == expected
    with ThreadPoolExecutor(3) as pool:
        assert outcomes(pool) == expected


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_process_pool_gives_the_same_bits(start, expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
        assert outcomes(pool) == expected


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_cluster_gives_the_same_bits(expected, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        assert outcomes(client.get_executor()) == expected


def test_workers_keep_to_one_thread_unless_told(monkeypatch):
    seen = []
    solve = bridge.solve

    def watched(request, options):
        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        seen.append((options.threads, blas))
        return solve(request, options)

    monkeypatch.setattr(bridge, "solve", watched)
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with ThreadPoolExecutor(1) as pool:
        sweep([{"t": 1, "n": 1}, {"t": 1, "n": 1, "threads": 3}], executor=pool)
    assert seen == [(1, {1}), (3, {1})]


def test_bad_cases_are_named_and_the_others_kept(tmp_path):
    good = {"t": 0.2, "n": 1, "checkpoint": tmp_path / "run"}
    with pytest.warns(RuntimeWarning, match="case 0.*did you mean 'radius'.*case 2.*earlier case"):
        found = sweep([{"t": 0.2, "n": 1, "raduis": 2}, good, good, {"n": 1}, 7])
    assert list(map(type, found)) == [ValueError, pcdmx.Table, ValueError, TypeError, TypeError]


def test_shortfall_in_a_worker_is_told_here():
    case = {"t": 0.2, "n": 4, "max_seconds": 1e-9}
    with ProcessPoolExecutor(1) as pool, pytest.warns(ConvergenceWarning, match="in case 0"):
        assert not sweep([case], executor=pool)[0].converged


def test_ctrl_c_cancels_what_has_not_started():
    futures = []

    class Interrupted(Future):
        def result(self):
            raise KeyboardInterrupt

    class Queue:
        def submit(self, *_):
            futures.append(Interrupted())
            return futures[-1]

    with pytest.raises(KeyboardInterrupt):
        sweep([{"t": 1, "n": 1}] * 2, executor=Queue())
    assert [future.cancelled() for future in futures] == [True, True]


@pytest.mark.parametrize("arguments", [{"cases": {"t": 1}}, {"cases": [], "executor": 4}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(TypeError, match=f"{list(arguments)[-1]}="):
        sweep(**arguments)


def test_a_tables_own_parameters_are_a_case():
    tables = sweep(case for case in cases() if "method" not in case)
    tables.append(pcdmx.tabulate(0.4, 2, method="legacy", delta=1, samples=1000))
    for first, again in zip(tables, sweep(table.parameters for table in tables), strict=True):
        assert again.action.tobytes() == first.action.tobytes()
        assert again.parameters == first.parameters


def test_ctrl_c_stops_a_case_that_runs_on_another_thread(monkeypatch):
    started = threading.Event()
    solve, result = bridge.solve, Future.result

    def interrupted(future):
        monkeypatch.setattr(Future, "result", result)
        assert started.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(bridge, "solve", lambda *call: started.set() or solve(*call))
    monkeypatch.setattr(Future, "result", interrupted)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            sweep([{"t": 0.2, "n": 7, "samples": 10**14, "max_seconds": 60}], executor=pool)
        assert pool.submit(str, "free").result(30) == "free"
