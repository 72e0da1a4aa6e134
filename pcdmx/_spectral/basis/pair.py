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
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.caching import cached_property

OfAngle = Callable[[Floats], Floats]

_HIGHEST = 1e40  # a wall to any path, and safe to square
BLURRED = 1e-10  # this near to pi, an angle has too few digits left for Gauss's nodes
# Where each piece of the potential is looked at. Its polynomial hides nothing between these.
_PLACES = np.array([1e-9, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-9])


@dataclass(frozen=True)
class Pair:
    b_heavy: float  # b_1
    b_light: float  # b_2
    t_phi: OfAngle
    offset: float = 0.0
    walls: tuple[float, float] = (0.0, math.pi)  # hard, unless they are the poles
    t_phi_from_antipode: OfAngle | None = None  # for one that pi - angle would rob of digits
    pieces: Floats = field(default_factory=lambda: np.array([0, math.pi]))  # the survey's edges
    t_phi_error: OfAngle = np.zeros_like  # how far the survey may be from the function
    analytic: bool = True  # between the poles, as the named potentials are
    steep_poles: tuple[bool, bool] = (False, False)

    @classmethod
    def of(cls, system: System, t: float) -> Self:
        potential = system.potential
        b_heavy, b_light = sorted(system.spreads(t))
        return cls(
            b_heavy,
            b_light,
            lambda angle: t * potential(angle),
            walls=(system.core_angle, math.pi),
            t_phi_from_antipode=lambda angle: t * potential.from_antipode(angle),
            pieces=potential.edges,
            t_phi_error=lambda angle: t * potential.error_at(angle),
            analytic=isinstance(potential, NamedPotential),
            steep_poles=potential.steep,
        )

    def reflected(self) -> Self:
        """Reflecting one particle through the centre makes the antipode a point of contact."""
        return replace(
            self,
            t_phi=self.t_phi_from_antipode or (lambda angle: self.t_phi(math.pi - angle)),
            t_phi_from_antipode=self.t_phi,
            walls=(math.pi - self.walls[1], math.pi - self.walls[0]),
            pieces=np.unique(math.pi - self.pieces),
            t_phi_error=lambda angle: self.t_phi_error(math.pi - angle),
            steep_poles=(self.steep_poles[1], self.steep_poles[0]),
        )

    def bounded(self, theta: Floats) -> Floats:
        """t phi, kept finite."""
        with np.errstate(over="ignore"):
            return np.clip(self.t_phi(theta), -_HIGHEST, _HIGHEST)

    @cached_property
    def samples(self) -> Floats:
        """[angle or t phi, sample]: a few in each piece, which show all its features."""
        theta = np.unique(self.pieces[:-1, None] + np.diff(self.pieces)[:, None] * _PLACES)
        return np.array([theta, self.bounded(theta)])

    def panels(self, edges: Floats) -> Floats:
        """The `edges`, and the pieces' between them: Gauss's rule integrates t phi on these."""
        ends = edges[0], min(edges[-1], math.pi - BLURRED)
        first, last = np.searchsorted(self.pieces, ends, "right")
        return np.union1d(edges, self.pieces[first:last])

    def rescaled(self, background: float, gain: float) -> Self:
        """With the potential gain (t phi - background)."""

        def scaled(t_phi: OfAngle) -> OfAngle:
            return (lambda theta: gain * (t_phi(theta) - background)) if gain else np.zeros_like

        return replace(
            self, t_phi=scaled(self.t_phi), t_phi_from_antipode=scaled(self.reflected().t_phi)
        )

    def about_centre_of_mass(self) -> Self:
        return replace(self, offset=self.b_heavy / self.b_relative)

    def wall_term(self, theta: Floats) -> Floats:
        """The singular part of P: the density vanishes as the square of the distance to a wall."""
        gaps = [theta - self.walls[0]] * (self.walls[0] > 0)
        gaps += [self.walls[1] - theta] * (self.walls[1] < math.pi)
        with np.errstate(divide="ignore"):
            return -2 * np.log(np.maximum(np.prod([np.ones_like(theta), *gaps], axis=0), 0))

    @property
    def fixed_centre(self) -> bool:
        """Whether one mass is infinite."""
        return self.b_heavy == 0

    @property
    def steep(self) -> bool:
        """Whether the potential rises at contact as 1 / d^2 or faster, so that P is infinite."""
        return self.steep_poles[0]

    @property
    def b_relative(self) -> float:
        """t / (2 mu a^2) for the reduced mass mu."""
        return self.b_heavy + self.b_light

    @property
    def b_centre(self) -> float:
        """t / (2 M a^2) for the total mass M."""
        return self.b_heavy * self.b_light / self.b_relative

    @property
    def sigma(self) -> float:
        """The thermal length, as an angle."""
        return math.sqrt(2 * self.b_relative)

    def centrifugal(self, theta: Floats) -> Floats:
        """The factor of J_z^2."""
        first, second = self._angles(theta)
        return (self.b_heavy * np.cos(second) ** 2 + self.b_light * np.cos(first) ** 2) / np.sin(
            theta
        ) ** 2

    def couplings(self, theta: Floats) -> list[Floats]:
        """The factors of the first three of `spin_matrices`."""
        first, second = self._angles(theta)
        square = np.sin(theta) ** 2
        return [
            (self.b_heavy * np.sin(second) ** 2 + self.b_light * np.sin(first) ** 2) / square,
            (self.b_heavy * np.sin(2 * second) + self.b_light * np.sin(2 * first)) / (2 * square),
            np.full_like(
                theta, self.b_heavy * (1 - self.offset) ** 2 + self.b_light * self.offset**2
            ),
        ]

    @property
    def recoil(self) -> float:
        """The factor of i J_y d/dtheta, which vanishes at the centre of mass."""
        return self.b_heavy - self.offset * self.b_relative

    @property
    def k_step(self) -> int:
        """The least change of K. The centre of equal masses keeps K even or odd."""
        return 2 if self.offset == 0.5 and self.b_heavy == self.b_light else 1

    @property
    def softness(self) -> float:
        """After the sum over L at offset 0, a radial state weighs about exp(-softness t E)."""
        return self.b_light / self.b_relative

    def sectors(self, momentum: float, k_max: int) -> Iterator[tuple[int, Integers]]:
        """The (parity, values of K >= 0) that the Hamiltonian does not mix, up to K = `k_max`."""
        last = int(min(momentum, k_max))
        for parity in (1, -1):
            projections = np.arange(parity < 0, last + 1)
            step = last + 1 if self.fixed_centre else self.k_step
            for first in range(min(step, len(projections))):
                yield parity, projections[first::step]

    def _angles(self, theta: Floats) -> tuple[Floats, Floats]:
        return -self.offset * theta, (1 - self.offset) * theta


def parity_basis(parity: int, projections: Integers, k_max: int) -> Floats:
    """The columns |K> + parity (-1)^K |-K>, normalised, among K = -k_max..k_max."""
    basis = np.zeros((2 * k_max + 1, len(projections)))
    columns = np.arange(len(projections))
    basis[k_max + projections, columns] += 1
    basis[k_max - projections, columns] += parity * (-1.0) ** projections
    return basis / np.linalg.norm(basis, axis=0)


def spin_matrices(momentum: float, parity: int, projections: Integers) -> list[Floats]:
    """J_x^2, J_x J_z + J_z J_x, J_y^2 and i J_y in one sector. Past every K, L may be any real."""
    k_max = int(projections[-1]) + 1
    k = np.arange(-k_max, k_max + 1.0)
    raising = np.diag(np.sqrt(np.maximum(momentum * (momentum + 1) - k[:-1] * k[1:], 0)), -1)
    basis = parity_basis(parity, projections, k_max)
    x, iy = (raising + raising.T) / 2 @ basis, (raising - raising.T) / 2 @ basis
    xz = x.T @ (k[:, None] * basis)
    return [x.T @ x, xz + xz.T, iy.T @ iy, basis.T @ iy]
