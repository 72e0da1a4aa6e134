"""The potential as the samplers' kernels look it up: by cubic cells, each 1% of an angle wide.

A step or a narrow shell inside a cell is beyond a cubic, which would overshoot or miss it. Such a
cell gets the constant that gives a bead the same weight there, from panels between the potential's
own edges.

A table's argument is (hav d - origin) / (1 - origin). With a core's haversine as the `origin`, its
cells close in on the core as they otherwise do on contact.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from pcdmx._native.octave_table import cell_edges, octave_table
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers, Mask

OUTSIDE = 1 + 1e-12  # times a core: the nearest angle that rounding cannot put inside it
_HIGHEST = 1e100  # what stands for infinity, so that sums and differences stay finite
_ROUGH = 0.01  # a cubic that misses by this share of its cell's range has met a jump
_NODES, _WEIGHTS = legendre.leggauss(16)  # in a panel, which is mostly a small part of its piece
_TOP_MODES = legendre.legvander(_NODES, len(_NODES) - 1)[:, -2:]
_STEEPEST = 20.0  # across a cell, in action; the controls' eight points still integrate that
_NEGLIGIBLE = 1e-9  # in action; rounding makes a level cell look rough
_STRETCH = 4.0  # a generous slope of the logarithm of a bead's density, per free step


def potential_table(system: System, origin: float = 0.0) -> Floats:
    """The cubics through phi, as [cell, power]."""

    def potential(x: Floats, rest: Floats) -> Floats:
        far = bool(x[0] > rest[0])
        return _phi(system, _angle(np.minimum(x, rest), origin, far), far)

    return octave_table(potential).reshape(-1, 4)


@dataclass(frozen=True)
class Cells:
    """phi on panels that tile the cells. Arrays are by [panel, point], unless they say."""

    cubics: Floats  # [cell, power]
    widths: Floats  # [cell], in angle
    cell: Integers  # [panel]
    place: Floats  # from 0 to 1 in the cell
    area: Floats  # the share of the sphere; none inside a core
    theta: Floats
    phi: Floats
    misfit: Floats  # [cell]: the cubic's largest error
    rough: Mask  # [cell]
    doubt: Floats  # [cell]: the survey's own largest error

    @classmethod
    def of(cls, system: System, origin: float = 0.0) -> Self:
        walls, edges = np.r_[cell_edges(), 0.5], system.potential.edges
        sides = []
        for far in (False, True):
            cuts = np.sin((math.pi - edges if far else edges) / 2) ** 2
            cuts = (cuts if far else cuts - origin) / (1 - origin)
            cuts = np.union1d(walls, cuts[(cuts > walls[0]) & (cuts < 0.5)])
            cell = np.searchsorted(walls, cuts[:-1], "right") - 1
            x = cuts[:-1, None] + np.outer(np.diff(cuts), (_NODES + 1) / 2)
            place = (x - walls[cell, None]) / np.diff(walls)[cell, None]
            angle, area = _angle(x, origin, far), np.outer(np.diff(cuts), _WEIGHTS / 2)
            theta, phi = math.pi - angle if far else angle, _phi(system, angle, far)
            sides.append((cell + far * (len(walls) - 1), place, area, theta, phi))
        cell, place, area, theta, phi = map(np.concatenate, zip(*sides, strict=True))

        cubics, outside = potential_table(system, origin), theta >= system.core_angle
        misses = np.abs(_cubic(cubics, cell, place) - phi)
        misfit = _each(np.maximum, misses * outside, cell)
        spans = _each(np.maximum, phi, cell) - _each(np.minimum, phi, cell)
        errors = np.minimum(system.potential.error_at(theta[:, :1]), _HIGHEST)
        doubt = _each(np.maximum, errors, cell)
        widths = np.diff([_angle(walls, origin, far) for far in (False, True)]).ravel()
        rough = misfit > _ROUGH * spans
        return cls(cubics, widths, cell, place, area * outside, theta, phi, misfit, rough, doubt)

    def action(self, tau: float) -> Floats:
        """tau phi as [cell, power]; a rough cell has its mean weight."""
        least, weights = self._weights(tau * self.phi)
        with np.errstate(invalid="ignore"):
            means = least - np.log(self._sum(weights) / self._sum(self.area))
        return self._levelled(tau * self.cubics, means)

    def energy(self, action: Floats) -> Floats:
        """phi as [cell, power]; a rough cell has its mean, where beads go as exp(-action)."""
        return self._levelled(self.cubics, self._mean(self.phi, self._weights(action)[1]))

    def tilted_action(self, tau: float, step: float) -> tuple[Floats, Floats]:
        """tau phi and each cell's error, for beads whose free steps are `step` along each axis.

        A rough cell that is narrow against a step gets the line that also keeps its weight's
        centre. What is left comes of the curvature of a bead's density across the cell.
        """
        table, (least, weights) = self.action(tau), self._weights(tau * self.phi)
        misses = np.abs(self._read(table) - tau * self.phi) * (self.area > 0)
        error, bend = _each(np.maximum, misses, self.cell), _STRETCH * self.widths / step
        narrow = self.rough & (bend < 1) & (error > _NEGLIGIBLE)

        with np.errstate(invalid="ignore", divide="ignore"):
            centre = self._mean(self.place, weights)
            y = 1 - 2 * centre  # the inverse of Langevin's function, by a rational fit
            slopes = np.clip(
                2 * y * (3 - y**2 * (6 + y**2 - 2 * y**4) / 5) / (1 - y**2), -_STEEPEST, _STEEPEST
            )
            ours, total = (
                self.area * np.exp(-slopes[self.cell, None] * self.place),
                self._sum(weights),
            )
            scale = total / self._sum(ours)
            moved = self._sum(np.abs(weights - scale[self.cell, None] * ours)) / total
            left = np.abs(centre - self._mean(self.place, ours)) * bend + moved * bend**2 / 8
            left += (
                self._sum(np.abs(np.einsum("pn,nk->pk", weights, _TOP_MODES))) / total
            )  # what the panels miss
            table[narrow, :2] = np.c_[least - np.log(scale), slopes][narrow]
        return table, np.where(narrow, left, error) + tau * self.doubt

    def classical_error(self, tau: float, slices: int, step: float) -> float:
        """In the logarithm of a pair's weight, from rough cells that can hold a whole ring."""
        ours = slices * self._read(self.action(tau))
        holds = (self.rough & (self.widths > step))[self.cell, None]
        theirs = np.where(holds, slices * tau * self.phi, ours)
        with np.errstate(divide="ignore"):
            logs = [np.logaddexp.reduce(np.log(self.area) - a, axis=None) for a in (ours, theirs)]
        return float(abs(logs[0] - logs[1]))

    def _read(self, table: Floats) -> Floats:
        return _cubic(table, self.cell, self.place)

    def _weights(self, action: Floats) -> tuple[Floats, Floats]:
        """Each cell's least action, and each point's weight against that."""
        action = np.where(self.area > 0, action, _HIGHEST**2)
        least = _each(np.minimum, action, self.cell)
        return least, self.area * np.exp(least[self.cell, None] - action)

    def _sum(self, values: Floats) -> Floats:
        return _each(np.add, values, self.cell)

    def _mean(self, values: Floats, weights: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sum(values * weights) / self._sum(weights)

    def _levelled(self, cubics: Floats, levels: Floats) -> Floats:
        table = np.where(self.rough[:, None], 0.0, cubics)
        table[self.rough, 0] = levels[self.rough]
        return table


def _angle(x: Floats, origin: float, far: bool) -> Floats:
    """From the nearer pole, where x is the table's argument or, on the far side, 1 less that."""
    if far:
        return 2 * np.arcsin(np.sqrt((1 - origin) * x))
    least = OUTSIDE * 2 * math.asin(math.sqrt(origin))
    return np.maximum(2 * np.arcsin(np.sqrt(origin + (1 - origin) * x)), least)


def _phi(system: System, from_pole: Floats, far: bool) -> Floats:
    if far:
        return np.clip(system.potential.from_antipode(from_pole), -_HIGHEST, _HIGHEST)
    near = system.potential(np.maximum(from_pole, system.core_angle / 2))
    return np.clip(near, -_HIGHEST, _HIGHEST)


def _cubic(table: Floats, cell: Integers, place: Floats) -> Floats:
    a, b, c, d = table[cell].T[..., None]
    return a + place * (b + place * (c + place * d))


def _each(operation: np.ufunc, values: Floats, cell: Integers) -> Floats:
    """Reduce over the points of each cell, whose panels are neighbours."""
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    return operation.reduceat(values.ravel(), starts * values.shape[1])
