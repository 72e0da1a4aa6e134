"""Pair potentials, as functions of the angle between the charges."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, describe

Function: TypeAlias = Callable[[Floats], Any]


def _log_tan(theta: Floats) -> Floats:
    # cos(theta / 2) is written so that the antipode is singular, as it should be.
    return -np.log(np.sin(theta / 2) / np.sin((np.pi - theta) / 2)) / 2


# name: (the potential at unit strength, its derivative)
_SHAPES: dict[str, tuple[Function, Function]] = {
    "geodesic": (lambda x: 1 / x, lambda x: -1 / x**2),
    "chord": (lambda x: 0.5 / np.sin(x / 2), lambda x: -0.25 / (np.sin(x / 2) * np.tan(x / 2))),
    "log-tan": (_log_tan, lambda x: -0.5 / np.sin(np.minimum(x, np.pi - x))),
    "log-sin": (lambda x: -np.log(np.sin(x / 2)), lambda x: -0.5 / np.tan(x / 2)),
}
NAMES = tuple(_SHAPES)
LISTING_NAMES = {"ong": "geodesic", "one": "chord", "in": "log-tan"}


def canonical_name(name: Any) -> str:
    name = check.choice("potential", name, (*NAMES, *LISTING_NAMES))
    return LISTING_NAMES.get(name, name)


@dataclass(frozen=True)
class NamedPotential:
    name: str
    charge_product: float
    radius: float

    @property
    def logarithmic(self) -> bool:
        return self.name.startswith("log")

    @property
    def strength(self) -> float:
        return self.charge_product / (1 if self.logarithmic else self.radius)

    @property
    def coulomb_charge(self) -> float:
        """The limit of d phi(d) at contact."""
        return 0.0 if self.logarithmic else self.charge_product

    def __call__(self, theta: Floats) -> Floats:
        return self._scaled(_SHAPES[self.name][0], theta)

    def slope(self, theta: Floats) -> Floats:
        """d phi / d theta."""
        return self._scaled(_SHAPES[self.name][1], theta)

    def from_antipode(self, angle: Floats) -> Floats:
        """phi(pi - angle), with all its digits where it is singular."""
        return -self(angle) if self.name == "log-tan" else self(np.pi - angle)

    def _scaled(self, shape: Function, theta: Floats) -> Floats:
        if self.strength == 0:
            return np.zeros_like(theta)
        with np.errstate(divide="ignore", over="ignore"):
            return self.strength * shape(theta)


@dataclass(frozen=True)
class UserPotential:
    """A caller's function of the geodesic distance, checked each time that it is used."""

    function: Function
    radius: float

    def __post_init__(self) -> None:
        self(np.linspace(0, np.pi, 1001)[1:-1])
        close = np.array([1e-9, 1e-12])
        for place, values in (("contact", self(close)), ("the antipode", self(np.pi - close))):
            outer, inner = values * close**2
            if inner < 0.99 * outer < 0:
                raise ValueError(
                    f"potential={describe(self.function)} falls as fast as -1/d^2 at {place}, "
                    "so the pair has no ground state; soften it there"
                )

    @property
    def coulomb_charge(self) -> float:
        """The limit of d phi(d) at contact; NaN if there is none."""
        theta = np.array([1e-30, 1e-40])
        outer, inner = self.radius * theta * self._evaluate(theta)
        if abs(inner) < 0.5 * abs(outer):
            return 0.0
        return float(inner) if math.isclose(inner, outer, rel_tol=1e-9) else math.nan

    def singular_power(self, tau: float) -> float:
        """p where exp(-tau phi) grows as 1 / d^p at contact; inf if faster."""
        steps = -np.diff(self(np.array([1e-10, 1e-12, 1e-14]))) * tau / math.log(100)
        return math.inf if steps[1] > max(2 * steps[0], 1e-6) else max(float(steps[1]), 0.0)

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


Potential: TypeAlias = NamedPotential | UserPotential
