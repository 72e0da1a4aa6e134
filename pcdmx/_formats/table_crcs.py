"""The header line `crc32` of a table's text, with which the C library refuses any change.

That library keeps no errors, so it cannot widen them to cover rounding as `load` does.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._formats.record import Record

_EARLIER_RELEASES = {"0.1.0", "0.2.0"}


def entries(record: Record) -> dict[str, Any]:
    """One checksum for what the library reads of the header, and one for each column and array.

    A table from a release that wrote none is saved again as it was, with nothing to vouch for it.
    """
    p = record.parameters
    if record.version < 3 and p.get("version") in _EARLIER_RELEASES:
        return {}
    numbers = p["t"], p["n"], p["radius"], *p["masses"], *p["charges"], p["core"] or 0
    letters = (p["potential"].partition(" ")[0] + p["model"]).encode()  # no function's name
    parts = {"header": [*numbers, not record.problems, *letters]} | record.columns | record.arrays
    return {"crc32": {name: _crc(values) for name, values in parts.items()}}


def _crc(values: ArrayLike) -> int:
    """Of little-endian doubles, with one zero and one NaN."""
    numbers = np.asarray(values, float) + 0.0
    return zlib.crc32(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())
