"""Each pair's action for one slice, u(theta), and its rate tau du/dtau."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcdmx._native.octave_table import cell_edges, octave_table
from pcdmx._physics.interpolation import Interpolant
from pcdmx._physics.link_action import Diagonal
from pcdmx._physics.links import LinkFit
from pcdmx._physics.look_up import OUTSIDE, Cells, potential_table
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.survey import Survey
from pcdmx._physics.system import System
from pcdmx._simulation.link_table import LinkGrid
from pcdmx._support.arguments import Floats, Mask, describe
from pcdmx._support.problems import problem_at

Profile: TypeAlias = Callable[[Floats], Floats]  # a function of the angle

TOLERATED = 1e-3  # error in a table, where pairs are ever found
_NEVER_FOUND = 25.0  # an action this far above the least
_LEAST_JUMP = 1e-5  # in the action; smooth tables have 1e-8 of their values
_BLUR = 0.01  # in the action where a pair is likeliest, and more where it is rare
_HELD = 0.8  # in thermal lengths: with cells this wide, a `LinkGrid` resolves the finest splines
_CAP = 0.03  # of the length on which the density changes; the mean's bias goes as its cube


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
    @property
    def problems(self) -> tuple[str, ...]: ...
    def error_at(self, d: ArrayLike) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class PairAction:
    """The tables of a `Pair` in group.pxd, and what Python needs to know of them."""

    potential: Floats
    action: Floats | None
    rate: Floats | None
    link: NDArray[np.float32] | None = None
    link_rate: NDArray[np.float32] | None = None

    profile: Profile  # the action on the diagonal
    error: Profile  # of the rate, as the kernel looks it up
    link_error: float = 0.0  # of whole links, where it is known
    primitive: bool = False
    smooth: bool = True  # whether the virial estimator can take its force
    least_timestep: float = 0.0  # at which the tables would hold a feature that they now blur
    problems: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, aligned(value))


def check_primitive(mixture: Mixture) -> None:
    for system in mixture.systems.values():
        if system.singular_power(mixture.tau) >= 2:
            given = system.potential.argument
            who = (
                f"particles in {describe(given)}"
                if callable(given)
                else f"charges={system.charges}"
            )
            raise ValueError(
                f"with action='primitive', {who} collapse onto the potential's singularity; use "
                "action='pair' or action='table', or a hard core or more slices where they help"
            )


def primitive_action(system: System, tau: float) -> PairAction:
    def profile(theta: Floats) -> Floats:
        return tau * system.potential(np.maximum(theta, OUTSIDE * system.core_angle))

    smooth = not (system.core or system.singular_power(tau))
    if isinstance(system.potential, Survey):
        cells = Cells.of(system, _core_haversine(system))
        action, potential = cells.action(tau).ravel(), cells.energy(tau * cells.phi).ravel()
        smooth = smooth and not _jumps(system.potential, cells, tau)
    else:
        potential = potential_table(system, _core_haversine(system)).ravel()
        action = tau * potential
    return PairAction(
        action=action,
        rate=tau * potential,
        potential=potential,
        profile=profile,
        error=lambda theta: _cell_error(profile, system, theta),
        primitive=True,
        smooth=smooth,
    )


def table_action(table: ExactTable, system: System, fit: LinkFit | None) -> PairAction:
    """A link has the action of the `fit`, or with none the mean of the diagonal P at its ends."""
    pair, tau = f"masses={system.masses}, charges={system.charges}", table.parameters["t"]
    profile, rate = _profiles(table, system, pair)
    rough = found_rows(table) & ~(table.error <= TOLERATED)
    problems = problem_at(table.theta, rough, f"the table for {pair} has errors above {TOLERATED}")
    link = link_rate = None
    at_beads = fit is None or fit.on_end_points
    blurred = _blurred(table, system, profile) if at_beads else np.empty(0)
    if fit:
        grid = LinkGrid(fit, _core_haversine(system))
        link, link_rate = grid.table(fit.correction, profile), grid.table(fit.rate, rate)
        blurred = np.r_[blurred, grid.unresolved]
    sigma = math.sqrt(2 * sum(system.spreads(tau)))
    return PairAction(
        potential=_thermal_potential(system, tau, profile),
        action=clearance_table(system, profile) if at_beads else None,
        rate=clearance_table(system, rate) if at_beads else None,
        link=link,
        link_rate=link_rate,
        link_error=fit.error if fit and math.isfinite(fit.error) else 0.0,
        profile=profile,
        # A table states no error for dP/dt. That of P stands in, since tau dP/dtau is of its size.
        error=lambda angle: (
            table.error_at(system.radius * angle) + _cell_error(rate, system, angle)
        ),
        least_timestep=tau * (_cell_width(system, blurred).max(initial=0) / (_HELD * sigma)) ** 2,
        problems=problems,
    )


def _profiles(table: ExactTable, system: System, pair: str) -> tuple[Profile, Profile]:
    """P and its rate. Where P is infinite it goes on rising, to push out pairs that start there."""
    assert table.action_dt is not None
    order = np.argsort(table.theta)
    order = order[~(table.theta[order] <= system.core_angle) | (not system.core)]
    barred, found = table.action[order] == math.inf, found_rows(table)[order]
    known = np.isfinite(table.action + table.action_dt)[order]
    sudden = (barred[1:] & found[:-1]) | (barred[:-1] & found[1:])
    if known.sum() < 2 or not (known | barred).all() or sudden.any():
        cause = "; ".join(table.problems) or "tabulate it on the default grid"
        raise ValueError(f"the table for {pair} has no value at some distances: {cause}")
    interpolant = Interpolant(table.theta, table.action, table.parameters)
    diagonal, rows = Diagonal(interpolant, table.action_dt), interpolant.rows
    length = min(math.sqrt(2 * sum(system.spreads(table.parameters["t"]))), 1)
    # Rows where no pair is found may be rough, and a spline through them could dig a hole.
    heights = table.action[interpolant.used]
    unseen = np.r_[False, ~found_rows(table)[interpolant.used], False]
    floors = np.where(unseen[1:] & unseen[:-1], heights.min() + _NEVER_FOUND, -math.inf)

    def profile(angle: Floats) -> Floats:
        edge = rows[np.searchsorted((rows[1:] + rows[:-1]) / 2, angle)]
        beyond = diagonal.action(edge) + _NEVER_FOUND * (1 + np.abs(angle - edge) / length)
        action = np.maximum(diagonal.action(angle), floors[np.searchsorted(rows, angle)])
        return np.where(interpolant.forbidden(angle), beyond, action)

    return profile, diagonal.rate


def found_rows(table: ExactTable) -> Mask:
    """The rows at whose distance a pair is ever found."""
    least = np.min(table.action, initial=math.inf, where=np.isfinite(table.action))
    return table.action < least + _NEVER_FOUND


def _blunted(system: System, tau: float, profile: Profile) -> tuple[float, float]:
    """The angle of a small cap about contact, and the potential's thermal mean in it.

    An attraction by 1 / d has an infinite variance, which that mean removes. So close in, the
    density goes as exp(-P) whatever the other particles do.
    """
    if system.core or not system.potential.coulomb_charge < 0:
        return 0.0, 0.0
    length = min(math.sqrt(2 * sum(system.spreads(tau))), 1 / system.cusp / system.radius, 1)
    # The rim lies between two octaves of the table, which can hold a step only there.
    cap = 2 * math.asin(math.sqrt(2.0 ** round(2 * math.log2(_CAP * length / 2))))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    theta = cap * (nodes + 1) / 2
    weights *= np.sin(theta) * np.exp(profile(theta[:1]) - profile(theta))
    return cap, float(np.average(system.potential(theta), weights=weights))


def _core_haversine(system: System) -> float:
    return math.sin(system.core_angle / 2) ** 2


def clearance_table(system: System, profile: Profile) -> Floats:
    """A function of the angle, for pairs.pxd to look up."""
    core = _core_haversine(system)

    def values(clearance: Floats, rest: Floats) -> Floats:
        sine, cosine = np.sqrt([core + (1 - core) * clearance, (1 - core) * rest])
        return profile(np.maximum(2 * np.arctan2(sine, cosine), OUTSIDE * system.core_angle))

    return octave_table(values)


def _thermal_potential(system: System, tau: float, profile: Profile) -> Floats:
    """phi, for pairs whose density goes as exp(-profile)."""
    if isinstance(system.potential, Survey):
        cells = Cells.of(system, _core_haversine(system))
        table = cells.energy(profile(cells.theta))
    else:
        table = potential_table(system, _core_haversine(system))
    cap, in_cap = _blunted(system, tau, profile)
    table[np.flatnonzero(cell_edges() < 0.999 * math.sin(cap / 2) ** 2)] = in_cap, 0, 0, 0
    return table.ravel()


def _jumps(survey: Survey, cells: Cells, tau: float) -> bool:
    """Whether pairs are found at a step, or at a feature whose force the cells do not hold."""
    steps, levels = tau * survey.steps(), cells.action(tau)[:, 0]
    heights = np.r_[np.ptp(steps, axis=0), tau * cells.misfit]
    lows = np.r_[steps.min(axis=0), levels]
    return bool(np.any(np.exp(lows.min() - lows) * heights > _LEAST_JUMP))


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts a cache line, so that no cell straddles two."""
    room = np.empty(array.nbytes + 64, np.uint8)
    copy = room[-room.ctypes.data % 64 :][: array.nbytes].view(array.dtype)
    copy[:] = array
    return copy


def _blurred(table: ExactTable, system: System, profile: Profile) -> Floats:
    """The angles at which the cubic of an octave table's cell would miss P."""
    found = found_rows(table)
    theta, action = table.theta[found], table.action[found]
    nodes = np.polynomial.chebyshev.chebpts1(4)
    values = profile(theta + np.outer(nodes, _cell_width(system, theta) / 2))
    misses = np.polynomial.polynomial.polyfit(nodes, values, 3)[0] - action
    return theta[np.abs(misses) * np.exp(action.min() - action) > _BLUR]


def _cell_width(system: System, theta: Floats) -> Floats:
    """The most that a cell of an octave table spans there, as an angle."""
    room = np.minimum(np.sin(theta / 2) ** 2 - _core_haversine(system), np.cos(theta / 2) ** 2)
    return np.maximum(room, 0) / (16 * np.sin(theta) + 1e-300)


def _cell_error(function: Profile, system: System, theta: Floats) -> Floats:
    """What an octave table misses: a cubic through Chebyshev's points, by the fourth difference."""
    width = _cell_width(system, theta)
    values = [function(theta + steps * width) for steps in range(-2, 3)]
    return np.abs(np.diff(values, 4, axis=0)[0]) / 3072
