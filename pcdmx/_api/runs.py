"""Lists of runs: what they must share, and `scalars`, their table."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from pcdmx._api.load import load
from pcdmx._formats import run_layout
from pcdmx._results import run_record
from pcdmx._results.simulation import Simulation
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike

# Parameters that say how a system was sampled, or what its parts are called.
INCIDENTAL = ("sweeps", "warmup", "chains", "rng", "version", "simd", "names", "features")
_LISTED = ("t", "slices", "radius", "action", "sweeps", "chains")


@default_errstate
def scalars(runs: Iterable[Simulation | PathLike | Exception]) -> dict[str, list[Any]]:
    """Some runs' scalars and errors, as columns: `pandas.DataFrame(pcdmx.scalars(runs))`.

    Parameters
    ----------
    runs
        Runs or their files, one for each row. An exception, which `sweep` leaves for a case that
        failed, gives a row of NaN.

    Returns
    -------
    dict
        By name: "t", "slices", "radius", "action", "sweeps", "chains", "particles", "timestep",
        "nodes" and "converged"; each scalar member and its error; the condensate fraction of each
        kind of boson; and each scalar in `observed`. A run that lacks one has NaN.

    Examples
    --------
    >>> runs = [pcdmx.simulate([(1, 0, 2)], t, 2, sweeps=100, rng=1) for t in (0.1, 0.2)]
    >>> table = pcdmx.scalars(runs)
    >>> table["t"], [round(energy) for energy in table["energy"]]
    ([0.1, 0.2], [20, 10])
    """
    rows = [
        {"converged": False} if isinstance(run, Exception) else _row(_run(run, index))
        for index, run in enumerate(_listed(runs))
    ]
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    return {name: [row.get(name, math.nan) for row in rows] for name in names}


def checked_runs(runs: Any) -> list[Simulation]:
    return [_run(run, index) for index, run in enumerate(_listed(runs))]


def check_alike(runs: list[Simulation], may_differ: Collection[str] = ()) -> None:
    """Refuse runs of different systems. A function is known by its values, where they were kept."""
    known = all(run._evidence for run in runs)
    first, *others = (_system(run, known) for run in runs)
    for index, other in enumerate(others, 1):
        for name in first | other:
            if name in (*INCIDENTAL, *may_differ) or first.get(name) == other.get(name):
                continue
            if name == "functions":
                raise ValueError(f"runs[0] and runs[{index}] differ in their potential or field")
            raise ValueError(
                f"runs[0] and runs[{index}] differ: they have {name}={first.get(name)!r} and "
                f"{name}={other.get(name)!r}"
            )


def check_independent(runs: Mapping[int, Simulation]) -> None:
    """A seed gives the same first chains, however many follow."""
    owners: dict[int, int] = {}
    for index, run in runs.items():
        for seed in seeds_of(run):
            if owners.setdefault(seed, index) != index:
                raise ValueError(
                    f"runs[{owners[seed]}] and runs[{index}] share chains, since both have the "
                    f"seed rng={seed}; give each run its own, or none"
                )


def seeds_of(run: Simulation) -> tuple[int, ...]:
    """A combined run has several."""
    seeds = run.parameters["rng"]
    return seeds if isinstance(seeds, tuple) else (seeds,)


def _listed(runs: Any) -> list[Any]:
    if isinstance(runs, str | Mapping) or not isinstance(runs, Iterable):
        raise TypeError(f"runs={runs!r} must be a list of runs, or of their files")
    return list(runs)


def _run(given: Any, index: int) -> Simulation:
    run = load(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(run, Simulation):
        raise TypeError(f"runs[{index}] is {run!r}, and not a simulation")
    return run


def _system(run: Simulation, by_values: bool) -> dict[str, Any]:
    header = run_record.header_of(run)
    header["core"] = header["core"] or None
    if by_values:  # and so not by name
        header["functions"] = run._evidence["fingerprint"].tolist()
        header |= {"potential": run_layout.unnamed(header["potential"]), "field": None}
    return header


def _row(run: Simulation) -> dict[str, Any]:
    p = run.parameters
    row = {name: p[name] for name in _LISTED} | {
        "particles": sum(kind.count for kind in run.species),
        "timestep": p["t"] / p["slices"],
        "nodes": run.nodes,
        "converged": run.converged,
        **{name: getattr(run, name) for name in run_layout.SCALARS},
    }
    more = {}
    for index, kind in enumerate(run.species):
        if kind.statistics == "bose":
            name = "condensate_fraction" + f"_{kind.name or index}" * (len(run.species) > 1)
            more[name] = run.condensate_fraction[index], run.condensate_fraction_error[index]
    for name, (mean, error) in run.observed.items():
        if np.ndim(mean) == 0:
            more[f"observed_{name}" if name in row else name] = mean, error
    for name, (mean, error) in more.items():
        row |= {name: float(mean), f"{name}_error": float(error)}
    return row
