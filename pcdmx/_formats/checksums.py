"""Checksums for text, which notice an edit but not the digits that a spreadsheet drops.

Each is a weighted mean of the values' logarithms. Rounding them all to nine digits moves it by
less than the tolerance, while one of N values is noticed if it changes by about 1e-8 N of itself.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdmx._formats.record import Record

_GROUP = "checksums/"
_HEADER = "header"
_TOLERANCE = 1e-8
_LEAST = 1e-30  # values under this count as zero
_NAN, _INFINITE = 900.0, 800.0  # beyond the logarithm of any float


def of(record: Record) -> dict[str, NDArray[Any]]:
    """The arrays to add: one for the header, and one for each array or group of arrays."""
    # A spreadsheet may change the commas of the problems, so only their count is held.
    parts = {_HEADER: [np.fromiter(_numbers([record.parameters, len(record.problems)]), float)]}
    for name, array in sorted(record.arrays.items()):
        if not name.startswith(_GROUP):
            label = np.fromiter(_numbers([name, array.shape]), float)
            parts.setdefault(name.partition("/")[0], []).extend([label, array.ravel()])
    return {_GROUP + name: np.array(_mean_logarithm(part)) for name, part in parts.items()}


def check(record: Record) -> None:
    found = of(record)
    stored = {name: value for name, value in record.arrays.items() if name.startswith(_GROUP)}
    for key in found | stored:
        name = key.removeprefix(_GROUP)
        if key not in found:
            raise ValueError(f"the part {name!r} is missing, so it was altered")
        if key not in stored or stored[key].shape:
            raise ValueError(f"the part {name!r} has no checksum, so it was altered")
        if not abs(found[key] - stored[key]) <= _TOLERANCE:
            raise ValueError(
                f"the part {name!r} does not match its checksum, so it was altered, or rounded "
                "to fewer than eleven digits"
            )


def _numbers(value: Any) -> Iterator[float]:
    """What JSON holds, as numbers."""
    if isinstance(value, Mapping):
        for name in sorted(value):
            yield from _numbers([name, len(value[name]) if name == "problems" else value[name]])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _numbers(item)
    elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300):
        yield value
    else:
        yield zlib.crc32(ascii(value).encode())


def _mean_logarithm(arrays: list[NDArray[Any]]) -> float:
    """Each value counts by its position, so that an exchange of two shows too."""
    with np.errstate(over="ignore"):
        logarithms = np.arcsinh(np.concatenate(arrays) / _LEAST)
    finite = np.nan_to_num(logarithms, nan=_NAN, posinf=_INFINITE, neginf=-_INFINITE)
    return float(np.average(finite, weights=np.sqrt(np.arange(1, len(finite) + 1))))
