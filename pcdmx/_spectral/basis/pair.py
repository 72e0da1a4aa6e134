"""The two-body Hamiltonian on the unit sphere, reduced by its total angular momentum L.

A state is a vector f_K(theta) of L's multiplet, with weight sin(theta). The body frame has both
particles in its xz plane, and its z axis a fraction `offset` of the way from the heavier one to
the lighter. With b_i = t / (2 m_i a^2), and J_1, J_2 the components of J along the particles,

    <t H> = b_1 |(d/dtheta + (1 - offset) i J_y) f|^2 + b_1 |J_2 f|^2 / sin^2(theta)
          + b_2 |(d/dtheta - offset i J_y) f|^2       + b_2 |J_1 f|^2 / sin^2(theta) + t phi |f|^2.

Offset 0 is regular on the whole sphere. The centre of mass is singular at the antipode, but
near contact it all but separates the motion, so that far fewer states are needed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers

Field = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Pair:
    heavy: float  # b_1
    light: float  # b_2
    field: Field  # t phi(theta)
    offset: float = 0.0

    @classmethod
    def of(cls, system: System, t: float) -> Self:
        heavy, light = sorted(system.spreads(t))
        return cls(heavy, light, lambda theta: t * system.potential(theta))

    @property
    def relative(self) -> float:
        return self.heavy + self.light

    @property
    def common(self) -> float:
        """t / (2 M a^2) for the total mass M."""
        return self.heavy * self.light / self.relative

    @property
    def sigma(self) -> float:
        """The thermal length, as an angle."""
        return math.sqrt(2 * self.relative)

    def centrifugal(self, theta: Floats) -> Floats:
        """The factor of J_z^2."""
        first, second = self._angles(theta)
        return (self.heavy * np.cos(second) ** 2 + self.light * np.cos(first) ** 2) / np.sin(
            theta
        ) ** 2

    def couplings(self, theta: Floats) -> list[Floats]:
        """The factors of the first three of `spin_matrices`."""
        first, second = self._angles(theta)
        square = np.sin(theta) ** 2
        return [
            (self.heavy * np.sin(second) ** 2 + self.light * np.sin(first) ** 2) / square,
            (self.heavy * np.sin(2 * second) + self.light * np.sin(2 * first)) / (2 * square),
            np.full_like(theta, self.heavy * (1 - self.offset) ** 2 + self.light * self.offset**2),
        ]

    @property
    def recoil(self) -> float:
        """The factor of i J_y d/dtheta, which vanishes at the centre of mass."""
        return self.heavy - self.offset * self.relative

    def softness(self, reach: float) -> float:
        """After the sum over L, a radial state of energy E weighs about exp(-softness E)."""
        if self.offset == 0:
            return self.light / self.relative
        first, second = self._angles(np.array(reach))
        inertia = np.sin(first) ** 2 / self.heavy + np.sin(second) ** 2 / self.light
        return float(1 / (inertia * self.centrifugal(np.array(reach))))

    def sectors(self, total: float, top: int) -> Iterator[tuple[int, Integers]]:
        """The (parity, values of K >= 0) that the Hamiltonian does not mix, up to K = `top`."""
        last = int(min(total, top))
        for parity in (1, -1):
            projections = np.arange(parity < 0, last + 1)
            if self.heavy == 0:
                step = last + 1
            else:  # the centre of equal masses keeps K even or odd
                step = 2 if self.offset == 0.5 and self.heavy == self.light else 1
            for first in range(min(step, len(projections))):
                yield parity, projections[first::step]

    def _angles(self, theta: Floats) -> tuple[Floats, Floats]:
        return -self.offset * theta, (1 - self.offset) * theta


def parity_basis(parity: int, projections: Integers, top: int) -> Floats:
    """The columns |K> + parity (-1)^K |-K>, normalised, among K = -top..top."""
    basis = np.zeros((2 * top + 1, len(projections)))
    columns = np.arange(len(projections))
    basis[top + projections, columns] += 1
    basis[top - projections, columns] += parity * (-1.0) ** projections
    return basis / np.linalg.norm(basis, axis=0)


def spin_matrices(total: float, parity: int, projections: Integers) -> list[Floats]:
    """J_x^2, J_x J_z + J_z J_x, J_y^2 and i J_y in one sector. Past every K, L may be any real."""
    top = int(projections[-1]) + 1
    k = np.arange(-top, top + 1.0)
    raising = np.diag(np.sqrt(np.maximum(total * (total + 1) - k[:-1] * k[1:], 0)), -1)
    basis = parity_basis(parity, projections, top)
    x, iy = (raising + raising.T) / 2 @ basis, (raising - raising.T) / 2 @ basis
    xz = x.T @ (k[:, None] * basis)
    return [x.T @ x, xz + xz.T, iy.T @ iy, basis.T @ iy]
