"""P between the rows of a table: a cubic spline, with what is singular taken out and put back."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx._physics.potentials import NAMES
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Mask
from pcdmx._support.frozen import as_kept

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

SAME_ANGLE = 1e-14  # angles this close differ by rounding alone


def exact_spline(theta: Floats, values: Floats, contact_slope: float | None) -> "CubicSpline":
    """The spline of an n = inf quantity: it has a cusp at contact, and is flat at the antipode."""
    from scipy.interpolate import CubicSpline  # slow to import

    flat = np.zeros(values.shape[1:])
    start: Any = (
        "not-a-knot" if theta[0] > 0 or contact_slope is None else (1, flat + contact_slope)
    )
    end: Any = "not-a-knot" if theta[-1] < math.pi else (1, flat)
    return CubicSpline(theta, values, bc_type=(start, end))


def wall_term(theta: Floats, core_angle: float) -> Floats:
    """The singular part of the exact P at a hard core, -2 ln(d - core), flat at the antipode."""
    if not core_angle:
        return np.zeros_like(theta)
    phase = np.maximum(theta - core_angle, 0) * (math.pi / 2) / (math.pi - core_angle)
    with np.errstate(divide="ignore"):
        return -2 * np.log(np.sin(phase))


class Interpolant:
    """P as a function of angle.

    The spline carries P less its singular part: tau phi at finite n, and a hard core's logarithm
    at n = inf. It reaches one row's spacing past the rows, from `low` to `high`.
    """

    def __init__(self, theta: Floats, action: Floats, parameters: Mapping[str, Any]) -> None:
        p = as_kept(parameters)
        self.t, self.tau, self.model = p["t"], p["t"] / p["n"], p["model"]
        self.named = p["potential"] in NAMES
        self.knows_potential = self.named or callable(p["potential"])
        if self.tau and not self.knows_potential:
            raise ValueError(
                f"the potential {p['potential']} was not stored, and interpolation at finite n "
                "needs it; use the table's rows, or tabulate again"
            )
        potential = p["potential"] if self.knows_potential else NAMES[0]
        self.system = System.checked(
            p["radius"], p["masses"], p["charges"], potential, p["core"], model=self.model
        )

        order = np.argsort(theta, kind="stable")
        order = order[np.diff(theta[order], prepend=-1) > SAME_ANGLE]
        singular = self.singular_part(theta[order])
        with np.errstate(invalid="ignore"):
            smooth = action[order] - singular
        finite = np.isfinite(smooth)
        self.used = order[finite]  # the table's rows that the spline goes through
        self.rows, self.smooth = theta[self.used], smooth[finite]
        self._ends = theta[order]
        self._infinite = action[order] == math.inf
        self._forbidden = self._infinite & np.isfinite(singular)
        self.too_high = order[self._forbidden]  # rows that are infinite outside any core
        self.too_high_angles = theta[self.too_high]
        self.low, self.high = self._reach(self._ends[self._infinite])
        if len(self.rows):
            self.spline = self.fit(self.smooth, self.cusp)

    def __call__(self, theta: Floats, nu: int) -> Floats:
        singular, forbidden = self.singular_part(theta), self.forbidden(theta)
        outside = ~self.reaches(theta) & np.isfinite(singular) & ~forbidden
        if outside.any():
            if not len(self.rows):
                raise ValueError("this table has no finite value to interpolate")
            radius = self.system.radius
            raise ValueError(
                f"d={radius * theta[outside].flat[0]:g} is outside this table, which covers "
                f"{radius * max(self.low, 0):g} to {radius * min(self.high, math.pi):g}; "
                "tabulate more angles"
            )
        smooth = self.spline(theta, nu) if len(self.rows) else 0.0
        if nu == 0:
            return np.where(forbidden, math.inf, smooth + singular)
        return np.where(forbidden, 0.0, smooth + self._singular_slope(theta))

    @property
    def cusp(self) -> float | None:
        """dP/dtheta at contact, where it is known."""
        return self.system.cusp * self.system.radius if self.named else None

    def reaches(self, theta: Floats) -> Mask:
        return (theta >= self.low) & (theta <= self.high)

    def forbidden(self, theta: Floats) -> Mask:
        """Where P is infinite: in a hard core, and on or between rows too high to be computed."""
        last = len(self._ends) - 1
        below = np.searchsorted(self._ends, theta + SAME_ANGLE, "right") - 1
        above = np.searchsorted(self._ends, theta - SAME_ANGLE)
        barred = self._infinite[np.maximum(below, 0)] & self._forbidden[np.minimum(above, last)]
        return (barred & (above <= last)) | self.in_core(theta)

    def in_core(self, theta: Floats) -> Mask:
        wall = self.system.core_angle if self.model != "listing" else 0.0
        return (theta <= wall) if wall and not self.tau else (theta < wall)

    def singular_part(self, theta: Floats) -> Floats:
        if self.tau:
            return self.system.end_point(theta, self.tau, self.model)
        return wall_term(theta, self.system.core_angle)

    def fit(self, values: Floats, cusp: float | None) -> "CubicSpline":
        """The spline through any `values` on our rows, with the symmetries of P."""
        from scipy.interpolate import CubicSpline  # slow to import

        theta = self.rows
        if len(theta) == 1:
            return CubicSpline([self.low, self.high], [values[0], values[0]])
        if not self.tau:
            return exact_spline(theta, values, cusp)
        # The smooth part is even about contact, and about the far end unless a chart cuts it.
        if self.low <= 0 and not self.in_core(np.zeros(())):
            mirrored = theta > 0
            theta = np.r_[-theta[mirrored][::-1], theta]
            values = np.concatenate([values[mirrored][::-1], values])
        if self.high >= math.pi and self.model in ("sphere", "square"):
            mirrored = (theta >= 0) & (theta < math.pi - SAME_ANGLE)
            theta = np.r_[theta, 2 * math.pi - theta[mirrored][::-1]]
            values = np.concatenate([values, values[mirrored][::-1]])
        return CubicSpline(theta, values)

    def _reach(self, infinite: Floats) -> tuple[float, float]:
        """One spacing past the rows, or on to the next row if that is `infinite`."""
        rows = self.rows
        if len(rows) == 0:
            return math.inf, -math.inf
        if len(rows) == 1:
            return rows[0] - SAME_ANGLE, rows[0] + SAME_ANGLE
        low = rows[0] - 1.001 * (rows[1] - rows[0])
        high = rows[-1] + 1.001 * (rows[-1] - rows[-2])
        if not self.tau:
            low = min(low, max(infinite[infinite < rows[0]], default=low))
            high = max(high, min(infinite[infinite > rows[-1]], default=high))
        return low, high

    def _singular_slope(self, theta: Floats) -> Floats:
        if self.tau:
            return self.tau * self.system.potential.slope(theta)
        if not (wall := self.system.core_angle):
            return np.zeros_like(theta)
        rate = (math.pi / 2) / (math.pi - wall)
        with np.errstate(divide="ignore"):
            return -2 * rate / np.tan(rate * (theta - wall))
