"""The action of pcdmx._physics.links as a table of single-precision numbers for a kernel.

Cells are even in sag, and in the bits of the haversine of q from the nearer pole. Each holds P(q)
as a line, and C as a cubic in stretch whose leading coefficients vary linearly. They are fitted by
least squares, so their errors, about 1e-3 of C, have no mean.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pcdmx._support.arguments import Floats

_SAG_CELLS = 64  # as in link_table.pxd
_ROWS_A_SPLINE = 8  # q then changes by about 2% across a row
_FLAT_OCTAVES = 16  # of the haversine below sigma^2: nearer the pole, q is under sigma / 128
_MOST_OCTAVES = 56  # the product of two haversines must stay a normal float
_WALL = 1e6  # stands for an infinite action
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


class Series(Protocol):
    @property
    def cells(self) -> int: ...
    @property
    def limit(self) -> float: ...
    def cubics(self, share: Floats, sag: Floats) -> Floats: ...


class Scale(Protocol):
    @property
    def softening(self) -> float: ...
    @property
    def largest_place(self) -> float: ...
    @property
    def widest_unit(self) -> float: ...
    def units(self, sine: Floats, cosine: Floats) -> tuple[Floats, Floats]: ...
    def share(self, sine: Floats, cosine: Floats) -> Floats: ...


def link_table(
    series: Series, scale: Scale, diagonal: Callable[[Floats], Floats]
) -> NDArray[np.float32]:
    """A `Header` of link_table.pxd, and then the cells [row, sag, coefficient]."""
    # An octave of the haversine spans at most ln(2) of place.
    rows_an_octave = math.ceil(
        _ROWS_A_SPLINE * series.cells * math.log(2) / (2 * scale.largest_place)
    )
    octaves = min(_FLAT_OCTAVES - math.floor(2 * math.log2(scale.softening)), _MOST_OCTAVES)
    side = octaves * rows_an_octave
    position = np.add.outer(np.arange(-side, side), _GAUSS).ravel() / rows_an_octave
    octave, fraction = np.divmod(-np.abs(position), 1)
    nearer = 2 ** (octave - 1) * (1 + fraction)
    sine, cosine = np.sqrt(np.where(position < 0, [nearer, 1 - nearer], [1 - nearer, nearer]))
    unit, kernel_unit = scale.units(sine, cosine)
    ratio = (kernel_unit / unit)[:, None]
    sag = np.add.outer(np.arange(_SAG_CELLS), _GAUSS).ravel() * 2 / _SAG_CELLS - 1
    cubics = series.cubics(scale.share(sine, cosine), np.clip(ratio * sag, -1, 1))
    cubics = (cubics * ratio[:, None] ** np.arange(4)).reshape(2 * side, 2, _SAG_CELLS, 2, 4)
    base = np.nan_to_num(diagonal(2 * np.arctan2(sine, cosine)), nan=_WALL, posinf=_WALL)
    base = base.reshape(-1, 2, 1)

    mean = cubics.mean(axis=(1, 3))
    by_row, by_sag = _slope(cubics.mean(axis=3), 1), _slope(cubics.mean(axis=1), 2)
    cells = [
        base.mean(axis=1),
        _slope(base, 1) + np.clip(by_row[..., 0], -series.limit, series.limit),
        mean[..., 0],
        by_sag[..., 0],
        mean[..., 1],
        by_row[..., 1],
        mean[..., 2],
        mean[..., 3],
    ]
    header = np.zeros(16)
    header[:2] = max(scale.widest_unit, 1e-30), series.limit
    header[2:5] = 1.01 * 2.0 ** (-octaves - 1), rows_an_octave / 2**23, side
    return np.r_[header, np.stack(np.broadcast_arrays(*cells), -1).ravel()].astype(np.float32)


def _slope(values: Floats, axis: int) -> Floats:
    """Across a cell, from the values at its two Gauss points."""
    return math.sqrt(3) * np.diff(values, axis=axis).squeeze(axis)
