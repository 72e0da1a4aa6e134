"""Simulations on executors: shared chains, and sweeps."""

import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pcdmx
from pcdmx import ConvergenceWarning, Species, simulate, sweep
from pcdmx._api import pair_tables
from pcdmx._api import sweep as sweeping
from pcdmx._running import checkpoints
from pcdmx._simulation import workers

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")

# With a user's potential, field and observer, and a last group that is not full.
OWN = """dict(
    species=[(1, 0, 3, "", "bose")], t=0.5, slices=4, sweeps=300, warmup=40, chains=20, rng=1,
    action="primitive", potential=lambda d: 2 / (1 + d * d), field=lambda r: r[..., 2],
    observe={"z": lambda paths, permutation: paths[:, 0, 0, 2] + permutation[:, 0]},
)"""


def bits(run):
    arrays = [run.paths, run.observed.get("z", ()), *run._evidence.values(), *run.traces.values()]
    return str(run), [np.asarray(array).tobytes() for array in arrays]


class Counting:
    """Passes tasks on to an executor, or else runs each here through a pickle."""

    def __init__(self, executor=None, before=lambda task: None):
        self.executor, self.before, self.sweeps, self.sent = executor, before, 0, 0

    def submit(self, function, task):
        self.before(task)
        self.sweeps += (task.end - int(task.state["done"])) * (task.groups.start == 0)
        if self.executor:
            return self.executor.submit(function, task)
        self.sent += len(data := pickle.dumps(task))
        future = Future()
        future.set_result(function(pickle.loads(data)))
        return future


@pytest.fixture(scope="module")
def expected():
    return bits(simulate(**eval(OWN)))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    local["local_directory"] = tmp_path_factory.mktemp("dask")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as own,
    ):
        yield own


def test_threads_give_the_same_bits(expected):
    with ThreadPoolExecutor(2) as pool:
        assert bits(simulate(**eval(OWN), executor=pool)) == expected


def test_processes_need_no_function_but_the_observers():
    arguments = eval(OWN) | {"observe": None, "action": "pair", "sweeps": 100, "warmup": None}
    alone = simulate(**arguments)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert bits(simulate(**arguments, tables=alone.tables, executor=pool)) == bits(alone)
        (swept,) = sweep([arguments | {"tables": alone.tables}], executor=pool)
        with pytest.raises(TypeError, match=r"observe\['z'\] cannot be pickled"):
            simulate(**eval(OWN), executor=pool)
    assert bits(swept) == bits(alone)
    assert swept.parameters == alone.parameters


def test_dask_gives_the_same_bits_though_a_worker_is_killed(client, expected):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_one(task):
        if task.state["done"] > 150 and task.groups.start == 2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    executor = Counting(client.get_executor(), kill_one)
    assert bits(simulate(**eval(OWN), executor=executor)) == expected
    assert not victims


def test_killed_client_loses_no_finished_work(client, expected, tmp_path):
    path = tmp_path / "run.npz"
    code = f"""
import os, time, distributed, pcdmx
executor = distributed.Client({client.scheduler.address!r}).get_executor()
class Doomed:
    def submit(self, function, task):
        if task.state["done"] > 200:
            os.kill(os.getpid(), 9)
        if task.state["done"] > 182 and task.groups.start == 0:
            time.sleep(1)  # which makes a checkpoint due
        return executor.submit(function, task)
pcdmx.simulate(**{OWN}, executor=Doomed(), checkpoint={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-P", "-c", code], timeout=120).returncode == -9
    done = int(checkpoints.stored(path, {}).state["done"])
    executor = Counting(client.get_executor())
    assert bits(simulate(**eval(OWN), executor=executor, checkpoint=path)) == expected
    assert done > 200
    assert executor.sweeps < 200  # some may be sent twice, to a worker that lacked the tables


def test_dask_sweeps_simulations(client, expected):
    found = sweep([eval(OWN), {"t": 0.2, "n": 1}], executor=client.get_executor())
    assert bits(found[0]) == expected
    assert isinstance(found[1], pcdmx.Table)


def test_data_sent_does_not_grow_with_the_sweeps():
    short, long = Counting(), Counting()
    arguments = {"species": [(1, 0, 2)], "t": 1, "slices": 2, "warmup": 100, "chains": 16, "rng": 1}
    simulate(**arguments, sweeps=160, executor=short)
    simulate(**arguments, sweeps=8000, executor=long)
    assert long.sweeps == 8100
    assert long.sent < 1.001 * short.sent


def test_worker_that_lacks_the_tables_asks_for_them():
    arguments = eval(OWN) | {"observe": None, "sweeps": 100}
    forgetful = Counting(before=lambda task: workers._kept.clear())
    assert bits(simulate(**arguments, executor=forgetful)) == bits(simulate(**arguments))


def test_time_limit_holds_when_no_worker_answers():
    class Silent:
        def submit(self, *_):
            return Future()

    began = time.monotonic()
    with pytest.warns(ConvergenceWarning, match="max_seconds=1 ran out"):
        run = simulate([(1, 0, 2)], 1, 2, executor=Silent(), max_seconds=1)
    assert math.isnan(run.energy)
    assert time.monotonic() - began < 30


def test_sweep_makes_a_shared_table_once_and_shows_its_progress(monkeypatch, capsys):
    made, solved = [], pair_tables.solved
    for module in (pair_tables, sweeping):
        monkeypatch.setattr(module, "solved", lambda *call: made.append(call[0].t) or solved(*call))
    common = {
        "species": [Species(1, 1, 2)],
        "action": "table",
        "sweeps": 100,
        "chains": 8,
        "rng": 1,
    }
    cases = [common | {"t": t, "slices": n} for t, n in ((0.25, 2), (0.5, 4), (0.5, 2))]
    with ThreadPoolExecutor(2) as pool:
        runs = sweep(cases, executor=pool, progress=True)
    assert sorted(made) == [0.125, 0.25]
    assert "sweep" in capsys.readouterr().err
    assert bits(runs[1]) == bits(simulate(**cases[1]))


def test_bad_simulations_are_named_before_any_work():
    good = {"species": [(1, 0, 2)], "t": 1, "slices": 2, "sweeps": 100, "rng": 1}
    with pytest.warns(RuntimeWarning, match="case 0.*did you mean 'slices'.*case 2.*sweeps=1"):
        found = sweep([good | {"slice": 2}, good, good | {"sweeps": 1}])
    assert list(map(type, found)) == [ValueError, pcdmx.Simulation, ValueError]
    with pytest.raises(TypeError, match="executor=4"):
        simulate(**good, executor=4)
