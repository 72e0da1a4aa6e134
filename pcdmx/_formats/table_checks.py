"""Whether a table's record is whole, agrees with itself, and still has all its digits."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdmx._formats import link_arrays
from pcdmx._formats.record import Record
from pcdmx._formats.rounding import half_unit_of_zero, half_units, neighbouring_slope
from pcdmx._physics.links import LinkScale
from pcdmx._physics.request import DEFAULT_TOL, MOST_ANGLES, listing_grid
from pcdmx._physics.system import MODELS, System, checked_links
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Mask

COLUMNS = {
    "theta": "radian",
    "distance": "bohr",
    "action": "1",
    "error": "1",
    "primitive": "1",
    "ratio": "1",
    "action_dt": "hartree",
    "samples": "1",
}
REQUIRED = (
    *("t", "n", "radius", "masses", "charges", "potential", "core"),
    *("theta", "delta", "model", "method", "tol", "samples", "rng"),
)
_ROUNDED = "the file's numbers were rounded, and its errors have been widened to cover that"
_SLACK = 1e-12  # relative: another machine's mathematics library, or a spreadsheet's 15 digits


def accepted(record: Record) -> Record:
    """The record, with errors that cover any rounding of its numbers."""
    p = record.parameters
    system, named = _checked_header(p)
    _check_columns(record)
    _check_arrays(record, system)
    _check_methods(p.get("methods", ()))
    columns = {name: record.columns[name] for name in COLUMNS if name in record.columns}
    units = _roundings(columns)
    theta, units["theta"] = _angles(columns["theta"], units["theta"], p)
    columns["theta"] = theta

    with np.errstate(all="ignore"):
        distance = system.radius * theta
        blur = units["distance"] + system.radius * units["theta"]
        if not _agree(columns["distance"], distance, blur).all():
            raise _contradiction(f"its distances are not radius={p['radius']} times theta")
        columns["distance"] = distance
        if named and _agree(columns["primitive"], p["t"] * system.potential(theta), 0).all():
            units["primitive"] = np.zeros(len(theta))  # short, perhaps, but whole
        _check_links(columns, units, p)
        _check_core(record, theta, units["theta"], system)
        if named:
            _check_primitive(columns, units, p["t"], system)
            _check_cusp(record, units, system)
        _check_ratio(columns, units, p["t"], system if named else None)
        return _covering_rounding(dataclasses.replace(record, columns=columns), units)


def undefined(row: Mapping[str, float]) -> tuple[str, ...]:
    """An infinite P has no derivative, and neither inf / inf nor 0 / 0 is a ratio."""
    action, primitive = row.get("action", math.nan), row.get("primitive", math.nan)
    no_ratio = math.isinf(primitive) if math.isinf(action) else action == primitive == 0
    return ("ratio",) * no_ratio + ("action_dt",) * math.isinf(action)


def _roundings(columns: dict[str, Floats]) -> dict[str, Floats]:
    """The most that each value can have lost."""
    units = {name: half_units(column.astype(float)) for name, column in columns.items()}
    doubtful = ["action"]
    if np.isfinite(columns["ratio"][columns["primitive"] == 0]).any():  # a true zero has no ratio
        doubtful.append("primitive")
    for name in doubtful:
        if not columns[name][np.isfinite(columns[name])].any():
            units[name] += half_unit_of_zero(c for n, c in columns.items() if n != "samples")
    return units


def _check_primitive(
    columns: dict[str, Floats], units: dict[str, Floats], t: float, system: System
) -> None:
    blur = units["theta"]
    if np.isnan(columns["error"]).all():  # from the listing, whose step is known to three digits
        blur = blur + 6e-3 * columns["theta"]
    low, high = _primitive_range(columns["theta"], blur, t, system)
    found = columns["primitive"]
    if not (fits := _agree(found, np.clip(found, low, high), units["primitive"])).all():
        row, p = int(np.argmin(fits)), system.keywords()
        raise _contradiction(
            f"t={t}, charges={p['charges']} and potential={p['potential']!r} give t phi = "
            f"{low[row]:.6g} in row {row + 1}, which has {found[row]:.6g}"
        )


def _contradiction(how: str) -> ValueError:
    return ValueError(f"its header contradicts its columns, so it was altered: {how}")


def _agree(found: Floats, expected: Floats, blur: Any) -> Mask:
    near = np.abs(found - expected) <= blur * (1 + 1e-9) + _SLACK * np.abs(found)
    return np.where(np.isfinite(found), near, found == expected)


def _checked_header(p: dict[str, Any]) -> tuple[System, bool]:
    """The system, and whether its potential is known. A function leaves only its name."""
    for name in REQUIRED:
        if name not in p:
            raise ValueError(f"the parameter {name} is missing")
    named = not (isinstance(p["potential"], str) and p["potential"].startswith("<function"))
    check.scale("t", p["t"])
    checked_links(p["n"])
    check.choice("model", p["model"], MODELS)
    check.choice("method", p["method"], DEFAULT_TOL)
    if p["tol"] is not None:
        check.positive("tol", p["tol"])
    potential = p["potential"] if named else "geodesic"
    return System.checked(p["radius"], p["masses"], p["charges"], potential, p["core"]), named


def _check_columns(record: Record) -> None:
    columns = record.columns
    for name in list(COLUMNS)[:6]:
        if name not in columns:
            raise ValueError(f"the column {name} is missing")
    for name, column in columns.items():
        check.choice("column", name, COLUMNS)
        if column.ndim != 1 or not 0 < len(column) == len(columns["theta"]):
            raise ValueError(f"the column {name} does not have one value in each row")
    counts = columns.get("samples", np.zeros(1))
    if not np.all((counts >= 0) & (counts < 2**63) & (counts == np.floor(counts))):
        raise ValueError("the column samples does not hold counts, so it was altered")
    if np.any(columns["error"] < 0):
        raise ValueError("the column error has a negative value, so it was altered")


def _check_methods(methods: Any) -> None:
    def fits(entry: Any) -> bool:
        match entry:
            case (int() | float(), int() | float(), str()):
                return True
        return False

    if not (isinstance(methods, list | tuple) and all(map(fits, methods))):
        raise ValueError("methods is not a list of [from, to, name], so it was altered")


def _check_arrays(record: Record, system: System) -> None:
    p = record.parameters
    if p.get("off_diagonal", False) is not (record.version > 1):
        raise ValueError(
            "it was altered: off_diagonal = true goes with format 2 or 3, and they with it"
        )
    if record.version == 1 and record.arrays:
        raise ValueError("it was altered: a table of format 1 has no arrays")
    if record.version > 1:
        if not math.isinf(p["n"]):
            raise _contradiction(f"n={p['n']}, and links go with n=inf")
        link_arrays.check(record.arrays, record.version, LinkScale.of(system, p["t"]).sigma)


def _angles(theta: Floats, unit: Floats, p: dict[str, Any]) -> tuple[Floats, Floats]:
    """The angles and their rounding. Where the header gives them, they get their digits back."""
    theta = check.angles("theta", np.where(theta - unit <= math.pi, theta.clip(max=math.pi), theta))
    if p["theta"] is not None:
        name, grid = "theta", np.ravel(check.angles("theta", p["theta"]))
    elif p["delta"] is not None:
        name, step = f"delta={p['delta']}", check.positive("delta", p["delta"])
        if not math.pi / MOST_ANGLES <= step <= math.pi:
            raise ValueError(f"{name} must lie from pi / {MOST_ANGLES} to pi")
        steps = np.arange(1, int(math.pi / step * (1 + 1e-14)) + 1)
        grid = listing_grid(step) if p["method"] == "legacy" else np.minimum(step * steps, math.pi)
    else:
        antipode = math.pi - theta <= _SLACK  # the default grid's end, which shows no rounding
        unit = half_units(np.where(antipode, theta[~antipode].max(initial=0), theta))
        return np.where(antipode, math.pi, theta), unit
    if len(grid) == len(theta) and _agree(theta, grid, unit).all():
        return grid, np.zeros(len(grid))
    # A run that was stopped has fewer rows, and a spreadsheet may have sorted them.
    grid = np.unique(grid)
    if len(grid):
        nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, theta)]
        if _agree(theta, nearest, unit).all():
            certain = np.diff(grid).min(initial=math.inf) > 2 * unit.max()
            return (nearest, np.zeros(len(theta))) if certain else (theta, unit)
    raise _contradiction(f"its angles are not those of the header's {name}")


def _check_links(columns: dict[str, Floats], units: dict[str, Floats], p: dict[str, Any]) -> None:
    n, spectral = p["n"], p["method"] == "spectral"
    if math.isinf(n) != ("action_dt" in columns):
        raise _contradiction(f"n={n}, and the column action_dt goes with n=inf, and only with it")
    if (p["model"] != "sphere") if spectral else math.isinf(n):
        raise _contradiction(f"method={p['method']!r} takes no n={n} with model={p['model']!r}")
    if "samples" in columns and spectral:
        raise _contradiction("method='spectral' has no column samples")
    action, primitive, ratio = columns["action"], columns["primitive"], columns["ratio"]
    singular = np.isinf(primitive) & np.isfinite(ratio)
    if not _agree(ratio, np.full(len(ratio), 1 / n), units["ratio"])[singular].all():
        raise _contradiction(f"n={n}, but the ratio is not 1 / n where phi is infinite")
    same = _agree(action, primitive, units["action"] + units["primitive"]) | ~np.isfinite(action)
    if n == 1 and not same.all():
        raise _contradiction("n=1, but the action is not t phi")


def _check_core(record: Record, theta: Floats, unit: Floats, system: System) -> None:
    if record.parameters["model"] == "listing":  # its core only drops paths
        return
    action, primitive = record.columns["action"], record.columns["primitive"]
    if np.any((theta + unit < system.core_angle) & np.isfinite(action)):
        raise _contradiction(f"core={system.core}, but the action is finite inside it")
    free = (theta - unit > system.core_angle) & np.isfinite(primitive)
    if not record.problems and np.any(free & np.isinf(action)) and "samples" in record.columns:
        raise _contradiction(f"core={system.core}, but the action is infinite outside it")


def _check_cusp(record: Record, units: dict[str, Floats], system: System) -> None:
    """The masses show in the slope at contact, which the default exact grid resolves."""
    p, columns = record.parameters, record.columns
    default = p["theta"] is None and p["delta"] is None and not record.problems
    if not (default and system.cusp and not system.core and len(columns["theta"]) > 2):
        return
    first = np.argsort(columns["theta"])[:3]
    d, action = columns["distance"][first], columns["action"][first]
    if (
        d[0] != 0
        or not np.all(np.diff(d) > 0)
        or units["theta"].max() > 1e-3 * d[1] / system.radius
    ):
        return
    near, far = (action[1:] - action[0]) / d[1:]
    noise = 2 * (columns["error"] + units["action"])[first].max() / d[1]
    straight = abs(near - far) < 0.002 * abs(near)  # the slope is then good to about 1%
    if straight and abs(near - system.cusp) > 0.05 * abs(near) + noise:
        raise _contradiction(
            f"masses={system.masses} give the slope {system.cusp:.4g} at contact, "
            f"where its rows have {near:.4g}"
        )


def _primitive_range(theta: Floats, unit: Floats, t: float, system: System) -> Floats:
    """The least and the most that t phi can be, within the rounding of the angles."""
    blur = unit + _SLACK * theta
    ends = t * system.potential(np.clip([theta - blur, theta + blur], 0, math.pi))
    return np.sort(ends, axis=0)


def _check_ratio(
    columns: dict[str, Floats], units: dict[str, Floats], t: float, system: System | None
) -> None:
    action, primitive, ratio = columns["action"], columns["primitive"], columns["ratio"]
    ends = np.array([primitive - units["primitive"], primitive + units["primitive"]])
    if system is not None and not np.isnan(columns["error"]).all():
        ends = _primitive_range(columns["theta"], units["theta"], t, system)
    products = np.concatenate([ends * (ratio - units["ratio"]), ends * (ratio + units["ratio"])])
    nearest = np.clip(action, products.min(axis=0), products.max(axis=0))
    testable = np.isfinite(products).all(axis=0) & (np.abs(primitive) > 1e-290)
    if (wrong := testable & ~_agree(action, nearest, units["action"])).any():
        raise ValueError(
            f"in row {np.argmax(wrong) + 1} the action is not the ratio times t phi, "
            "so that row or the header was altered"
        )


def _covering_rounding(record: Record, units: dict[str, Floats]) -> Record:
    columns = record.columns
    action, error = columns["action"], columns["error"]
    # With one link or no charge P is t phi, which can be a short number in its own right.
    exact = not error.any() and np.all((action == columns["primitive"]) | np.isinf(action))
    if _ROUNDED in record.problems or (exact and not units["primitive"].any()):
        return record
    lost = units["action"]
    if units["theta"].any():
        slope, spread = neighbouring_slope(columns["theta"], action, lost)
        lost = lost + spread + np.where(units["theta"] > 0, 2 * slope * units["theta"], 0)
    lost = np.where(np.isfinite(action), lost, 0)
    if not np.any(lost > 1e-3 * error + _SLACK * np.abs(action)):
        return record
    widened = error + lost + (units["error"] if error.any() else lost)
    tol = record.parameters["tol"]
    missed = tol is None or np.any((widened > tol) & (lost > 0.1 * error))
    problems = (*record.problems, _ROUNDED) if missed else record.problems
    return dataclasses.replace(record, columns=columns | {"error": widened}, problems=problems)
