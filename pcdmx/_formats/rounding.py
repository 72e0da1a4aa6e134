"""How coarsely a column of numbers was rounded, judging by the digits that are left."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from pcdmx._support.arguments import Floats

_WHOLE = 14  # significant digits that count as all of them; spreadsheets keep 15
_SMALL = 1e-4  # below this, most programs change to an exponent, and so to another count of digits


def half_units(column: Floats) -> Floats:
    """The most that each value can have lost, whether to fixed decimals or to significant digits.

    A value like 0.5 may only have dropped its zeros, so the longest values speak for the rest.
    """
    units = np.zeros(len(column))
    size = np.where(np.isfinite(column), np.abs(column), 0)
    finest = 0.0
    for group in (size >= _SMALL, (size > 0) & (size < _SMALL)):
        numbers = [Decimal(repr(value)).normalize() for value in size[group].tolist()]
        digits = np.array([len(number.as_tuple().digits) for number in numbers])
        if not numbers:
            continue
        if digits.max() >= _WHOLE:
            return np.zeros(len(column))
        first = np.array([number.adjusted() for number in numbers])
        last = min((first - digits + 1).min(), 0)
        units[group] = 0.5 * 10.0 ** np.maximum(last, first - digits.max() + 1)
        finest = 0.5 * 10.0**last
    return np.where(column == 0, finest, units)


def half_unit_of_zero(columns: Iterable[Floats]) -> float:
    """What a column of zeros can have lost. It shows no digits, so the others tell."""
    shown = [half_units(column)[np.isfinite(column) & (column != 0)] for column in columns]
    return float(np.concatenate(shown).min(initial=0.5))


def neighbouring_slope(x: Floats, y: Floats, y_unit: Floats) -> tuple[Floats, Floats]:
    """For each row, the steeper of the slopes to its neighbours, and the spread of y at its x."""
    places, group = np.unique(x, return_inverse=True)
    finite = np.isfinite(y)
    low, high = np.full((2, len(places)), np.nan)
    np.fmin.at(low, group[finite], (y - y_unit)[finite])
    np.fmax.at(high, group[finite], (y + y_unit)[finite])
    slopes = np.maximum(high[1:] - low[:-1], high[:-1] - low[1:]) / np.diff(places)
    steeper = np.fmax(np.r_[np.nan, slopes], np.r_[slopes, np.nan])
    shared = np.bincount(group) > 1
    return np.where(np.isnan(steeper), np.inf, steeper)[group], np.where(shared, high - low, 0)[
        group
    ]
