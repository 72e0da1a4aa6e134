"""The exact tables of a simulation: those handed in, checked, and those that it makes."""

import hashlib
import math
import os
import re
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcdmx._api.load import load
from pcdmx._api.tabulate import solved
from pcdmx._formats import COLUMNS
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.potentials import NAMES
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table, as_record
from pcdmx._running import Options, State
from pcdmx._simulation.actions import TOLERATED, found_rows
from pcdmx._support.arguments import Floats, describe

_TABLE_TOL = 1e-5
_KEPT = re.compile(r"table \d+ \d+ theta")
_RARE = 3.0  # in P, above the equator's; higher up a wall, errors count by their thermal weight


@dataclass
class TableMaker:
    """Makes a run's tables, and keeps their arrays for its checkpoint: none is made twice."""

    tau: float
    whole_links: bool
    options: Options
    deadline: float
    earlier: State  # the checkpoint's arrays
    shared: Mapping[Hashable, Table] = field(default_factory=dict)  # made for several runs
    kept: State = field(default_factory=dict)

    def __call__(self, pair: PairKind, system: System) -> Table | None:
        """None if time runs out."""
        left, request = self.deadline - time.monotonic(), self._request(system)
        if arrays := _under(_prefix(pair), self.earlier):
            table = _from_arrays(arrays, request)
        elif (key := self._key(system)) in self.shared:
            table = replace(self.shared[key], parameters=request.parameters())
        elif left <= 0:
            return None
        else:
            table = solved(request, replace(self._options, max_seconds=left))
            if time.monotonic() >= self.deadline:
                return None
        self.kept |= {_prefix(pair) + name: array for name, array in _as_arrays(table).items()}
        return table

    def wanted(self, mixture: Mixture, handed: tuple[Table, ...]) -> dict[Hashable, Request]:
        """The tables that are neither at hand nor in the checkpoint, by their key in `shared`."""
        needed: dict[Hashable, tuple[PairKind, System]] = {}
        for pair, system in mixture.systems.items():
            if (system.core or not system.uncharged) and not table_for(system, handed):
                needed.setdefault(self._key(system), (pair, system))
        return {
            key: self._request(system.without_function())
            for key, (pair, system) in needed.items()
            if _prefix(pair) + "theta" not in self.earlier
        }

    @property
    def _options(self) -> Options:
        return replace(self.options, checkpoint=None, label="table")

    def _request(self, system: System) -> Request:
        return Request.checked(
            system,
            self.tau,
            math.inf,
            tol=_TABLE_TOL,
            off_diagonal=self.whole_links,
            options=self._options,
        )

    def _key(self, system: System) -> Hashable:
        potential = system.potential
        return (
            *(self.tau, self.whole_links, system.radius, system.core, *sorted(system.masses)),
            *(callable(potential.argument), potential.digest(), potential.edges.tobytes()),
        )


def _prefix(pair: PairKind) -> str:
    return f"table {pair[0]} {pair[1]} "


def checked_tables(given: Any, mixture: Mixture) -> tuple[Table, ...]:
    """The caller's tables, each of which must serve a pair of this very simulation."""
    if given is None:
        return ()
    if isinstance(given, Table | str | os.PathLike):
        given = [given]
    entries = given.values() if isinstance(given, Mapping) else given
    if not isinstance(entries, Iterable):
        raise TypeError(f"tables={given!r} must be a list of tables, or of their files")
    tables: list[Table] = []
    for index, entry in enumerate(entries):
        table = load(entry) if isinstance(entry, str | os.PathLike) else entry
        if isinstance(table, Simulation):
            raise TypeError(f"tables[{index}] is a simulation; give that run's own .tables")
        if not isinstance(table, Table):
            raise TypeError(f"tables holds {entry!r}; each entry must be a Table or a path")
        if fault := _fault(table, mixture, tables):
            raise ValueError(f"tables[{index}] {fault}")
        tables.append(table)
    return tuple(tables)


def table_for(system: System, tables: Iterable[Table]) -> Table | None:
    return next((t for t in tables if _has_potential(t, system) and _has_pair(t, system)), None)


def digest(table: Table) -> str:
    return _digest(table.theta, table.action)


