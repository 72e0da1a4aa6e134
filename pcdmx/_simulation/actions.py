"""Each pair's action for one slice, u(theta), and its rate tau du/dtau."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pcdmx._native.octave_table import angle_table, octave_table
from pcdmx._physics.interpolation import Interpolant, exact_spline
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at

_TOLERATED = 1e-3  # error in a table, where pairs are ever found
_NEVER_FOUND = 25.0  # an action this far above the least


class ExactTable(Protocol):
    """What a simulation reads of a `Table` at n = inf."""

    @property
    def theta(self) -> Floats: ...
    @property
    def action(self) -> Floats: ...
    @property
    def error(self) -> Floats: ...
    @property
    def action_dt(self) -> Floats | None: ...
    @property
    def parameters(self) -> Mapping[str, Any]: ...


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


def table_action(table: ExactTable) -> PairAction:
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
        angle_table(
            lambda angle: Interpolant(table.theta, table.action, table.parameters)(angle, 0)
        ),
        angle_table(rate),
        problem_at(table.theta, rough, f"the table for {pair} has errors above {_TOLERATED}"),
    )
