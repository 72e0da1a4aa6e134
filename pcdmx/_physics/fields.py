"""A caller's one-body potential, surveyed once into a spline of known error.

The sphere is projected onto the six faces of a cube, and each face has a bicubic B-spline. Face
2 k + s is the one towards axis k, on its negative side if s is 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcdmx._physics.potentials import digest_of
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers, describe

_SCANNED = 200_000  # points, 0.008 radians apart
_COMPARED = 64  # of them, at which an array's values are held to those of single points
_CELLS = (16, 32, 64, 128, 256)  # along a face's edge, tried in turn
_MARGIN = 12  # cells past the edge, over which the spline forgets how it ends, to 1e-7
_SQUARES = 64  # along a face's edge, in `landings`: as wide as the narrowest feature
# Zero-point motion can empty the well that a classical particle likes best, so jumps also go where
# it would be at these multiples of the temperature.
_HEATINGS = (1, 4, 16, math.inf)
_GOAL = 1e-5  # in k T
_WORST = 3e-3  # in k T: an error that is worth a warning


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    coefficients: Floats  # [face, row, column], in hartree
    error: float  # of t times the energy, where a particle is likely to be
    fingerprint: str
    landings: Floats  # the running sum, from 0 to 1, of a jump's chance to end in each square
    _likely: Floats  # some points, drawn by the same weight

    @classmethod
    def surveyed(cls, function: Callable[[Floats], Any], t: float, slices: int) -> Self:
        call, scan = _Caller(function), _spiral(_SCANNED)
        exact = call(scan)
        for cells in _CELLS:
            coefficients = _fitted(call, cells)
            if (error := _error(exact, _spline(coefficients, scan), t, slices)) < _GOAL:
                break
        weights = np.exp(np.outer(t / np.array(_HEATINGS), exact.min() - exact))
        weight = np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0)
        landings = np.r_[0, np.cumsum(np.bincount(_squares(scan), weight, 6 * _SQUARES**2))]
        likely = scan[np.searchsorted(np.cumsum(weight), (np.arange(4096) + 0.5) / 4096)]
        fingerprint = digest_of(exact[::97])
        return cls(call.name, coefficients, error, fingerprint, landings / landings[-1], likely)

    @property
    def problems(self) -> tuple[str, ...]:
        if self.error <= _WORST:
            return ()
        return (
            f"{self.name} has a step or a feature narrower than 0.03 radians, and is followed only "
            f"to {self.error:.2g} k T; smooth it",
        )

    def gradient(self, points: Floats) -> Floats:
        """At unit vectors [..., xyz], by the angle. The spline is the same all along a ray."""
        moved = points[..., None, :] + 1e-5 * np.r_[np.eye(3), -np.eye(3)]
        values = _spline(self.coefficients, moved.reshape(-1, 3)).reshape(moved.shape[:-1])
        return (values[..., :3] - values[..., 3:]) / 2e-5

    def low_points(self, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        """Unit vectors in its wells, no two of which coincide."""
        points = self._likely[random.integers(len(self._likely), size=shape)]
        points = points + 2e-3 * random.normal(size=points.shape)
        return points / np.linalg.norm(points, axis=-1, keepdims=True)


class _Caller:
    """It passes whole arrays only if that gives each point's own value."""

    def __init__(self, function: Callable[[Floats], Any]) -> None:
        self.name, self._function = f"field={describe(function)}", function
        some = _spiral(_COMPARED)
        self._single = function
        try:
            function(some[0].copy())
        except Exception:  # it needs a leading axis; a true fault comes again
            self._single = lambda point: np.asanyarray(function(np.array([point, point])))[0]
        singly = self._one_by_one(some)
        try:
            together = self._together(some)
            self._takes_arrays = together.shape == singly.shape and np.allclose(
                together, singly, rtol=1e-5, atol=1e-9 * np.abs(singly).max(), equal_nan=True
            )
        except Exception:
            self._takes_arrays = False

    def __call__(self, points: Floats) -> Floats:
        flat = points.reshape(-1, 3)
        with np.errstate(all="ignore"):
            values = self._together(flat) if self._takes_arrays else self._one_by_one(flat)
        if not (finite := np.isfinite(values)).all():
            first = int(np.argmin(finite))
            raise ValueError(
                f"{self.name} returned {values[first]} at {flat[first].round(4).tolist()}; "
                "it must be finite all over the sphere"
            )
        return values.reshape(points.shape[:-1])

    def _together(self, points: Floats) -> Floats:
        return self._floats(self._function(points.copy()))

    def _one_by_one(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        for index, point in enumerate(points.copy()):
            try:
                with np.errstate(all="ignore"):
                    value = self._single(point)
            except (ArithmeticError, ValueError, TypeError, IndexError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(
                    f"{self.name} raised {error!r} at {points[index].round(4).tolist()}; it must "
                    "take unit vectors [..., xyz], and be finite all over the sphere"
                ) from error
            if not isinstance(value, float) and (value := self._floats(value)).size != 1:
                raise TypeError(
                    f"{self.name} must return one energy for each unit vector, "
                    f"not an array of shape {value.shape}"
                )
            values[index : index + 1] = np.ravel(value)
        return values

    def _floats(self, given: Any) -> Floats:
        array = np.asarray(check.bare(f"the result of {self.name}", given))
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"{self.name} returned {array.dtype} values; they must be real energies"
            )
        return array.astype(float)


def _spiral(count: int) -> Floats:
    """Fibonacci's points, which have equal areas."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - 5**0.5)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]


def _squares(points: Floats) -> Integers:
    """The flat index of each one's [face, row, column]."""
    axis = np.abs(points).argmax(axis=1)
    out, *across = np.take_along_axis(points, (axis[:, None] + np.arange(3)) % 3, 1).T
    row, column = np.minimum((across / np.abs(out) + 1) * _SQUARES // 2, _SQUARES - 1).astype(int)
    return ((2 * axis + (out < 0)) * _SQUARES + row) * _SQUARES + column


def _fitted(call: _Caller, cells: int) -> Floats:
    from scipy.ndimage import spline_filter

    across = np.arange(-_MARGIN - 1, cells + _MARGIN + 2) * 2 / cells - 1
    faces = []
    for axis, side in np.ndindex(3, 2):
        points = np.stack(np.broadcast_arrays(1.0 - 2 * side, across[:, None], across), axis=-1)
        values = call(np.roll(points, axis, -1) / np.linalg.norm(points, axis=-1, keepdims=True))
        faces.append(spline_filter(values, mode="nearest")[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN])
    return np.array(faces)


def _spline(coefficients: Floats, points: Floats) -> Floats:
    """As field.pxd reads it."""
    from scipy.ndimage import map_coordinates

    values, nearest = np.empty(len(points)), np.abs(points).argmax(axis=1)
    for axis, side in np.ndindex(3, 2):
        on = (nearest == axis) & ((points[:, axis] < 0) == side)
        out, *across = np.roll(points[on], -axis, -1).T
        place = (across / np.abs(out) + 1) * (coefficients.shape[1] - 3) / 2 + 1
        values[on] = map_coordinates(coefficients[2 * axis + side], place, prefilter=False)
    return values


def _error(exact: Floats, fitted: Floats, t: float, slices: int) -> float:
    """Weighted by the larger density of the two, for a whole classical path and for one bead."""
    height, miss = np.minimum(exact, fitted), t * np.abs(exact - fitted)
    height -= height.min()
    return max(float(np.average(miss, weights=np.exp(-time * height))) for time in (t, t / slices))
