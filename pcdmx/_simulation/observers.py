"""The caller's own estimators."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcdmx._simulation.starts import Configurations
from pcdmx._support.arguments import Floats


@dataclass(frozen=True, eq=False)
class Observer:
    name: str
    function: Callable[..., Any]
    permuted: bool  # whether it takes the permutation
    trial: Floats  # [chain, ...]: what it gave for the paths on which it was tried

    @classmethod
    def all_of(cls, observe: Any, trial: Configurations) -> tuple[Self, ...]:
        """Each function is tried at once, so that a fault shows before any work."""
        if not isinstance(observe, Mapping) or not all(
            isinstance(name, str) and callable(function) for name, function in observe.items()
        ):
            raise TypeError(f"observe={observe!r} must map names to functions of the paths")
        found = []
        for name, function in observe.items():
            permuted = _takes_permutation(name, function)
            with np.errstate(all="ignore"):  # these paths are far from thermal
                found.append(
                    cls(name, function, permuted, _values(name, function, permuted, trial))
                )
        return tuple(found)

    @property
    def key(self) -> str:
        """Its name in the tallies and the state, which no built-in estimator has."""
        return f"observed {self.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one chain's value."""
        return self.trial.shape[1:]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __call__(self, seen: Configurations) -> Floats:
        """[chain, value]."""
        values = _values(self.name, self.function, self.permuted, seen)
        if values.shape != self.trial.shape:
            raise ValueError(
                f"observe[{self.name!r}] returned the shape {values.shape} after "
                f"{self.trial.shape}; it must keep to one"
            )
        return values.reshape(len(values), self.size)


def _takes_permutation(name: str, function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # many compiled functions have no signature
        return False
    if parameters[:1] == ["permutation"]:
        raise TypeError(f"observe[{name!r}] must take the paths first, as f(paths, permutation)")
    return "permutation" in parameters


def _values(
    name: str, function: Callable[..., Any], permuted: bool, seen: Configurations
) -> Floats:
    paths, more = seen.paths, {"permutation": seen.permutation.copy()} if permuted else {}
    values = np.asarray(function(paths.copy(), **more))
    if values.dtype.kind not in "biuf":
        raise TypeError(f"observe[{name!r}] returned {values.dtype} values; they must be real")
    if values.shape[:1] != (len(paths),):
        raise ValueError(
            f"observe[{name!r}] returned the shape {values.shape} for paths of {paths.shape}; "
            f"it must return a value or an array for each of the {len(paths)} chains"
        )
    return values.astype(float)
