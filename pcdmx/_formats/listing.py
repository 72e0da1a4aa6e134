"""The published program's table files, and gfortran's ways of printing a real."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pcdmx._formats import text
from pcdmx._formats.kinds import TABLE
from pcdmx._formats.record import Record
from pcdmx._formats.rounding import half_units
from pcdmx._formats.text import Lines
from pcdmx._physics.potentials import canonical_name
from pcdmx._physics.request import listing_grid

SIGNATURE = re.compile(r"# ?Sphere radius a ?=")
_RULE = " #" + "." * 52
# label: how many numbers follow it
_LABELS = {
    "Sphere radius       a": 1,
    "time step         tau": 1,
    "mu1, mu2": 2,
    "z1, z2": 2,
    "ti": 1,
    "kind of potential": 0,
}


def _special(value: float) -> str:
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def list_directed(values: Iterable[float]) -> str:
    """What `write(*,*)` prints for doubles."""
    fields = []
    for value in values:
        if not math.isfinite(value):
            fields.append(_special(value))
            continue
        digits, power = f"{value:.16e}".split("e")
        if -1 <= int(power) <= 16:
            fields.append(f"{value:#.{16 - int(power)}f}" + " " * 5)
        else:
            fields.append(f"{digits}E{int(power):+04d}")
    return "".join(f"{field:>26}" for field in fields)


def d10_3(value: float) -> str:
    """What the edit descriptor D10.3 prints."""
    if not math.isfinite(value):
        return f"{'+Infinity' if value > 0 else _special(value):>10}"
    digits, power = f"{abs(value):.2e}".split("e")
    exponent = int(power) + (value != 0)
    tail = f"D{exponent:+03d}" if abs(exponent) < 100 else f"{exponent:+04d}"
    return f"{'-' if math.copysign(1, value) < 0 else ' '}0.{digits.replace('.', '')}{tail}"


def dumps(numbers: Sequence[Sequence[float]], kind: str, rows: Iterable[Iterable[float]]) -> str:
    """`numbers` are those of the header's lines: radius, timestep, masses, charges and time."""
    values = [*map(list_directed, numbers), f"{kind:<3}"]
    header = [f" # {label:<22}={value}" for label, value in zip(_LABELS, values, strict=True)]
    body = ["   ".join(map(d10_3, row)) for row in rows]
    return "\n".join([_RULE, *header, _RULE, *body]) + "\n"


def parse(lines: Lines, raw: list[str]) -> Record:
    """Read the lines from the signature on."""
    (radius,), (tau,), masses, charges, (t,), potential = _header(lines)
    if not (0 < tau <= t < math.inf and math.isclose(t / tau, round(t / tau), rel_tol=1e-6)):
        raise ValueError(f"its time {t} is not a whole number of timesteps {tau}")
    body = [(number, line) for number, line in lines if not line.startswith("#")]
    if not body:
        raise ValueError("it is truncated: it has no rows")
    rows = [text.row_with_gaps(*line, 4, raw)[0] for line in body]
    distance, action, primitive, ratio = np.transpose(rows)
    _check_digits(body, [distance, action, primitive, ratio])
    if not (radius > 0 and radius * 1e-5 < distance[0] < radius * 4):
        raise ValueError(f"its first distance, {distance[0]}, is no step on radius {radius}")

    # Three digits blur the grid, but the first row gives its step.
    delta = float(f"{distance[0] / radius:.3g}")
    theta = listing_grid(delta)
    if len(distance) > len(theta) or not np.allclose(
        distance, radius * theta[: len(distance)], rtol=6e-3, atol=0
    ):
        raise ValueError(f"its distances are not steps of {delta}: rows are missing or repeated")
    # A last number that was cut short still parses, but no longer fits its row.
    with np.errstate(invalid="ignore"):
        cut = abs(ratio[-1] * primitive[-1] - action[-1]) > 0.02 * abs(action[-1])
    last_words = [text.cells(line)[-1].lstrip("-") for _, line in body[-2:]]
    if cut and len(distance) == len(theta) and len(last_words[-1]) >= len(last_words[0]):
        raise ValueError("in its last row the action is not the ratio times t phi: it was altered")
    if cut or len(distance) < len(theta):
        raise ValueError(
            f"it is truncated: it stops in row {len(distance)} of {len(theta)}; "
            "read an unfinished table with numpy.loadtxt, after replacing D by E"
        )
    columns = {
        "theta": theta,
        "distance": radius * theta,
        "action": action,
        "error": np.full(len(theta), np.nan),
        "primitive": primitive,
        "ratio": ratio,
    }
    parameters = {
        "t": t,
        "n": round(t / tau),
        "radius": radius,
        "masses": masses,
        "charges": charges,
        "potential": potential,
        "delta": delta,
        "model": "listing",
        "method": "legacy",
    } | dict.fromkeys(("core", "theta", "tol", "samples", "rng"))
    return Record(
        TABLE, columns, parameters, ("the listing's files hold three digits, and no errors",)
    )


def _check_digits(body: Lines, columns: list[Any]) -> None:
    if any(re.search(r"\d[de][+-]?\d", line, re.I) for _, line in body):
        return
    # Three digits are good to 1 in 200. A column's least value may just end in a zero.
    if any(np.any((half_units(c) > 0.06 * np.abs(c)) & (c != 0)) for c in columns):
        raise ValueError(
            "its numbers were rounded to fewer than the listing's three digits; "
            "load the file that the program wrote, or read this one with numpy.loadtxt"
        )


def _header(lines: Lines) -> list[Any]:
    values: list[Any] = []
    for label, count in _LABELS.items():
        pattern = re.compile(rf"# ?{' '.join(label.split()).replace(',', '[,;]?')} ?= ?(.*)")
        found = [(number, match[1]) for number, line in lines if (match := pattern.match(line))]
        if len(found) != 1:
            fault = "is ambiguous: it repeats" if found else "is truncated or altered: it lacks"
            raise ValueError(f"it {fault} the header line {' '.join(label.split())!r}")
        values.append(text.row(*found[0], count) if count else canonical_name(found[0][1]))
    return values
