"""Pair potentials, as functions of the angle between the charges.

A named potential is one entry of `SHAPES`, which holds its formula and its singularities. Nothing
else tests a name, so a new entry serves every solver but the published program.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats

Function: TypeAlias = Callable[[Floats], Any]

# Checkpoints know a potential by its values at these angles, so they must never change.
_NEAR_POLE = np.geomspace(1e-9, 5e-4, 40)
DIGEST_ANGLES = np.r_[_NEAR_POLE, np.linspace(0, np.pi, 4097)[1:-1], np.pi - _NEAR_POLE[::-1]]


@dataclass(frozen=True)
class Singularity:
    """At a small angle x from a pole, the shape is coulomb / x - logarithm ln(x) + a constant."""

    coulomb: float = 0.0
    logarithm: float = 0.0

    def power(self, factor: float) -> float:
        """p where exp(-factor shape) grows as 1 / x^p; inf if faster."""
        if factor * self.coulomb:
            return math.inf if factor * self.coulomb < 0 else 0.0
        return max(0.0, -factor * self.logarithm)


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A potential for unit charges on the unit sphere."""

    value: Function
    slope: Function
    contact: Singularity
    antipode: Singularity = Singularity()
    from_antipode: Function | None = None  # value(pi - x), for a shape that is singular there
    radius_power: int  # phi = Z1 Z2 a^radius_power value(theta)
    listing_name: str | None = None  # if the published program has it
    square_twin: str | None = None  # the shape that is this one's flat form in the chord


def _log_tan(theta: Floats) -> Floats:
    # cos(theta / 2) is written so that the antipode is singular, as it should be.
    return -np.log(np.sin(theta / 2) / np.sin((np.pi - theta) / 2)) / 2


SHAPES = {
    "geodesic": Shape(
        value=lambda x: 1 / x,
        slope=lambda x: -1 / x**2,
        contact=Singularity(coulomb=1),
        radius_power=-1,
        listing_name="ong",
        square_twin="chord",
    ),
    "chord": Shape(
        value=lambda x: 0.5 / np.sin(x / 2),
        slope=lambda x: -0.25 / (np.sin(x / 2) * np.tan(x / 2)),
        contact=Singularity(coulomb=1),
        radius_power=-1,
        listing_name="one",
    ),
    "log-tan": Shape(
        value=_log_tan,
        slope=lambda x: -0.5 / np.sin(np.minimum(x, np.pi - x)),
        contact=Singularity(logarithm=0.5),
        antipode=Singularity(logarithm=-0.5),
        from_antipode=lambda x: -_log_tan(x),
        radius_power=0,
        listing_name="in",
    ),
    "log-sin": Shape(
        value=lambda x: -np.log(np.sin(x / 2)),
        slope=lambda x: -0.5 / np.tan(x / 2),
        contact=Singularity(logarithm=1),
        radius_power=0,
    ),
}
NAMES = tuple(SHAPES)
LISTING_NAMES = {shape.listing_name: name for name, shape in SHAPES.items() if shape.listing_name}


def canonical_name(name: Any) -> str:
    name = check.choice("potential", name, (*SHAPES, *LISTING_NAMES))
    return LISTING_NAMES.get(name, name)


@dataclass(frozen=True)
class NamedPotential:
    name: str
    charge_product: float
    radius: float
    core_angle: float = 0.0

    @property
    def shape(self) -> Shape:
        return SHAPES[self.name]

    @property
    def argument(self) -> str:
        """What the caller gave as `potential`."""
        return self.name

    @property
    def strength(self) -> float:
        return self.charge_product / self.radius**-self.shape.radius_power

    @property
    def edges(self) -> Floats:
        """From the core to pi. Between two of them, phi is a polynomial to rounding."""
        inner = np.empty(0)
        for far, pole in ((False, self.shape.contact), (True, self.shape.antipode)):
            if self.strength and pole != Singularity():
                inner = np.union1d(inner, closing_in(math.pi / 2, far=far))
        return np.r_[self.core_angle, inner[inner > self.core_angle], math.pi]

    @property
    def breakpoints(self) -> Floats:
        return np.empty(0)

    @property
    def steep(self) -> tuple[bool, bool]:
        """Whether phi rises as 1 / x^2 or faster, at contact and at the antipode."""
        return False, False

    def error_at(self, theta: Floats) -> Floats:
        return np.zeros(np.shape(theta))

    @property
    def coulomb_charge(self) -> float:
        """The limit of d phi(d) at contact."""
        scale = self.radius ** (1 + self.shape.radius_power)
        return self.charge_product * scale * self.shape.contact.coulomb

    def singular_powers(self, tau: float) -> tuple[float, float]:
        """p where exp(-tau phi) grows as 1 / x^p, at contact and at the antipode; inf if faster."""
        factor = tau * self.strength
        return self.shape.contact.power(factor), self.shape.antipode.power(factor)

    def wells(self, core_angle: float) -> tuple[float, ...]:
        """The angles of the pits that paths may fall into."""
        places = zip((core_angle, math.pi), self.singular_powers(1.0), strict=True)
        return tuple(angle for angle, power in places if power > 0)

    def digest(self) -> str:
        """Tells this potential from another by its values."""
        return digest_of(self(DIGEST_ANGLES))

    def __call__(self, theta: Floats) -> Floats:
        return self._scaled(self.shape.value, theta)

    def slope(self, theta: Floats) -> Floats:
        """d phi / d theta."""
        return self._scaled(self.shape.slope, theta)

    def from_antipode(self, angle: Floats) -> Floats:
        """phi(pi - angle), with all its digits where it is singular."""
        if self.shape.from_antipode is None:
            return self(np.pi - angle)
        return self._scaled(self.shape.from_antipode, angle)

    def _scaled(self, formula: Function, theta: Floats) -> Floats:
        if self.strength == 0:
            return np.zeros_like(theta)
        with np.errstate(divide="ignore", over="ignore"):
            return self.strength * formula(theta)


def closing_in(gap: float, *, far: bool = False) -> Floats:
    """Angles from `gap` off contact, or off the `far` pole, that each halve the way to it.

    At the antipode they stop where a panel's points would round onto the pole.
    """
    halves = gap / 2.0 ** np.arange(max(math.log2(gap / (2e-12 if far else 1e-15)), 0) + 1)
    return math.pi - halves if far else halves


def digest_of(values: Floats) -> str:
    """Of 30 bits of each value, since a machine's sines and logarithms differ in the last ones."""
    mantissa, exponent = np.frexp(values)
    rounded = np.ldexp(np.round(mantissa * 2**30), exponent - 30) + 0.0
    return hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:16]
