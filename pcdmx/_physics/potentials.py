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
from pcdmx._support.arguments import Floats, describe

Function: TypeAlias = Callable[[Floats], Any]

# Where a function is looked at: every 8e-4 radians, and in ratios of 1.4 towards each pole.
_NEAR_POLE = np.geomspace(1e-9, 5e-4, 40)
_SURVEY = np.r_[_NEAR_POLE, np.linspace(0, np.pi, 4097)[1:-1], np.pi - _NEAR_POLE[::-1]]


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
        return _digest(self(_SURVEY))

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


@dataclass(frozen=True)
class UserPotential:
    """A caller's function of the geodesic distance, checked each time that it is used."""

    function: Function
    radius: float

    def __post_init__(self) -> None:
        self(np.linspace(0, np.pi, 1001)[1:-1])

    def check_ground_state(self, has_core: bool) -> None:
        close = np.array([1e-9, 1e-12])
        poles = {"the antipode": np.pi - close} | ({} if has_core else {"contact": close})
        for place, theta in poles.items():
            outer, inner = self(theta) * close**2
            if inner < 0.99 * outer < 0:
                raise ValueError(
                    f"potential={describe(self.function)} falls as fast as -1/d^2 at {place}, "
                    "so the pair has no ground state; soften it there"
                )

    @property
    def argument(self) -> Function:
        """What the caller gave as `potential`."""
        return self.function

    @property
    def coulomb_charge(self) -> float:
        """The limit of d phi(d) at contact; NaN if there is none."""
        theta = np.array([1e-30, 1e-40])
        outer, inner = self.radius * theta * self._evaluate(theta)
        if abs(inner) < 0.5 * abs(outer):
            return 0.0
        return float(inner) if math.isclose(inner, outer, rel_tol=1e-9) else math.nan

    def singular_powers(self, tau: float) -> tuple[float, float]:
        """p where exp(-tau phi) grows as 1 / x^p, at contact and at the antipode; inf if faster."""

        def power(theta: Floats) -> float:
            with np.errstate(invalid="ignore"):
                outer, inner = -np.diff(self._evaluate(theta)) * tau / math.log(100)
            return math.inf if inner > max(2 * outer, 1e-6) else max(0.0, float(inner))

        closing_in = np.array([1e-10, 1e-12, 1e-14])
        return power(closing_in), power(np.pi - 1e4 * closing_in)  # pi - x has fewer digits

    def wells(self, core_angle: float) -> tuple[float, ...]:
        """The angles of the pits that paths may fall into: the four deepest minima."""
        theta = np.r_[max(core_angle, _SURVEY[0] / 2), _SURVEY[core_angle < _SURVEY]]
        phi = self._evaluate(theta)
        starts = np.flatnonzero(np.r_[True, phi[1:] != phi[:-1]])  # a level stretch counts once
        padded = np.r_[np.inf, phi[starts], np.inf]
        lowest = starts[(padded[1:-1] < padded[:-2]) & (padded[1:-1] < padded[2:])]
        # A repulsion that levels off is lowest at the far end, but that is no pit.
        equator, between, far = self._evaluate(np.array([np.pi / 2, 0.75 * np.pi, theta[-1]]))
        if far >= 2 * between - equator:
            lowest = lowest[lowest != starts[-1]]
        theta[0] = core_angle
        return tuple(theta[lowest[np.argsort(phi[lowest])[:4]]].tolist())

    def check_wells(self, tau: float, core_angle: float) -> None:
        """Refuse a well between the poles in which exp(-tau phi) grows as 1 / x, or faster."""
        for place in self.wells(core_angle):
            if not core_angle + 2e-3 < place < np.pi - 2e-3:
                continue
            for width in 1e-3 / 4.0 ** np.arange(17):  # close in on its bottom, to 1e-13
                near = place + width * np.linspace(-1, 1, 9)
                place = near[np.argmin(self._evaluate(near))]
            outer, inner = self._evaluate(place + np.outer([1e-8, 1e-11], [-1, 1])).min(axis=1)
            if tau * (outer - inner) > 0.99 * math.log(1000):
                raise ValueError(
                    f"potential={describe(self.function)} falls without bound at "
                    f"d={self.radius * place:.6g}, so the integral diverges; soften it there"
                )

    def digest(self) -> str:
        """Tells this potential from another by its values."""
        return _digest(self._evaluate(_SURVEY))

    def __call__(self, theta: Floats) -> Floats:
        values = self._evaluate(theta)
        bad = ~np.isfinite(values) & (theta > 0) & (theta < np.pi)
        if bad.any():
            raise ValueError(
                f"potential={describe(self.function)} returned {values[bad].flat[0]} at "
                f"d={self.radius * theta[bad].flat[0]:.6g}; it must be finite for 0 < d < pi a"
            )
        return values

    def slope(self, theta: Floats) -> Floats:
        """d phi / d theta, by a difference that stays on the sphere."""
        step = 1e-5 * np.maximum(theta, 1e-30)
        below, above = np.maximum(theta - step, 0), np.minimum(theta + step, np.pi)
        return (self(above) - self(below)) / (above - below)

    def from_antipode(self, angle: Floats) -> Floats:
        return self(np.pi - np.maximum(angle, 1e-15))

    def _evaluate(self, theta: Floats) -> Floats:
        if np.size(theta) == 1:  # older NumPy would take it for a number, and warn
            return self._evaluate(np.repeat(theta, 2))[:1].reshape(np.shape(theta))
        distance = self.radius * np.ravel(theta)
        with np.errstate(all="ignore"):
            try:
                values = self.function(distance)
            except (TypeError, ValueError):  # written for one number at a time
                values = [self._at(d) for d in distance]
        array = np.asarray(values)
        if array.dtype.kind not in "iuf" or array.shape not in ((), distance.shape):
            raise TypeError(
                f"potential={describe(self.function)} must return one real number for each distance"
            )
        return np.broadcast_to(array, distance.shape).astype(float).reshape(np.shape(theta))

    def _at(self, distance: Any) -> Any:
        try:
            return self.function(distance)
        except (ArithmeticError, ValueError):  # where NumPy would have given NaN
            return math.nan


def _digest(values: Floats) -> str:
    """Of 30 bits of each value, since a machine's sines and logarithms differ in the last ones."""
    mantissa, exponent = np.frexp(values)
    rounded = np.ldexp(np.round(mantissa * 2**30), exponent - 30) + 0.0
    return hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:16]


Potential: TypeAlias = NamedPotential | UserPotential
