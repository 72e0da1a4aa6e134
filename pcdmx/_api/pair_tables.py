"""The exact tables of a simulation: those handed in, checked, and those that it makes."""

import hashlib
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pcdmx._api.load import load
from pcdmx._api.tabulate import solved
from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._results.table import Table
from pcdmx._running import Options

_TABLE_TOL = 1e-5


def make_table(system: System, tau: float, options: Options) -> Table:
    running = Options.checked(options.threads, progress=options.progress)
    return solved(Request.checked(system, tau, math.inf, tol=_TABLE_TOL, options=running), running)


def checked_tables(given: Any, mixture: Mixture) -> tuple[Table, ...]:
    """The caller's tables, each of which must serve a pair of this very simulation."""
    if isinstance(given, Table | str | os.PathLike):
        given = [given]
    entries = given.values() if isinstance(given, Mapping) else given
    if not isinstance(entries, Iterable):
        raise TypeError(f"tables={given!r} must be a list of tables, or of their files")
    tables: list[Table] = []
    for index, entry in enumerate(entries):
        table = load(entry) if isinstance(entry, str | os.PathLike) else entry
        if not isinstance(table, Table):
            raise TypeError(f"tables holds {entry!r}; each entry must be a Table or a path")
        if fault := _fault(table, mixture, tables):
            raise ValueError(f"tables[{index}] {fault}")
        tables.append(table)
    return tuple(tables)


def table_for(system: System, tables: Iterable[Table]) -> Table | None:
    def identity(keywords: Mapping[str, Any]) -> list[float]:
        return [*sorted(keywords["masses"]), math.prod(keywords["charges"])]

    wanted = identity(system.keywords())
    return next((t for t in tables if all(map(_same, identity(t.parameters), wanted))), None)


def digest(table: Table) -> str:
    return hashlib.sha256(table.theta.tobytes() + table.action.tobytes()).hexdigest()


def _fault(table: Table, mixture: Mixture, earlier: list[Table]) -> str:
    p = table.parameters
    if not math.isinf(p["n"]):
        return f"has n={p['n']}; the action needs exact tables, made with n=inf"
    if not _same(p["t"], mixture.tau):
        return f"was made for t={p['t']}, but the timestep t / slices is {mixture.tau}"
    if not _same(p["radius"], mixture.radius):
        return f"was made for radius={p['radius']}, not {mixture.radius}"
    if p["potential"] != mixture.potential:
        return f"was made for potential={p['potential']!r}, not {mixture.potential!r}"
    served = [s for s in map(mixture.system, mixture.pairs) if table_for(s, [table])]
    if not served:
        return f"was made for masses={p['masses']} and charges={p['charges']}, which no pair has"
    if table_for(served[0], earlier):
        return "is a second table for the same pair; give one"
    spline = _spline(table)
    rows = np.unique(table.theta)
    if not spline.covers_sphere or spline.doubts((rows[1:] + rows[:-1]) / 2):
        return "does not cover the sphere densely enough; tabulate it on the default grid"
    return ""


def _spline(table: Table) -> Interpolant:
    return Interpolant(table.theta, table.action, table.parameters)


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9)
