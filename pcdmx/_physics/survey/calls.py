"""Calls a function as people write them, and gives one float for each angle."""

import contextlib
import functools
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from pcdmx._physics.potentials import Function
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, describe

_COMPARED = 300  # distances at which an array's values are held to those of single numbers
_MOST_FAILURES = 30  # of those; fewer lie so near a pole that rounding can break a formula


class Caller:
    """The function, by angle. It takes whole arrays only if that gives each distance's own value.

    That fails for a formula with `if` or `math`, for a sum over all its terms and distances, and
    for `np.vectorize`, which casts all values to the type of the first.
    """

    def __init__(self, function: Function, radius: float) -> None:
        self.name, self.radius = f"potential={describe(function)}", radius
        self._function: Callable[[Any], Any] = function
        self._single: Callable[[Any], Any] = function
        self._takes_arrays = not any(map(_casts, _uses(function)))
        self._lead = math.nan  # starts every array, so that each is typed as the first was
        self._failures: dict[float, Exception] = {}
        self._overflows: dict[float, OverflowError] = {}
        if isinstance(function, np.vectorize) and _casts(function):
            self._single = function.pyfunc  # which is ten times as quick

    def first_look(self, theta: Floats) -> Floats:
        """The values, finite or not, on a scan that also settles how the function is called."""
        distance = self.radius * theta
        self._lead = distance[len(distance) // 2]
        values = self._together(distance) if self._takes_arrays else None
        try:
            self._single(self._lead)
        except Exception:
            with contextlib.suppress(Exception):
                self._in_array(self._lead)
                self._single = self._in_array
        some = slice(None, None, len(distance) // _COMPARED + 1)
        singly = self._one_by_one(distance[some])
        if values is not None:
            same = np.isclose(values[some], singly, rtol=1e-5, atol=0)
            if np.all(same | np.isnan(singly) | np.isin(distance[some], [*self._overflows])):
                return values
        if len(self._failures) > _MOST_FAILURES:  # which spares the wait for all the others
            self._refuse(max(self._failures), math.nan)
        self._takes_arrays = False
        return self._one_by_one(distance)

    def unchecked(self, theta: Floats) -> Floats:
        distance = self.radius * theta.ravel()
        values = self._together(distance) if self._takes_arrays else None
        return (self._one_by_one(distance) if values is None else values).reshape(theta.shape)

    def __call__(self, theta: Floats) -> Floats:
        return self.finite(theta, self.unchecked(theta))

    def finite(self, theta: Floats, values: Floats) -> Floats:
        """Refuse what is not finite, but for a lone point, such as 0 / 0 on a step."""
        bad = ~np.isfinite(values)
        if not bad.any():
            return values
        beside = self.unchecked(theta[bad] + 2 * np.spacing(theta[bad]))
        if not np.isfinite(beside).all():
            worst = np.flatnonzero(~np.isfinite(beside))[-1]
            self._refuse(self.radius * theta[bad][worst], values[bad][worst])
        values[bad] = beside
        return values

    def returned(self, theta: float) -> bool:
        """Whether the value that was found there is the function's own, and no overflow."""
        return self.radius * theta not in self._overflows

    def _refuse(self, distance: float, value: float) -> None:
        if overflow := self._overflows.get(distance):
            raise ValueError(
                f"{self.name} raised {overflow!r} at d={distance:.6g}; write it with NumPy's "
                "functions, which go on past an overflow"
            ) from overflow
        cause = self._failures.get(distance)
        what = f"raised {cause!r}" if cause else f"returned {value}"
        raise ValueError(
            f"{self.name} {what} at d={distance:.6g}; it must be finite for 0 < d < pi a, "
            "except inside `core` or a wall of +inf round contact"
        ) from cause

    def _together(self, distance: Floats) -> Floats | None:
        try:
            given = self._function(np.r_[self._lead, distance])
            if np.shape(given) != (len(distance) + 1,):
                return None
        except Exception:  # a true fault comes again with a single number
            return None
        whole_numbers = np.asarray(given).dtype.kind in "iu"
        return None if whole_numbers else self._floats(given)[1:]

    def _in_array(self, d: float) -> Any:
        return self._function(np.array([d, d]))[0]

    def _one_by_one(self, distance: Floats) -> Floats:
        values = np.empty(len(distance))
        for index, d in enumerate(distance):
            try:
                value = self._single(d)
            except OverflowError as error:
                value, self._overflows[d] = math.inf, error
            except (ArithmeticError, ValueError) as error:  # where NumPy would have given NaN
                value, self._failures[d] = math.nan, error
            except Exception as error:
                error.add_note(f"pcdmx called {self.name} at d={d:.6g}; it needs 0 < d < pi a")
                raise
            values[index] = value if isinstance(value, float) else self._number(value)
        return values

    def _number(self, value: Any) -> float:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return float(value)
        array = self._floats(value)
        if array.size != 1:
            raise TypeError(
                f"{self.name} must return one real number for each distance, "
                f"not an array of shape {array.shape}"
            )
        return array.item()

    def _floats(self, given: Any) -> Floats:
        array = np.asarray(check.bare(f"the result of {self.name}", given))
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            return array.astype(float)
        if array.dtype.kind not in "iuf":
            kind = type(array.flat[0]).__name__
            raise TypeError(
                f"{self.name} must return one real number for each distance, not {kind}"
            )
        return array.astype(float)


def _casts(function: Any) -> bool:
    return isinstance(function, np.vectorize) and not (function.otypes or function.signature)


def _uses(function: Function) -> list[Any]:
    """It, and what it names: a narrow shell that is cast away leaves no trace in the values."""
    while isinstance(function, functools.partial):
        function = function.func
    owner = getattr(function, "__self__", function)
    found = [function, *getattr(owner, "__dict__", {}).values(), *vars(type(owner)).values()]
    with contextlib.suppress(TypeError, ValueError):  # not in Python, or a name is not yet bound
        names = inspect.getclosurevars(function)
        found += [*names.nonlocals.values(), *names.globals.values()]
    return found
