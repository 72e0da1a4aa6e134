"""The survey of a caller's potential: a piecewise polynomial of known error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdmx._physics.potentials import Function, closing_in
from pcdmx._physics.survey.poles import Law
from pcdmx._physics.survey.polynomials import horner
from pcdmx._support.arguments import Floats, Integers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey:
    """phi by angle: polynomials between the `knots`, and a `Law` from there to a singular pole.

    Inside a core it goes on in a straight line, so that a table made across the core is smooth.
    """

    function: Function | None  # to be handed back, and never called; a pickle may have lost it
    name: str  # the function's
    radius: float
    core: float
    knots: Floats
    powers: Floats  # [power, piece], of the place from -1 to 1
    errors: Floats
    breakpoints: Floats  # the knots where phi or one of its low derivatives jumps
    contact: Law
    antipode: Law
    minima: tuple[float, ...]
    fingerprint: str

    def __post_init__(self) -> None:
        for array in (self.knots, self.powers, self.errors, self.breakpoints):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.argument, "survey")

    @property
    def argument(self) -> Function:
        """What stands for the caller's `potential` in a result."""
        from pcdmx._physics.survey.kept import SurveyedFunction  # which holds a survey

        return SurveyedFunction(self)

    @property
    def edges(self) -> Floats:
        """From the core to pi. Between two of them, phi is a polynomial to rounding."""
        start, stop = self.contact.start, math.pi - self.antipode.start
        inner = self.knots[1:-1][self.knots[1:-1] < stop]
        if self.contact.rate and not self.core:
            inner = np.r_[closing_in(start), inner]
        if self.antipode.rate:
            inner = np.r_[inner, closing_in(self.antipode.start, far=True)]
        return np.unique(np.r_[self.core / self.radius, inner, math.pi])

    @property
    def steep(self) -> tuple[bool, bool]:
        """Whether phi rises as 1 / x^2 or faster, at contact and at the antipode."""
        return self.contact.steep, self.antipode.steep

    @property
    def coulomb_charge(self) -> float:
        """The limit of d phi(d) at contact; NaN if there is none."""
        law = self.contact
        if not law.rate or law.power < 1:
            return 0.0
        return self.radius * law.start * law.rate if law.power == 1 else math.nan

    def singular_powers(self, tau: float) -> tuple[float, float]:
        """p where exp(-tau phi) grows as 1 / x^p, at contact and at the antipode; inf if faster."""
        return self.contact.singular_power(tau), self.antipode.singular_power(tau)

    def wells(self, core_angle: float) -> tuple[float, ...]:
        """The angles of the pits that paths may fall into: the deepest minima."""
        return tuple(max(angle, core_angle) for angle in self.minima)

    def bottomless(self, tau: float) -> float | None:
        """A distance between the poles near which exp(-tau phi) grows as 1 / x, or faster."""
        sides = np.multiply.outer([1e-5, 1e-8, 1e-11], [-1, 1])
        places = np.r_[self.breakpoints, [self.core / self.radius] * bool(self.core)]
        outer, inner = -tau * np.diff(self(np.multiply.outer(1 + sides, places)), axis=0)
        # A steep slope falls a thousand times less in the inner step.
        falls = ((inner > 0.99 * math.log(1000)) & (inner > outer / 2)).any(axis=0)
        return float(self.radius * places[falls][0]) if falls.any() else None

    @property
    def collapse(self) -> float | None:
        """A distance between the poles near which phi falls as -1 / x, or faster."""
        sides = np.multiply.outer([1e-5, 1e-7, 1e-9, 1e-11], [-1, 1])
        drops = -np.diff(self(np.multiply.outer(1 + sides, self.breakpoints)), axis=0)
        falls = ((drops[:-1] > 0) & (drops[1:] > 98 * drops[:-1])).all(axis=0).any(axis=0)
        return float(self.radius * self.breakpoints[falls][0]) if falls.any() else None

    def steps(self) -> Floats:
        """phi just before each of the breakpoints, and on it, as [side, breakpoint]."""
        return self(np.array([np.nextafter(self.breakpoints, 0), self.breakpoints]))

    def digest(self) -> str:
        """Tells this potential from another by its values."""
        return self.fingerprint

    def __call__(self, theta: Floats) -> Floats:
        return self._everywhere(theta, self._value, self.contact.at, self.antipode.at)

    def from_antipode(self, angle: Floats) -> Floats:
        """phi(pi - angle), with all its digits where it is singular."""
        gap = np.asarray(angle, float)
        return self._everywhere(math.pi - gap, self._value, self.contact.at, self.antipode.at, gap)

    def slope(self, theta: Floats) -> Floats:
        """d phi / d theta; on a breakpoint, that of the far side."""
        return self._everywhere(
            theta, self._slope, self.contact.slope, lambda x: -self.antipode.slope(x)
        )

    def error_at(self, theta: Floats) -> Floats:
        """A bound on the distance from the function's own value, in energy."""
        return self._everywhere(
            theta,
            lambda piece, _: self.errors[piece],
            self.contact.error_at,
            self.antipode.error_at,
        )

    def _value(self, piece: Integers, place: Floats) -> Floats:
        return horner(self.powers, piece, place)

    def _slope(self, piece: Integers, place: Floats) -> Floats:
        powers = np.asarray(np.polynomial.polynomial.polyder(self.powers), float)
        return horner(powers, piece, place) * 2 / np.diff(self.knots)[piece]

    def _everywhere(
        self,
        theta: Floats,
        between: Callable[[Integers, Floats], Floats],
        near: Callable[[Floats], Floats],
        far: Callable[[Floats], Floats],
        gap: Floats | None = None,
    ) -> Floats:
        """`gap` is pi - theta, where that has the more digits."""
        angle = np.clip(np.ravel(theta), 0.0, math.pi, dtype=float)
        piece = np.searchsorted(self.knots[1:-1], angle, "right")
        low, high = self.knots[piece], self.knots[piece + 1]
        middle = (low + high) / 2
        if gap is None:
            gap, offset = math.pi - angle, angle - middle
        else:
            gap = np.clip(gap.ravel(), 0.0, math.pi)
            offset = np.where(gap < 1, (math.pi - middle) - gap, angle - middle)
        with np.errstate(all="ignore"):
            values = between(piece, offset / ((high - low) / 2))
            for x, start, law in (
                (angle, self.contact.start, near),
                (gap, self.antipode.start, far),
            ):
                if (beyond := x < start).any():
                    values[beyond] = law(x[beyond])
        return values.reshape(np.shape(theta))
