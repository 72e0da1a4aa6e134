"""One run on two one-thread Dask workers of this machine, against two threads."""

import pickle
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from distributed import Client, LocalCluster
from reference import PROTON
from timing import timed

import pcdmx

PLASMA = {"species": [(1, -1, 8), (PROTON, 1, 8)], "t": 1, "slices": 32, "radius": 3, "rng": 1}


class Metered:
    def __init__(self, executor: Executor) -> None:
        self.executor, self.tasks, self.sent = executor, 0, 0

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        self.tasks, self.sent = self.tasks + 1, self.sent + len(pickle.dumps(task))
        return self.executor.submit(function, task)


def main(seconds: float = 60) -> None:
    tables = pcdmx.simulate(**PLASMA, sweeps=100, warmup=40, chains=8).tables
    trial, _ = timed(pcdmx.simulate, **PLASMA, tables=tables, sweeps=60, warmup=40, threads=2)
    sweeps = round(80 * seconds / trial)
    arguments = PLASMA | {"tables": tables, "sweeps": sweeps, "warmup": sweeps // 4}
    on_threads, expected = timed(pcdmx.simulate, **arguments, threads=2)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **local) as cluster,
        Client(cluster) as client,
    ):
        short = Metered(client.get_executor())
        pcdmx.simulate(**arguments | {"sweeps": 64, "warmup": 4}, executor=short)  # for the imports
        metered = Metered(client.get_executor())
        on_workers, run = timed(pcdmx.simulate, **arguments, executor=metered)
    print(
        f"{sweeps} sweeps: {on_threads:.1f} s on threads and {on_workers:.1f} s on workers, "
        f"{on_workers / on_threads - 1:+.0%} (target 15%); same bits: "
        f"{run.paths.tobytes() == expected.paths.tobytes() and run.energy == expected.energy}"
    )
    print(f"Sent: {metered.sent / 1e6:.0f} MB in {metered.tasks} tasks, warm-up included")
    print(f"For 64 sweeps after 4: {short.sent / 1e6:.0f} MB in {short.tasks} tasks")


if __name__ == "__main__":
    main(float(sys.argv[1]))
