"""Checks of single arguments. Each error names the argument, its value and what would do."""

import contextlib
import difflib
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Rng: TypeAlias = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


def name_of(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def describe(function: Callable[..., Any]) -> str:
    """What stands for a caller's function in messages and files."""
    return f"<function {name_of(function)}>"


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} must be a real number")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float; use less than 1e308") from None


def finite(name: str, value: Any) -> float:
    number = real(name, value)
    if not math.isfinite(number):
        raise ValueError(f"{name}={number} must be a finite number")
    return number


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    number = real(name, value)
    if not number > 0 or (math.isinf(number) and not infinite):
        raise ValueError(f"{name}={number} must be positive{'' if infinite else ' and finite'}")
    return number


def scale(name: str, value: Any, *, infinite: bool = False) -> float:
    """A time, length or mass, within limits that keep products of them from overflowing."""
    number = positive(name, value, infinite=infinite)
    if math.isfinite(number) and not 1e-30 <= number <= 1e30:
        raise ValueError(f"{name}={number} is past the limits; use 1e-30 to 1e30")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    number = real(name, value)
    if not (number.is_integer() and least <= number <= most):
        raise ValueError(f"{name}={value} must be a whole number from {least} to {most}")
    return int(number)


def two(name: str, values: Any) -> tuple[Any, Any]:
    try:
        first, second = values
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name}={values!r} must be two numbers, one for each particle") from None
    return first, second


def choice(name: str, value: Any, options: Collection[str]) -> str:
    listed = ", ".join(map(repr, options))
    if not isinstance(value, str):
        raise TypeError(f"{name}={value!r} must be one of {listed}")
    if value not in options:
        nearest = difflib.get_close_matches(value.lower(), options, n=1, cutoff=0.5)
        hint = f"did you mean {nearest[0]!r}? It" if nearest else "it"
        raise ValueError(f"{name}={value!r} is unknown; {hint} must be one of {listed}")
    return value


def bare(name: str, values: Any, unit: str = "") -> Any:
    """Without the mask or the unit (astropy's or Pint's) that NumPy would drop in silence.

    A quantity is converted to `unit`, or to a pure number; anything else is refused.
    """
    if isinstance(values, list | tuple):
        plain = {float, int}.issuperset(map(type, values))
        return values if plain else [bare(name, entry, unit) for entry in values]
    mask = getattr(values, "mask", False)
    if isinstance(mask, np.ndarray | np.bool_) and mask.any():
        raise ValueError(f"{name} has masked entries; fill them in or leave them out")
    if hasattr(values, "m_as"):
        given, convert = values.units, values.m_as
    elif hasattr(given := getattr(values, "unit", None), "to"):

        def convert(wanted: str) -> Any:
            return values.unit.to(wanted, np.asarray(values))

    else:
        return values
    for wanted in (unit, ""):
        with contextlib.suppress(TypeError, ValueError):
            return convert(wanted)
    raise TypeError(
        f"{name} has the unit {given}, which pcdmx cannot convert; give plain numbers, "
        + ("in radians" if unit else "in the units of the other arguments")
    )


def reals(name: str, values: Any) -> Floats:
    """A fresh array of floats."""
    values = bare(name, values)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={values!r} must be a real number or an array of them")
    return array.astype(float)


def between(name: str, values: Any, top: float, interval: str) -> Floats:
    """Values in [0, top]. Those that passed the top by rounding are put back on it."""
    array = reals(name, values)
    outside = ~((array >= 0) & (array <= top * (1 + 1e-14)))
    if outside.any():
        raise ValueError(f"{name}={array[outside].flat[0]} must lie in {interval}")
    return np.minimum(array, top)


def angles(name: str, values: Any) -> Floats:
    return between(name, bare(name, values, "rad"), math.pi, "[0, pi]; angles are in radians")


def unit_vectors(name: str, vectors: Floats) -> Floats:
    """[..., xyz]. Those that are of length 1 to rounding stay as they are."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if (wrong := ~(np.abs(length - 1) < 1e-3)).any():
        raise ValueError(f"{name} has a vector of length {length[wrong][0]:g}; give unit vectors")
    return vectors / np.where(np.abs(length - 1) < 1e-15, 1, length)


def seed(rng: Rng) -> int | None:
    """The integer that stands for `rng`. A generator is advanced by one draw."""
    if rng is None:
        return None
    wanted = "must be an integer of at least 0, a numpy.random.Generator or None"
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool):
        if int(rng) < 0:
            raise ValueError(f"rng={rng} {wanted}")
        return int(rng)
    if not isinstance(rng, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        raise TypeError(f"rng={rng!r} {wanted}")
    return int(np.random.default_rng(rng).integers(2**63))
