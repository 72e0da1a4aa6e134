"""Whether a simulation's record is whole and agrees with itself."""

import dataclasses
import math
from typing import Any

import numpy as np

from pcdmx._formats import checksums, run_layout
from pcdmx._formats.record import Kind, Record
from pcdmx._formats.rounding import half_units
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.system import MOST_LINKS
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats

_SLACK = 2e-8  # relative: twice the rounding that the checksums let pass
_ROUNDED = "the file's numbers were rounded, and its errors have been widened to cover that"
_NEEDED = ("energy", "energy_error", "edges", "histogram", "histogram_error", "acceptance")


def accepted(record: Record, table: Kind) -> Record:
    """The record as the newest format has it, whichever format it came in."""
    p = record.parameters
    groups = run_layout.GROUPS * (record.version > 1) + run_layout.NEWER_GROUPS * (
        record.version > 2
    )
    for name in run_layout.REQUIRED + groups:
        if name not in p:
            raise ValueError(f"the parameter {name} is missing")
    if record.version == 1:
        return _from_columns(record)
    checksums.check(record)
    for name in _NEEDED:
        if name not in record.arrays:
            raise ValueError(f"the part {name!r} is missing, so it was altered")
    expected = run_layout.columns_of(run_layout.mixture_of(p), record.arrays)
    _check_columns(_in_order(record.columns, list(expected), p["bins"]), expected)
    headers, arrays = run_layout.packed_tables(
        map(table.accept, run_layout.unpacked_tables(record, table))
    )
    return dataclasses.replace(
        record, parameters=p | {"tables": headers}, arrays=record.arrays | arrays
    )


def _in_order(columns: dict[str, Floats], names: list[str], bins: int) -> dict[str, Floats]:
    """The columns with these names, by distance; a spreadsheet may have sorted them."""
    if set(columns) != set(names):
        raise _contradiction(f"its species have the columns {' '.join(names)}")
    if (rows := len(columns["distance"])) != bins:
        raise ValueError(f"it has {rows} rows, not bins={bins}, so it was altered")
    order = np.argsort(columns["distance"], kind="stable")
    return {name: columns[name][order] for name in names}


def _check_columns(columns: dict[str, Floats], expected: dict[str, Floats]) -> None:
    """Columns may have been rounded, since what is expected keeps the digits."""
    for name, values in expected.items():
        found = columns[name]
        agree = np.isclose(found, values, rtol=_SLACK, atol=_lost(found), equal_nan=True)
        if not agree.all():
            row = int(np.argmin(agree))
            raise _contradiction(
                f"in row {row + 1}, {name} should be {values[row]:.9g}, and is {found[row]:.9g}"
            )


def _lost(column: Floats) -> Floats:
    """The most that rounding can have taken. A column of zeros may have lost everything."""
    return half_units(column) if np.any(column) else np.full(len(column), 0.5)


def _contradiction(how: str) -> ValueError:
    return ValueError(f"its columns contradict the rest of it, so it was altered: {how}")


def _from_columns(record: Record) -> Record:
    """Format 1 has a few means and the columns of g(d), and nothing more."""
    p, means = record.parameters, record.arrays
    wanted = run_layout.short_scalars(p)
    earlier = set(wanted) - set(run_layout.STATE_SCALARS)
    if set(means) not in (set(wanted), earlier) or set(run_layout.GROUPS) & set(p):
        raise ValueError(f"it was altered: format 1 has {', '.join(wanted)}, and no other mean")
    mixture, bins = _checked_header(p), check.whole("bins", p["bins"], 1, 10**4)
    edges = np.linspace(0, math.pi * mixture.radius, bins + 1)
    labels, free = run_layout.labels_of(mixture), run_layout.free_histogram(edges, mixture.radius)
    names = ["distance", *(f"{part}_{label}" for label in labels for part in ("g", "error"))]
    columns = _in_order(record.columns, names, bins)
    _check_columns(columns, {"distance": (edges[1:] + edges[:-1]) / 2})

    g, error = (
        np.reshape([columns[f"{part}_{label}"] for label in labels], (-1, bins))
        for part in ("g", "error")
    )
    signed = any(kind.statistics == "fermi" for kind in mixture.species)
    if (np.any(g < 0) and not signed) or np.any(error < 0) or means["energy_error"] < 0:
        raise ValueError("it has a negative g or error, so it was altered")
    # A whole run of two particles in one bin has g = 1 and no error: short, but not rounded.
    lost = np.reshape([half_units(row) * (bins > 1) for row in g], g.shape)
    for label, total, blur in zip(labels, g @ free, lost @ free, strict=True):
        if abs(total - 1) > blur + _SLACK:
            raise _contradiction(f"g_{label} has the mean {total:.9g} over the sphere, not 1")
    problems = record.problems
    if np.any(lost > 1e-3 * error + 1e-12 * np.abs(g)):
        problems += (_ROUNDED,) * bool(np.any(lost > 0.1 * error))
        error = error + lost + [half_units(row) for row in error]
    arrays = {
        "edges": edges,
        "histogram": _undivided(g, free),
        "histogram_error": _undivided(error, free),
        "acceptance": np.full((len(mixture.species), 2), math.nan),
    }
    groups: dict[str, Any] = dict.fromkeys(run_layout.GROUPS, ())
    return Record(record.kind, columns, p | groups, problems, means | arrays, record.version)


def _checked_header(p: dict[str, Any]) -> Mixture:
    check.whole("slices", p["slices"], 1, MOST_LINKS)
    check.choice("action", p["action"], ("pair", "table", "primitive"))
    for name in ("sweeps", "warmup", "chains"):
        check.whole(name, p[name], 0, 10**12)
    return run_layout.mixture_of(p)


def _undivided(quotient: Floats, divisor: Floats) -> Floats:
    """The product, or its neighbour if that is what gives `quotient` back to the last bit."""
    product = quotient * divisor
    near = np.array([product, np.nextafter(product, -math.inf), np.nextafter(product, math.inf)])
    with np.errstate(over="ignore"):
        return np.choose(np.argmax(near / divisor == quotient, axis=0), near)
