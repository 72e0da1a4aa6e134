"""How a pair's action answers to the radius and to the timestep, as two functions of the distance.

The free action depends on tau / a^2 alone. So with D = d/d ln a + 2 d/d ln tau at fixed angles,

    p A t = t E - <D S> / 2,

where only the potentials count in D S. A bead adds tau (2 phi + d phi'), or 2 tau f in a field.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._native.octave_table import cell_edges
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._simulation.actions import PairAction, clearance_table
from pcdmx._simulation.contacts import Contacts
from pcdmx._simulation.timestep import highest_step, meets_core
from pcdmx._support.arguments import Floats

_SAMPLED = 8  # slices, as for the potential energy
_HARD = 1e4  # in the action: a step this high is a wall, to 1% of a thermal length
_SLIGHT = 1e-6  # in the action, across a cell
_LARGEST = 1e30  # what stands for infinity, where no bead stays
# A random walk that is tested only at its steps sees a wall this many steps further off:
# -zeta(1/2) / sqrt(2 pi).
_OVERSHOOT = 0.5826


@dataclass(frozen=True)
class Response:
    scaling: Floats | None  # a bead's share of D S
    defect: Floats | None  # its share of the timestep's error in t E, but for three-body terms
    sampled: int  # slices at which they are read

    @classmethod
    def of(cls, mixture: Mixture, pair: PairKind, tables: PairAction, cut: bool) -> Self:
        system, slices = mixture.systems[pair], mixture.slices
        contacts = Contacts(system, mixture.tau, slices, tables)
        # Few beads are near a step, and neighbouring slices differ in that.
        sampled = _SAMPLED if not contacts.steps() else 2 * _SAMPLED if cut else slices
        return cls(_scaling(contacts), _defect(contacts), min(sampled, slices))


def fixed_virial(mixture: Mixture) -> float:
    """a dV/da of the particles that stay put, at their angles."""
    return sum(float(_virial(system, theta).sum()) for _, system, theta in mixture.fixed_pairs())


def _virial(system: System, theta: Floats) -> Floats:
    """a dphi/da at a fixed angle."""
    if isinstance(system.potential, NamedPotential):
        return system.potential.shape.radius_power * system.potential(theta)
    return theta * system.potential.slope(theta)


def _scaling(contacts: Contacts) -> Floats:
    system, tau, tables = contacts.system, contacts.tau, contacts.tables
    if isinstance(system.potential, NamedPotential) and not system.core:
        return (2 + system.potential.shape.radius_power) * tau * tables.potential
    if not tables.primitive and tables.link is None:
        return _end_point_scaling(contacts)
    cells = contacts.cells
    virial = _finite(tau * _virial(system, cells.theta))
    rough = _variations(contacts) > 0  # such a cell's force is taken from the beads around
    # One phi comes from the potential's table. The rest is bounded at the pole of 1 / d.
    values = np.where(rough[cells.cell, None], 0, virial + _finite(tau * cells.phi))
    for cell in np.flatnonzero(rough):
        theta, forces = (each[cells.cell == cell] for each in (cells.theta, virial * cells.area))
        values += contacts.smeared(theta.ravel(), forces.ravel(), tables.profile(theta.ravel()))
    for angle, before, after in contacts.steps():
        values += angle * _step_force(contacts, angle, before, after)
    potential = tau * tables.potential.reshape(-1, 4) * (1 + rough[:, None])
    return (potential + contacts.table(values)).ravel()


def _variations(contacts: Contacts) -> Floats:
    """How far tau phi rises and falls, but for steps, in each cell whose cubic cannot follow it."""
    cells = contacts.cells
    slopes = np.abs(_finite(contacts.tau * contacts.system.potential.slope(cells.theta)))
    widths = cells.area / (contacts.area_rate(cells.theta) + 1e-300)
    variations = np.bincount(cells.cell, np.sum(slopes * widths, axis=1))
    return np.where(cells.rough & (variations > _SLIGHT), variations, 0)


def _step_force(contacts: Contacts, angle: float, before: float, after: float) -> Floats:
    """The kernel for d(tau phi)/d(theta)."""
    at, rise, system = np.array([angle]), after - before, contacts.system
    if contacts.tables.primitive:
        force = math.copysign(-math.expm1(-abs(rise)), rise) * contacts.area_rate(at)
        return contacts.smeared(at, force, np.array([min(before, after)]))
    behind = angle + math.copysign(system.step(contacts.tau) / 10, rise)
    height = contacts.tau * system.potential(np.clip([behind], 1e-9, math.pi))[0]
    if math.isinf(before) or min(abs(rise), height - min(before, after)) > _HARD:
        return contacts.wall(angle, 1 if rise < 0 else -1)
    return contacts.smeared(at, rise * contacts.area_rate(at), contacts.tables.profile(at))


def _end_point_scaling(contacts: Contacts) -> Floats:
    """Each bead has the action P(d), which is held as a function of d, as the potential is.

    The sphere's curvature changes P too, but by less than this action's own error.
    """
    system, tables, theta = contacts.system, contacts.tables, contacts.cells.theta
    assert tables.action is not None
    assert tables.rate is not None
    widths = np.diff(np.r_[cell_edges(), 0.5])
    slopes = tables.action.reshape(-1, 4)[:, 1:] * [1, 2, 3] / np.r_[widths, -widths][:, None]
    values = theta * contacts.read(slopes) * contacts.area_rate(theta)
    # A named potential may depend on the radius at a fixed distance.
    values += _finite(
        contacts.tau * (_virial(system, theta) - theta * system.potential.slope(theta))
    )
    return 2 * tables.rate + contacts.table(values).ravel()


def _defect(contacts: Contacts) -> Floats | None:
    """An error in ln Z that goes as tau^p gives t E about p + 1 times that error."""
    system, tau, tables = contacts.system, contacts.tau, contacts.tables
    if tables.link is not None:
        return None
    if not tables.primitive:  # through tau^3, a link's error is the excess of the rate over P
        assert tables.action is not None
        assert tables.rate is not None
        # A wall's factor is from transfer matrices. Its error falls slowly, and beads adapt to it.
        walled = meets_core(system, tau) or tau * highest_step(system) > 3
        return (0.7 if walled else 2) * (tables.rate - tables.action)
    step = min(system.step(tau), 1)

    def smooth(theta: Floats) -> Floats:
        """A link lacks x^2 / 24, if tau phi changes by x in a step; but x cannot pass its range."""
        around = np.clip(np.abs(np.add.outer([0, -step, step], theta)), system.core_angle, math.pi)
        here, *near = _finite(tau * system.potential(around))
        change = _finite(step * tau * system.potential.slope(theta))
        return -np.minimum(change**2 / 8, np.max(np.abs(near - here), axis=0) ** 2)

    defect, steps = clearance_table(system, smooth), contacts.steps()
    if not isinstance(system.potential, NamedPotential):  # a narrow feature counts as a step
        cells, variations = contacts.cells, _variations(contacts)
        defect = np.minimum(contacts.read(defect), 0) * (variations == 0)[cells.cell, None]
        defect = contacts.table(defect).ravel()
        rough = np.flatnonzero(variations)
        for feature in filter(len, np.split(rough, np.flatnonzero(np.diff(rough) > 1) + 1)):
            theta, phi = (each[np.isin(cells.cell, feature)] for each in (cells.theta, cells.phi))
            steps.append(
                (theta.mean(), tau * phi.min(), tau * phi.min() + variations[feature].sum())
            )
    for angle, before, after in steps:
        # From the second order in a low step's height, to the overshoot of a wall.
        at, share = np.array([angle]), 1 - 5 / (5 + min(abs(after - before), _LARGEST) ** 2)
        area = _OVERSHOOT * step * share * contacts.area_rate(at)
        if math.isinf(before):  # a core that is small against a step is all but missed
            thermal = min(step * math.sqrt(contacts.slices), 1)
            area += (step**2 / (step + 2 * angle)) ** 2 / (4 * math.log(math.e + thermal / angle))
        defect -= contacts.table(contacts.smeared(at, area, np.array([min(before, after)]))).ravel()
    return defect


def _finite(values: Floats) -> Floats:
    return np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST)
