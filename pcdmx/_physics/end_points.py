"""Where two particles start and end, for the action off the diagonal."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats

_MOST_ENTRIES = 100_000


@dataclass(frozen=True)
class EndPoints:
    shape: tuple[int, ...]
    vectors: Floats  # [entry, start or end, particle, xyz]
    points: dict[str, Floats] = field(default_factory=dict)  # as given, not yet broadcast

    @classmethod
    def checked(cls, masses: tuple[float, float], most: int = _MOST_ENTRIES, **points: Any) -> Self:
        """From r1, r2, r1p and r2p, which may make `most` entries."""
        arrays = [_checked_points(name, value) for name, value in points.items()]
        try:
            shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        except ValueError:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(points, arrays, strict=True))
            raise ValueError(f"the shapes {shapes} must broadcast together") from None
        if np.prod(shape, dtype=float) > most:
            raise ValueError(f"the end points have shape {shape}; give at most {most}")
        theta, phi = np.stack(np.broadcast_arrays(*arrays), axis=-2).reshape(-1, 4, 2).T
        xyz = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        ends = cls(shape, xyz.T.reshape(-1, 2, 2, 3), dict(zip(points, arrays, strict=True)))
        for index, mass in enumerate(masses):
            if np.isinf(mass) and np.any(ends.steps[:, index] > 1e-12):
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


def _checked_points(name: str, value: Any) -> Floats:
    array = check.reals(name, check.bare(name, value, "rad"))
    if array.ndim == 0 or array.shape[-1] != 2:
        raise ValueError(
            f"{name} has shape {array.shape}; give (theta, phi), or an array of such pairs"
        )
    array[..., 0] = check.angles(f"{name}'s theta", array[..., 0])
    if not np.isfinite(array[..., 1]).all():
        raise ValueError(f"{name}'s phi must be finite")
    return array


def _nested(array: Floats) -> Any:
    if array.size == 0:  # tuples would lose its shape
        return array
    return tuple(array.tolist() if array.ndim == 1 else map(_nested, array))


def _angle(u: Floats, v: Floats) -> Floats:
    return 2 * np.arctan2(np.linalg.norm(u - v, axis=-1), np.linalg.norm(u + v, axis=-1))
