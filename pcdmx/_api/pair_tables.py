"""Each pair's action for one slice, u(theta), and its rate tau du/dtau."""

import hashlib
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdmx._arguments import Floats
from pcdmx._interpolation import Interpolant, exact_spline
from pcdmx._native.octave_table import angle_table, octave_table
from pcdmx._result import problem_at
from pcdmx._running import Options
from pcdmx._simulation.mixture import Mixture
from pcdmx._system import System
from pcdmx._table import Table, load
from pcdmx._tabulate import checked_call, solved

_TABLE_TOL = 1e-5
_TOLERATED = 1e-3  # error in a table, where pairs are ever found
_NEVER_FOUND = 25.0  # an action this far above the least


@dataclass(frozen=True)
class PairAction:
    """Two octave tables, by the haversine."""

    action: Floats
    rate: Floats
    problems: tuple[str, ...] = ()


def check_primitive(mixture: Mixture) -> None:
    for system in map(mixture.system, mixture.pairs):
        if system.singular_power(mixture.tau) >= 2:
            raise ValueError(
                f"with action='primitive', charges={system.charges} collapse onto the potential's "
                "singularity; use action='table', or a hard core or more slices where they help"
            )


def primitive_action(system: System, tau: float) -> PairAction:
    def action(haversine: Floats, rest: Floats) -> Floats:
        angle = 2 * np.arcsin(np.sqrt(np.minimum(haversine, rest)))  # from the nearer pole
        near = system.potential(np.maximum(angle, system.core_angle / 2))
        return tau * np.where(haversine < rest, near, system.potential.from_antipode(angle))

    table = octave_table(action)
    return PairAction(table, table)


def table_action(table: Table) -> PairAction:
    """The end-point approximation: a link has the mean of the diagonal P at its two ends."""
    assert table.action_dt is not None
    theta, first = np.unique(table.theta, return_index=True)
    pair = f"masses={table.parameters['masses']}, charges={table.parameters['charges']}"
    if not (np.isfinite(table.action).all() and np.isfinite(table.action_dt).all()):
        raise ValueError(f"the table for {pair} has no value at some distances; use more slices")
    rate = exact_spline(theta, table.parameters["t"] * table.action_dt[first], None)
    found = table.action < table.action.min() + _NEVER_FOUND
    rough = found & ~(table.error <= _TOLERATED)
    return PairAction(
        angle_table(lambda angle: _spline(table)(angle, 0)),
        angle_table(rate),
        problem_at(table.theta, rough, f"the table for {pair} has errors above {_TOLERATED}"),
    )


def make_table(system: System, tau: float, options: Options) -> Table:
    running = {"threads": options.threads, "progress": options.progress}
    return solved(*checked_call(t=tau, n=math.inf, tol=_TABLE_TOL, **system.keywords(), **running))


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
