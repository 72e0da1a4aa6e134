"""P between the rows of a table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from pcdmx._physics.potentials import NAMES
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at


def exact_spline(theta: Floats, values: Floats, contact_slope: float | None) -> CubicSpline:
    """The spline of an n = inf quantity: it has a cusp at contact, and is flat at the antipode."""
    start: Any = "not-a-knot" if theta[0] > 0 or contact_slope is None else (1, contact_slope)
    end: Any = "not-a-knot" if theta[-1] < math.pi else (1, 0.0)
    return CubicSpline(theta, values, bc_type=(start, end))


class Interpolant:
    """A spline in angle. At finite n it carries P - tau phi, which is smooth at both poles."""

    def __init__(self, theta: Floats, action: Floats, parameters: Mapping[str, Any]) -> None:
        p = parameters
        self._tau, self._model = p["t"] / p["n"], p["model"]
        self._named = p["potential"] in NAMES
        known = self._named or callable(p["potential"])
        if self._tau and not known:
            raise ValueError(
                f"the potential {p['potential']} was not stored, and interpolation at finite n "
                "needs it; use the table's rows, or tabulate again"
            )
        potential = p["potential"] if self._named or self._tau else NAMES[0]
        self._system = System.checked(p["radius"], p["masses"], p["charges"], potential, p["core"])
        theta, first = np.unique(theta, return_index=True)
        with np.errstate(invalid="ignore"):
            smooth = action[first] - self._end_point(theta)
        self._rows = theta[np.isfinite(smooth)]
        self._spline = self._fit(self._rows, smooth[np.isfinite(smooth)])

        # P bends on the scale of the distance to a singularity, smoothed over a thermal length.
        rows = self._spline.x
        length = math.sqrt(2 * sum(self._system.spreads(self._tau or p["t"] / 4)))
        nearest = np.maximum(np.minimum(rows[:-1], np.pi - rows[1:]), 0)
        sparse = np.diff(rows) > 2 * np.maximum(nearest / 2, length)
        self._sparse = sparse & (p["n"] > 1) & (p["theta"] is not None or p["delta"] is not None)

    def __call__(self, theta: Floats, nu: int) -> Floats:
        end_point = self._end_point(theta)
        outside = ((theta < self._low) | (theta > self._high)) & np.isfinite(end_point)
        if outside.any():
            radius = self._system.radius
            raise ValueError(
                f"d={radius * theta[outside].flat[0]:g} is outside this table, which covers "
                f"{radius * self._low:g} to {radius * self._high:g}; tabulate more angles"
            )
        if nu == 0:
            return self._spline(theta) + end_point
        return self._spline(theta, 1) + (self._end_point_slope(theta) if self._tau else 0)

    @property
    def covers_sphere(self) -> bool:
        return bool(self._low <= 0 and self._high >= math.pi)

    def doubts(self, theta: Floats) -> tuple[str, ...]:
        if not self._sparse.any():
            return ()
        rows = self._spline.x
        theta = np.ravel(theta)
        gap = np.clip(np.searchsorted(rows, theta) - 1, 0, len(rows) - 2)
        between = np.minimum(np.abs(theta - rows[gap]), np.abs(rows[gap + 1] - theta)) > 1e-14
        return problem_at(
            theta,
            self._sparse[gap] & between & np.isfinite(self._end_point(theta)),
            "the table's rows are too far apart to interpolate; tabulate more angles",
        )

    def _fit(self, theta: Floats, smooth: Floats) -> CubicSpline:
        """Fit the rows. The spline reaches one row's spacing past them, and no farther."""
        if len(theta) == 0:
            raise ValueError("this table has no finite value to interpolate")
        if len(theta) == 1:
            self._low, self._high = theta[0] - 1e-14, theta[0] + 1e-14
            return CubicSpline([self._low, self._high], [smooth[0], smooth[0]])
        self._low = theta[0] - 1.001 * (theta[1] - theta[0])
        self._high = theta[-1] + 1.001 * (theta[-1] - theta[-2])
        if not self._tau:
            cusp = self._system.cusp * self._system.radius if self._named else None
            return exact_spline(theta, smooth, cusp)
        # The smooth part is even about contact, and about the far end unless a chart cuts it.
        if self._low <= 0:
            mirrored = theta > 0
            theta, smooth = (
                np.r_[-theta[mirrored][::-1], theta],
                np.r_[smooth[mirrored][::-1], smooth],
            )
        if self._high >= math.pi and self._model in ("sphere", "square"):
            mirrored = (theta >= 0) & (theta < math.pi - 1e-14)
            theta = np.r_[theta, 2 * math.pi - theta[mirrored][::-1]]
            smooth = np.r_[smooth, smooth[mirrored][::-1]]
        return CubicSpline(theta, smooth)

    def _end_point(self, theta: Floats) -> Floats:
        if not self._tau:
            return np.zeros_like(theta)
        return self._system.end_point(theta, self._tau, self._model)

    def _end_point_slope(self, theta: Floats) -> Floats:
        """Zero where a hard core keeps P infinite."""
        walled = (theta < self._system.core_angle) & (self._model != "listing")
        return np.where(walled, 0, self._tau * self._system.potential.slope(theta))
