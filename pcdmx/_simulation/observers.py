"""The caller's own estimators."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcdmx._support.arguments import Floats


@dataclass(frozen=True)
class Observer:
    name: str
    function: Callable[[Floats], Any]
    shape: tuple[int, ...]  # of one chain's value

    @classmethod
    def all_of(cls, observe: Any, paths: Floats) -> tuple[Self, ...]:
        """Each function is tried on `paths`, so that a fault shows before any work."""
        if not isinstance(observe, Mapping) or not all(
            isinstance(name, str) and callable(function) for name, function in observe.items()
        ):
            raise TypeError(f"observe={observe!r} must map names to functions of the paths")
        with np.errstate(all="ignore"):  # the first paths are points
            return tuple(
                cls(name, f, _values(name, f, paths).shape[1:]) for name, f in observe.items()
            )

    @property
    def key(self) -> str:
        """Its name in the tallies, which no built-in estimator has."""
        return f"observed {self.name}"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __call__(self, paths: Floats) -> Floats:
        """[chain, value]."""
        values = _values(self.name, self.function, paths)
        if values.shape[1:] != self.shape:
            raise ValueError(
                f"observe[{self.name!r}] returned the shape {values.shape} after "
                f"{(len(paths), *self.shape)}; it must keep to one"
            )
        return values.reshape(len(paths), self.size)


def _values(name: str, function: Callable[[Floats], Any], paths: Floats) -> Floats:
    values = np.asarray(function(paths.copy()))
    if values.dtype.kind not in "biuf":
        raise TypeError(f"observe[{name!r}] returned {values.dtype} values; they must be real")
    if values.shape[:1] != (len(paths),):
        raise ValueError(
            f"observe[{name!r}] returned the shape {values.shape} for paths of {paths.shape}; "
            f"it must return a value or an array for each of the {len(paths)} chains"
        )
    return values.astype(float)
