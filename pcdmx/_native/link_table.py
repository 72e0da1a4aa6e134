"""The correction C of pcdmx._physics.links as a table of single-precision numbers for a kernel.

A node holds the four coefficients of a cubic in stretch. Nodes are even in sag, and in the bits of
exp(place), and the kernel interpolates linearly in both.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pcdmx._support.arguments import Floats

_SAG_CELLS = 128  # as in link_table.pxd
_ROWS_A_SPLINE = 6  # with the cells above, this holds C to about 1e-4 of its largest size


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
    def sag_unit(self) -> float: ...
    @property
    def stretch_unit(self) -> float: ...


def link_table(series: Series, scale: Scale) -> NDArray[np.float32]:
    """A `Header` of link_table.pxd, and then the nodes [row, sag, power of stretch]."""
    octaves = scale.largest_place / math.log(2)
    rows_an_octave = math.ceil(_ROWS_A_SPLINE * series.cells / (2 * octaves))
    first = math.floor(octaves) + 1
    rows = 2 * first * rows_an_octave
    octave, fraction = np.divmod(np.arange(2 * rows + 1) / (2 * rows_an_octave), 1)
    place = (octave - first) * math.log(2) + np.log1p(fraction)
    share, sag = 0.5 + 0.5 * place / scale.largest_place, np.linspace(-1, 1, 2 * _SAG_CELLS + 1)
    nodes = _unbiased(_unbiased(series.cubics(share, sag)).swapaxes(0, 1)).swapaxes(0, 1)
    header = [
        *(scale.softening, _SAG_CELLS / 2 / scale.sag_unit, 1 / scale.stretch_unit, series.limit),
        *(2.0**-first, rows_an_octave / 2**23, rows - 0.01, 0),
    ]
    return np.r_[np.minimum(header, 1e37), nodes.ravel()].astype(np.float32)


def _unbiased(values: Floats) -> Floats:
    """Every other value, moved so that the chords between them are right on average."""
    nodes = values[::2].copy()
    excess = (nodes[1:] + nodes[:-1]) / 2 - values[1::2]
    nodes[1:-1] -= (excess[1:] + excess[:-1]) / 3
    return nodes
