"""Functions of a bead's distance whose means are the forces at a wall, a step or a narrow feature.

Such a force is set by the density of beads at one distance, where no bead ever is. But near it the
density is a sum of a few known shapes, and the force of each is known. A kernel on a window about
that distance gives each shape its force, and so the sum too. Of all such kernels it has the least
variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from pcdmx._physics.look_up import OUTSIDE, Cells
from pcdmx._physics.system import System
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats, Mask
from pcdmx._support.caching import cached_property

# A window's reach, in a link's thermal lengths. Noise falls with it, and the bias grows.
_REACH, _PRIMITIVE_REACH, _WALL_REACH = 0.45, 0.7, 1.5
_WIDEST = 0.5  # radians
_FEWEST_CELLS = 4  # in a reach
_NEVER_FOUND = 40.0  # an action this far above the least
_ALIKE = 1e-7  # shapes that differ by less, in their squares, would only add noise
_STEPS = 256  # of the radial equation, across a window
# The Legendre polynomials of a cell's place, times 2 k + 1, as [k, power].
_TO_POWERS = np.array([[1, 0, 0, 0], [-3, 6, 0, 0], [5, -30, 30, 0], [-7, 84, -210, 140]])


@dataclass(frozen=True)
class Contacts:
    """Kernels are values on the points of `cells`, as [panel, point]."""

    system: System
    tau: float
    slices: int
    tables: PairAction

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.system, self._origin)

    def table(self, values: Floats) -> Floats:
        """The cubics [cell, power] that have the same moments in each cell."""
        cells = self.cells
        shapes = legendre.legvander(2 * cells.place - 1, 3)
        moments = np.einsum("pn,pnk->pk", cells.area * values, shapes)
        sums = np.stack([np.bincount(cells.cell, each) for each in moments.T], axis=1)
        areas = np.bincount(cells.cell, cells.area.sum(axis=1))
        return sums / np.maximum(areas, 1e-300)[:, None] @ _TO_POWERS

    def read(self, table: Floats) -> Floats:
        """A table's values on the points."""
        powers = table.reshape(len(self.cells.widths), -1)[self.cells.cell].T[..., None]
        return np.asarray(polynomial.polyval(self.cells.place, powers, tensor=False), float)

    def area_rate(self, theta: Floats | float) -> Floats:
        """The derivative of the cells' area by the angle."""
        return np.sin(theta) / (2 * (1 - self._origin))

    def steps(self) -> list[tuple[float, float, float]]:
        """Each one's angle, and tau phi before and after it. A core is one, from infinity."""
        system, angles = self.system, self.system.potential.breakpoints
        sides = self.tau * system.potential(np.array([np.nextafter(angles, 0), angles]))
        found = [(a, b, c) for a, b, c in zip(angles, *sides, strict=True) if abs(b - c) > 1e-9]
        if system.core:
            outside = system.potential(np.array([OUTSIDE * system.core_angle]))[0]
            found.append((system.core_angle, math.inf, self.tau * outside))
        return found

    def smeared(self, theta: Floats, forces: Floats, actions: Floats) -> Floats:
        """For the sum of `forces` times the density at some nearby angles, whose action is given.

        The density is exp(-action) times a function that is smooth over a thermal length.
        """
        kernel, middle = np.zeros_like(self._action), float(theta.mean())
        if actions.min() > self._action.min() + _NEVER_FOUND + math.log1p(np.abs(forces).sum()):
            return kernel
        reach = self._reach(middle, _PRIMITIVE_REACH if self.tables.primitive else _REACH)
        window = np.abs(self.cells.theta - middle) < reach
        action = self._action[window]
        shapes = np.vander((self.cells.theta[window] - middle) / reach, 3).T
        weights = forces * np.exp(np.minimum(action.min() - actions, 200))
        wanted = weights @ np.vander((theta - middle) / reach, 3)
        kernel[window] = self._fitted(window, np.exp(action.min() - action), shapes, wanted)
        return kernel

    def wall(self, angle: float, side: int) -> Floats:
        """For the mean of d(tau phi)/d(theta) at a wall, with the exact action's beads on `side`.

        A state pushes with lambda psi'^2. The shapes are three solutions of the radial equation,
        which differ in their energy and angular momentum, in the variable s = ln tan(theta / 2).
        """
        kernel, spread = np.zeros_like(self._action), sum(self.system.spreads(self.tau))
        lengths = min(_WALL_REACH, math.sqrt(self.slices) / 2)  # and within a whole path's
        reach = min(self._reach(angle, lengths), 0.9 * (math.pi - angle if side > 0 else angle))
        beside = self.tables.profile(np.array([angle + side * reach / 20]))[0]
        if beside > self._action.min() + _NEVER_FOUND:
            return kernel
        offsets = side * (self.cells.theta - angle)
        window = (offsets > 0) & (offsets < reach)
        start, end = (math.log(math.tan(x / 2)) for x in (angle, angle + side * reach))
        s = np.linspace(0, abs(end - start), _STEPS + 1)[1:]
        theta = 2 * np.arctan(np.exp(start + side * s))
        likely = self.cells.area[window] * np.exp(self._action[window].min() - self._action[window])
        level = np.average(self.cells.phi[window], weights=likely)
        excess = self.tau * (self.system.potential(theta) - level) / spread
        bends = np.sin(theta) ** 2 * np.array([excess, excess - reach**-2, excess])
        bends[2] += min(s[-1] ** -2, 1e4)
        waves = _regular_solutions(np.minimum(bends * s[0] ** 2, 4))
        scale = waves[:, -1:] * s[0]

        at = side * (np.log(np.tan(self.cells.theta[window] / 2)) - start)
        ratios = np.array([np.interp(at, s, each) for each in waves * s[0] / scale / s]) ** 2
        wanted = -side * spread * self.area_rate(angle) * (1 / scale[:, 0] / math.sin(angle)) ** 2
        shapes = ratios / np.maximum(ratios[0], 1e-300)
        kernel[window] = self._fitted(window, ratios[0] * at**2, shapes, wanted)
        return kernel

    @property
    def _origin(self) -> float:
        return math.sin(self.system.core_angle / 2) ** 2

    @cached_property
    def _action(self) -> Floats:
        """On the diagonal, as the run has it."""
        if self.tables.primitive and self.tables.action is not None:
            return self.read(self.tables.action)
        theta = np.maximum(self.cells.theta, OUTSIDE * self.system.core_angle)
        return np.fmin(self.tables.profile(theta.ravel()).reshape(theta.shape), 1e100)

    def _reach(self, angle: float, lengths: float) -> float:
        nearest = self.cells.cell[np.abs(self.cells.theta[:, 0] - angle).argmin()]
        least = _FEWEST_CELLS * self.cells.widths[nearest]
        return max(min(lengths * self.system.step(self.tau), _WIDEST), float(least))

    def _fitted(self, window: Mask, base: Floats, shapes: Floats, wanted: Floats) -> Floats:
        """The sum of `shapes` whose integral with `base` times each of them is `wanted`."""
        gram = (shapes * self.cells.area[window] * base) @ shapes.T
        return np.linalg.lstsq(gram, wanted, rcond=_ALIKE)[0] @ shapes


def _regular_solutions(bends: Floats) -> Floats:
    """psi'' = bend psi at s = 1, 2, ..., from psi = 0 and psi' = 1; as [solution, s]."""
    waves, slope = np.ones_like(bends), np.ones(len(bends))
    for at in range(1, bends.shape[1]):
        slope += bends[:, at - 1] * waves[:, at - 1]
        waves[:, at] = waves[:, at - 1] + slope
    return waves
