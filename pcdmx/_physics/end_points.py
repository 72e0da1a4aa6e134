"""Where two particles start and end, for the action off the diagonal."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats

NAMES = ("r1", "r2", "r1p", "r2p")
LENGTH_SLACK = 1e-4  # of a unit vector: it may be in single precision, or typed to four decimals
FIXED_SLACK = 1e-12  # the angle by which rounding may move an infinite mass
_MOST_ENTRIES = 100_000


@dataclass(frozen=True)
class EndPoints:
    shape: tuple[int, ...]
    vectors: Floats  # [entry, start or end, particle, xyz]
    points: dict[str, Floats] = field(default_factory=dict)  # as given, not yet broadcast

    @classmethod
    def checked(cls, masses: tuple[float, float], **points: Any) -> Self:
        """From r1, r2, r1p and r2p."""
        arrays = {name: _checked_points(name, value) for name, value in points.items()}
        shape = common_shape(arrays)
        if np.prod(shape, dtype=float) > _MOST_ENTRIES:
            raise ValueError(f"the end points have shape {shape}; give at most {_MOST_ENTRIES}")
        vectors = np.stack(np.broadcast_arrays(*map(_unit_vectors, arrays.values())), axis=-2)
        ends = cls(shape, vectors.reshape(-1, 2, 2, 3), arrays)
        for index, mass in enumerate(masses):
            if np.isinf(mass) and np.any(ends.steps[:, index] > FIXED_SLACK):
                name = f"r{index + 1}"
                raise ValueError(f"{name}p differs from {name}, but an infinite mass cannot move")
        return ends

    @property
    def arguments(self) -> dict[str, Any]:
        """r1, r2, r1p and r2p as nested tuples."""
        return {name: _nested(array) for name, array in self.points.items()}

    @property
    def separations(self) -> Floats:
        """[entry, start or end]: the angle between the particles."""
        return _angle(self.vectors[:, :, 0], self.vectors[:, :, 1])

    @property
    def steps(self) -> Floats:
        """[entry, particle]: the angle from start to end."""
        return _angle(self.vectors[:, 0], self.vectors[:, 1])

    def digest(self) -> str:
        """Identifies the points in a checkpoint, whatever the last bits of a machine's sines."""
        return hashlib.sha256(np.round(self.vectors * 1e11).astype("<i8").tobytes()).hexdigest()


def point_array(name: str, value: Any) -> NDArray[Any]:
    """Angles [..., 2] or vectors [..., 3]. An array is not copied, nor are its values checked."""
    plain = check.bare(name, value, "rad")
    is_real = isinstance(plain, np.ndarray) and plain.dtype.kind in "iuf"
    array = np.asarray(plain) if is_real else check.reals(name, plain)
    if array.ndim == 0 or array.shape[-1] not in (2, 3):
        raise ValueError(
            f"{name} has shape {array.shape}; give (theta, phi), a unit vector (x, y, z), or an "
            "array of either"
        )
    return array


def common_shape(arrays: Mapping[str, NDArray[Any]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape[:-1] for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes {shapes} must broadcast together") from None


def _checked_points(name: str, value: Any) -> Floats:
    array = point_array(name, value).astype(float)
    if array.shape[-1] == 3:
        length = np.hypot.reduce(array, axis=-1)
        if (wrong := ~(np.abs(length - 1) <= LENGTH_SLACK)).any():
            raise ValueError(
                f"{name} has a vector of length {length[wrong].flat[0]:.6g}; give unit vectors, "
                "or (theta, phi)"
            )
        return array
    array[..., 0] = check.angles(f"{name}'s theta", array[..., 0])
    if not np.isfinite(array[..., 1]).all():
        raise ValueError(f"{name}'s phi must be finite")
    return array


def _unit_vectors(points: Floats) -> Floats:
    if points.shape[-1] == 3:
        return points / np.linalg.norm(points, axis=-1, keepdims=True)
    theta, phi = np.moveaxis(points, -1, 0)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def _nested(array: Floats) -> Any:
    if array.size == 0:  # tuples would lose its shape
        return array
    return tuple(array.tolist() if array.ndim == 1 else map(_nested, array))


def _angle(u: Floats, v: Floats) -> Floats:
    return 2 * np.arctan2(np.linalg.norm(u - v, axis=-1), np.linalg.norm(u + v, axis=-1))
