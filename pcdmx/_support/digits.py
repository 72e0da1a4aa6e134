"""Numbers printed to the digits that their errors allow."""

import math

_MOST_DIGITS = 15  # all that a double is sure to hold
_PLAIN_DIGITS = 6  # for a value that is exact, or whose error is not known


def with_error(value: float, error: float) -> str:
    """`value` with its `error` in the last digits: 0.62081(8), 1.18647486(11) or 3.21(4)e-09.

    The error has two digits if it starts with 1 or 2, else one. It is rounded to the nearest.
    """
    if not math.isfinite(value) or error == 0:
        return f"{value:.{_MOST_DIGITS - 3}g}"
    if not math.isfinite(error):
        return f"{value:.{_PLAIN_DIGITS}g}({'?' if math.isnan(error) else 'inf'})"
    first = _decade(max(abs(value), error))
    last = _decade(error) - (f"{error:e}"[0] in "12")
    last = max(last, first - _MOST_DIGITS + 1)
    units = max(round(error / 10.0**last), 1)
    if last <= 0 and first >= -4:
        return f"{value:z.{-last}f}({units})"
    return f"{value / 10.0**first:z.{first - last}f}({units})e{first:+03d}"


def _decade(number: float) -> int:
    return int(f"{number:e}".partition("e")[2])
