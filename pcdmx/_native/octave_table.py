"""Functions on (0, 1) as tables that a kernel indexes with the bits of the argument.

Each octave of min(x, 1 - x) has 32 cubic cells. A power or a logarithm at either end is thus
held to about 1e-8 of its size at every scale, with no square root or search in the look-up.
"""

from collections.abc import Callable

import numpy as np

from pcdmx._support.arguments import Floats

_OCTAVES = 90  # as in octave_table.pxd
_CELLS = 32
_PLACES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2


def octave_table(function: Callable[[Floats, Floats], Floats]) -> Floats:
    """Tabulate `function(x, 1 - x)`; the second argument keeps its digits near x = 1."""
    to_powers = np.linalg.inv(np.vander(_PLACES, increasing=True))
    return np.einsum("pn,cn->cp", to_powers, _sampled_cells(function, _PLACES)).ravel()


def _sampled_cells(function: Callable[[Floats, Floats], Floats], places: Floats) -> Floats:
    """`function(x, 1 - x)` as [cell, place], for places from 0 to 1 across each cell."""
    nearer = _nearer(places)
    values = np.concatenate([function(nearer, 1 - nearer), function(1 - nearer, nearer)])
    return values.reshape(-1, len(places))


def cell_edges() -> Floats:
    """The lower edge of each cell, as min(x, 1 - x)."""
    return _nearer(np.zeros(1))


def _nearer(places: Floats) -> Floats:
    mantissa = 1 + (np.arange(_CELLS)[:, None] + places) / _CELLS
    return np.multiply.outer(2.0 ** np.arange(-_OCTAVES - 1, -1), mantissa).ravel()


def angle_table(function: Callable[[Floats], Floats]) -> Floats:
    """Tabulate a function of an angle, to be looked up by the haversine sin^2(angle / 2)."""
    return octave_table(lambda h, rest: function(2 * np.arctan2(np.sqrt(h), np.sqrt(rest))))
