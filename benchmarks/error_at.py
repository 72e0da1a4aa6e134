"""Hold `Table.error_at` to the truth, over many systems and grids.

Each system is solved once, on all the grids' angles and the probes together. The tables are cut
from that solution, so the miss at the probes is that of interpolation alone.
"""

import dataclasses
import math
import sys
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

import pcdmx

INF = math.inf
HYDROGEN = {"masses": (1, INF), "charges": (1, -1)}
SYSTEMS = [
    (0.2, INF, {}),
    (0.01, INF, {}),
    (3, INF, {"potential": "chord"}),
    (0.5, INF, HYDROGEN),
    (2, INF, HYDROGEN | {"radius": 4}),
    (0.3, INF, {"charges": (3, 3)}),
    (1, INF, {"charges": (5, 5)}),
    (0.3, INF, {"charges": (3, -3)}),
    (0.2, INF, {"potential": "log-tan"}),
    (0.2, INF, {"potential": "log-sin", "charges": (1, -1)}),
    (0.1, INF, {"potential": lambda d: 3 * np.exp(-(((d - 1.3) / 0.2) ** 2))}),
    (0.2, INF, {"core": 0.2, "charges": (0, 0)}),
    (0.5, INF, HYDROGEN | {"core": 0.05}),
    (0.05, INF, {"core": 0.6}),
    (0.2, 1, {}),
    (0.2, 2, {}),
    (0.2, 7, {"potential": "log-tan"}),
    (0.2, 64, {}),
    (0.01, 4, {"masses": (1836, 1836)}),
    (0.2, 8, {"core": 0.2, "charges": (1, -1)}),
    (0.2, 4, {"model": "chart"}),
    (0.2, 3, {"model": "listing"}),
    (0.2, 4, {"model": "square"}),
]


def grids() -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    yield from (np.arange(step, math.pi, step) for step in (0.03, 0.09, 0.21, 0.51, 0.99, 1.5))
    yield from (np.linspace(0, math.pi, count) for count in (2, 3, 4, 5, 7, 13, 25, 49))
    yield from (np.geomspace(1e-3, math.pi, count) for count in (5, 9, 17))
    yield from (rng.uniform(0, math.pi, count) for count in (1, 2, 3, 4, 5, 6, 8, 12, 20))
    yield from (rng.uniform(0, 0.5, count) for count in (2, 3, 5, 9))


def cut(table: pcdmx.Table, angles: np.ndarray) -> pcdmx.Table:
    rows = np.searchsorted(table.theta, angles)
    columns = {k: v[rows] for k, v in vars(table).items() if isinstance(v, np.ndarray)}
    parameters = {**table.parameters, "theta": tuple(angles)}
    return dataclasses.replace(table, **columns, parameters=parameters)


def shares(table: pcdmx.Table, truth: pcdmx.Table) -> np.ndarray:
    """The true miss over the claimed error, wherever that is finite and not zero."""
    claimed = table.error_at(truth.distance)
    seen = np.isfinite(claimed) & np.isfinite(truth.action)
    miss = np.abs(table(truth.distance[seen]) - truth.action[seen])
    noise = truth.error[seen] * (1 if truth.samples is None else 3)
    return miss / (claimed[seen] + noise + 1e-14)


def main(chosen: Sequence[int] = ()) -> None:
    warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
    close = np.geomspace(1e-4, 0.1, 12)
    angles = np.unique(np.concatenate([*grids(), close, math.pi - close]))
    for t, n, system in [SYSTEMS[index] for index in chosen] or SYSTEMS:
        effort = {} if n == INF else {"samples": 8192, "rng": 0}
        truth = pcdmx.tabulate(t, n, theta=angles, threads=1, **system, **effort)
        found = [shares(cut(truth, grid), truth).max(initial=0) for grid in grids()]
        line = f"t={t} n={n} {system}\n    miss / error_at: worst {max(found):.2f} (target 1) "
        line += f"on grid {np.argmax(found)}, median {np.median(found):.2f}"
        if n == INF:
            default = pcdmx.tabulate(t, n, threads=1, **system)
            line += f"; default grid {shares(default, truth).max():.2f}"
            line += f", error_at up to {default.error_at(truth.distance).max():.1e} (tol 1e-6)"
        print(line, flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]])
