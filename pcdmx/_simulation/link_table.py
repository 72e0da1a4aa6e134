"""A link series as a table of single-precision numbers, for the pair loop.

Cells are even in sag, and in the bits of q's clearance (see pairs.pxd) from the nearer end. Each
holds P(q) as a line, and C as a cubic in stretch whose leading coefficients vary linearly. They are
fitted by least squares, so their errors, about 1e-3 of C, have no mean.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pcdmx._physics.links import Function, LinkFit, LinkSeries
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

_SAG_CELLS = 64  # as in link_table.pxd
_ROWS_A_SPLINE = 11  # for 1 / d, q then changes by about 2% across a row
_MOST_ROWS = 1 << 14  # which take 32 MB
_FLAT_OCTAVES = 16  # of the haversine below sigma^2: nearer the pole, q is under sigma / 128
_MOST_OCTAVES = 56  # the product of two haversines must stay a normal float
_AT_ONCE = 256  # Gauss points of rows, whose work then stays in the cache
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


@dataclass(frozen=True)
class LinkGrid:
    fit: LinkFit
    core: float  # its haversine

    @property
    def unresolved(self) -> Floats:
        """The angles at which a cell of the splines has under two rows."""
        return self._edges[1:][self._rows_an_octave * self._widths < 2]

    def table(self, series: LinkSeries, diagonal: Function) -> NDArray[np.float32]:
        """A `Header` of link_table.pxd, and then the cells [row, sag, coefficient].

        They leave out the `diagonal` if the fit is on the end points.
        """
        fit, side = self.fit, self._octaves * self._rows_an_octave
        position = np.add.outer(np.arange(-side, side), _GAUSS).ravel() / self._rows_an_octave
        octave, fraction = np.divmod(-np.abs(position), 1)
        nearer = 2 ** (octave - 1) * (1 + fraction)
        clearance, rest = np.where(position < 0, [nearer, 1 - nearer], [1 - nearer, nearer])
        sine, cosine = np.sqrt([self.core + (1 - self.core) * clearance, (1 - self.core) * rest])
        base = 0 * sine if fit.on_end_points else diagonal(2 * np.arctan2(sine, cosine))
        cells = [
            _cells(self._cubics(series, sine[part], cosine[part]), base[part], series.limit)
            for part in (slice(at, at + _AT_ONCE) for at in range(0, len(sine), _AT_ONCE))
        ]
        header = np.zeros(16, np.float32)
        header[:3] = max(fit.scale.widest_unit, 1e-30), series.limit, self.core
        header[3:6] = 1.01 * 2.0 ** (-self._octaves - 1), self._rows_an_octave / 2**23, side
        # A fit about P(q) has no wall, and so a small limit, which keeps it safe without the bound.
        if fit.bounds and fit.on_end_points and series is fit.correction:
            header[6:15] = 1, *fit.bounds.free[:, :4].ravel()
        return np.concatenate([header, *cells])

    def _cubics(self, series: LinkSeries, sine: Floats, cosine: Floats) -> Floats:
        """[q, sag, power of stretch], in the kernel's unit of those two."""
        scale, (of_stretch, of_sag) = self.fit.scale, self.fit.powers.T
        coefficients = np.zeros((len(sine), of_sag.max() + 1, 4))
        coefficients[:, of_sag, of_stretch] = self.fit.terms(series, scale.share(sine, cosine))
        unit, kernel_unit = scale.units(sine, cosine)
        ratio = (kernel_unit / unit)[:, None]
        sag = np.add.outer(np.arange(_SAG_CELLS), _GAUSS).ravel() * 2 / _SAG_CELLS - 1
        sags = np.polynomial.polynomial.polyvander(np.clip(ratio * sag, -1, 1), of_sag.max())
        return np.asarray(sags @ coefficients * ratio[:, None] ** np.arange(4), float)

    @property
    def _octaves(self) -> int:
        below_one = -math.floor(2 * math.log2(self.fit.scale.softening))
        return min(_FLAT_OCTAVES + below_one, _MOST_OCTAVES)

    @property
    def _rows_an_octave(self) -> int:
        wanted = math.ceil(_ROWS_A_SPLINE / min(self._widths.min(), 1))
        return min(wanted, _MOST_ROWS // (2 * self._octaves))

    @property
    def _edges(self) -> Floats:
        return self.fit.scale.angles(self.fit.knots[3:-3])

    @cached_property
    def _widths(self) -> Floats:
        """Of the splines' cells, in octaves."""
        half = self._edges / 2
        both = np.array([np.sin(half) ** 2 - self.core, np.cos(half) ** 2]) / (1 - self.core)
        octaves = np.log2(np.maximum(2 * both.min(axis=0), 1e-300))
        return np.diff(np.where(both[0] < both[1], octaves, -octaves))


def _cells(cubics: Floats, base: Floats, limit: float) -> NDArray[np.float32]:
    """Some rows, from the values at their Gauss points."""
    cubics, base = cubics.reshape(-1, 2, _SAG_CELLS, 2, 4), base.reshape(-1, 2, 1)
    along_q = (cubics[:, :, :, 0] + cubics[:, :, :, 1]) / 2
    mean, by_row = (along_q[:, 0] + along_q[:, 1]) / 2, _slope(along_q, 1)
    coefficients = [
        base.mean(axis=1),
        _slope(base, 1) + np.clip(by_row[..., 0], -limit, limit),
        mean[..., 0],
        _slope(cubics[:, 0, ..., 0] + cubics[:, 1, ..., 0], 2) / 2,
        mean[..., 1],
        by_row[..., 1],
        mean[..., 2],
        mean[..., 3],
    ]
    return np.stack(np.broadcast_arrays(*coefficients), -1, dtype=np.float32).ravel()


def _slope(values: Floats, axis: int) -> Floats:
    """Across a cell, from the values at its two Gauss points."""
    return math.sqrt(3) * np.diff(values, axis=axis).squeeze(axis)