def not_kept(tables: tuple[Table, ...], earlier: State) -> tuple[Table, ...]:
    """Leave out those that a checkpoint's run made itself, and will find there again."""
    prefixes = (name.removesuffix("theta") for name in earlier if _KEPT.fullmatch(name))
    kept = {_digest(earlier[each + "theta"], earlier[each + "action"]) for each in prefixes}
    return tuple(table for table in tables if digest(table) not in kept)


def _digest(theta: Floats, action: Floats) -> str:
    return hashlib.sha256(theta.tobytes() + action.tobytes()).hexdigest()


def _as_arrays(table: Table) -> State:
    record = as_record(table)
    links = {f"links {name}": np.asarray(array) for name, array in record.arrays.items()}
    return {**record.columns, **links, "problems": np.array(table.problems, str)}


def _from_arrays(arrays: State, request: Request) -> Table:
    columns: dict[str, Any] = {name: arrays.get(name) for name in COLUMNS}
    return Table(
        **columns,
        problems=arrays["problems"].tolist(),
        parameters=request.parameters(),
        _link_arrays=_under("links ", arrays) or None,
    )


def _under(prefix: str, arrays: State) -> State:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _has_potential(table: Table, system: System) -> bool:
    """A function is known by its values, since a file keeps only its name."""
    theirs, ours = table.parameters["potential"], system.potential.argument
    if not callable(ours) or theirs in NAMES:
        return bool(theirs == ours)
    inner = (table.theta > system.core_angle) & (table.theta < math.pi)
    t, theta = table.parameters["t"], table.theta[inner]
    allowed = 1e-12 + 2 * t * system.potential.error_at(theta)
    expected = t * system.potential(theta)
    return bool(np.isclose(table.primitive[inner], expected, rtol=1e-9, atol=allowed).all())


def _has_pair(table: Table, system: System) -> bool:
    p = table.parameters
    return all(map(_same, sorted(p["masses"]), sorted(system.masses))) and (
        callable(system.potential.argument)  # which holds the charges
        or _same(math.prod(p["charges"]), math.prod(system.charges))
    )


def _fault(table: Table, mixture: Mixture, earlier: list[Table]) -> str:
    p, systems = table.parameters, list(mixture.systems.values())
    if not math.isinf(p["n"]):
        return f"has n={p['n']}; the action needs exact tables, made with n=inf"
    if not _same(p["t"], mixture.tau):
        return f"was made for t={p['t']}, but the timestep t / slices is {mixture.tau}"
    if not _same(p["radius"], mixture.radius):
        return f"was made for radius={p['radius']}, not {mixture.radius}"
    if not _same(p["core"] or 0, mixture.core or 0):
        return f"was made for core={p['core']}, not {mixture.core}"
    if systems and not any(_has_potential(table, system) for system in systems):
        ours = sorted({_spelt(system.potential.argument) for system in systems})
        return f"was made for potential={_spelt(p['potential'])}, not {' or '.join(ours)}"
    served = [system for system in systems if table_for(system, [table])]
    if not served:
        return f"was made for masses={p['masses']} and charges={p['charges']}, which no pair has"
    if table_for(served[0], earlier):
        return "is a second table for the same pair; give one"
    if not _is_dense(table):
        return "does not cover the sphere densely enough; tabulate it on the default grid"
    return ""


def _is_dense(table: Table) -> bool:
    """Whether it is about as good between its rows as on them, wherever pairs are found."""
    theta, first = np.unique(table.theta, return_index=True)
    found, own = found_rows(table)[first], table.error[first]
    places = np.r_[0, (theta[1:] + theta[:-1]) / 2, math.pi]
    needed = np.r_[found[0], found[1:] & found[:-1], found[-1]]
    action = np.minimum(table.action[first], 1e300)
    height = np.minimum(np.r_[action[0], action], np.r_[action, action[-1]])
    height -= np.interp(math.pi / 2, theta, action)
    rarity = np.exp(np.clip(height - _RARE, 0, 25))
    allowed = TOLERATED * rarity + 10 * np.maximum(np.r_[own[0], own], np.r_[own, own[-1]])
    return not np.any(needed & (table.error_at(table.parameters["radius"] * places) > allowed))


def _spelt(potential: Any) -> str:
    return describe(potential) if callable(potential) else repr(potential)


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9)
