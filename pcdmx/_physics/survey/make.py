"""Surveys a function: scans it, finds its wall and its poles, and fits the pieces between."""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcdmx._physics.potentials import DIGEST_ANGLES, Function, digest_of
from pcdmx._physics.survey import poles
from pcdmx._physics.survey.calls import Caller
from pcdmx._physics.survey.kept import SurveyedFunction
from pcdmx._physics.survey.pieces import Fitter, Pieces
from pcdmx._physics.survey.poles import Law
from pcdmx._physics.survey.polynomials import NODES, horner
from pcdmx._physics.survey.value import Survey
from pcdmx._support.arguments import Floats, describe, name_of

_EVEN_STEP = math.pi / 32768.37  # under 1e-4, and off the round fractions of pi
_FINE, _COARSE = 1.002, 1.05  # the scan's ratios towards a pole
_NEAREST = 0.9e-15  # to contact, in the lesser of the radius and the unit of length
_NEAREST_ANTIPODE = 1e-10  # there a distance has five digits left
_FAR_LAW = 1e-5  # where the rounding of a distance, 4e-16 / x, meets the curvature, x^2
_DOUBLINGS = 2.0 ** np.arange(4)
_WIDE = 1e3  # a polynomial that holds over this ratio of distances from a pole holds up to it
_NEGLIGIBLE = 1e-15  # of the potential's strength, and of the kinetic energy of a unit mass
_DOUBLE, _SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_TINY = 1e-290  # below it, floats start to lose digits
_WELLS = 4
_MOST_HINTS = 300  # knots; each adds 1200 points to a scan
_OUTSIDE = "outside the core "  # marks the digest of a function that has one


def surveyed(
    function: Function, radius: float, core: float | None, features: tuple[float, ...] = ()
) -> Survey:
    """The only place where a caller's function is called. Its `core` may be a wall found here."""
    if isinstance(function, SurveyedFunction):
        return _again(function.survey, radius, core or 0.0)
    with np.errstate(all="ignore"):
        survey = _survey(Caller(function, radius), function, core or 0.0, features)
    for place, law in (("the antipode", survey.antipode), ("contact", survey.contact)):
        if law.collapses:
            raise ValueError(
                f"potential={describe(function)} falls as fast as -1/d^2 at {place}, "
                "so the pair has no ground state; soften it there"
            )
    if distance := survey.collapse:
        raise ValueError(
            f"potential={describe(function)} falls without bound at d={distance:.6g}, "
            "so the pair has no ground state; soften it there"
        )
    return survey


def as_in_checkpoint(survey: Survey, stored: Any) -> Survey:
    """With the digest that the `stored` entry has for it, if that is of release 0.2.0 or older.

    Those hold values inside the core too, and only to match one is the function called there.
    """
    if not survey.core or not stored or _OUTSIDE in str(stored) or survey.function is None:
        return survey
    with np.errstate(all="ignore"), contextlib.suppress(Exception):
        values = Caller(survey.function, survey.radius).first_look(DIGEST_ANGLES)
        return replace(survey, fingerprint=digest_of(values))
    return survey


def _again(known: Survey, radius: float, core: float) -> Survey:
    """On another sphere or with a wider core, the survey is itself surveyed."""
    if radius == known.radius and core <= known.core:
        return known
    function = SurveyedFunction(known)
    if radius > known.radius:
        raise ValueError(
            f"potential={describe(function)} is known only as far as it was surveyed, on "
            f"radius={known.radius}; for radius={radius} give the function itself"
        )
    features = known.radius * known.knots[1:-1] if len(known.knots) < _MOST_HINTS else np.empty(0)
    survey = surveyed(lambda d: function(d), radius, core, tuple(features.tolist()))
    pieces = np.searchsorted(known.knots[1:-1], survey.knots * radius / known.radius)
    inherited = [known.errors[a : b + 1].max() for a, b in itertools.pairwise(pieces)]
    errors = survey.errors + inherited
    return replace(survey, function=known.function, name=known.name, errors=errors)


def _survey(call: Caller, function: Function, core: float, features: tuple[float, ...]) -> Survey:
    radius = call.radius
    unit = 1 / max(radius, 1)  # the angle of the lesser of the radius and the unit of length
    start = _outside(core, radius) if core else _NEAREST * unit
    if math.pi - start < _NEAREST_ANTIPODE / 100:
        raise ValueError(f"core={core} leaves no room to sample {call.name}; use a smaller one")
    scan = _scan(start, unit, np.array(features) / radius)
    values = call.first_look(scan)
    precision = _precision(values)
    strength = np.max(np.abs(values) * scan**2, where=np.isfinite(values), initial=0)
    floor = max(_NEGLIGIBLE * min(strength, unit**2), _TINY)

    def from_antipode(x: Floats) -> Floats:
        return call.unchecked(math.pi - x)

    def rounding(x: Floats, ends: Floats, far: bool = False) -> Floats:
        moved = np.ptp(ends, axis=1) * (2 * math.pi / x if far else 2)
        return 1e3 * precision * (np.abs(ends).max(axis=1) + moved) + _TINY

    cancelling = 0.0 if core else 0.1 * unit
    start, walled = _reach(
        call.unchecked, scan, values, cancelling, rounding, returned=call.returned
    )
    if walled:
        core = _wall(call, start)
        start = _outside(core, radius)
    gap, _ = _reach(
        from_antipode, math.pi - scan[::-1], values[::-1], 1e-2, lambda x, v: rounding(x, v, True)
    )
    stop = math.pi - gap
    within = (scan >= start) & (scan <= stop)
    scan, values = scan[within], call.finite(scan[within], values[within])
    if (highest := np.abs(values).max()) > poles.HIGHEST:
        raise ValueError(f"{call.name} reaches {highest:g}, past the limit of {poles.HIGHEST:g}")

    fitter = Fitter(call, scan, values, precision, floor, 0.01 * unit)
    pieces = fitter.pieces(_octaves(start, stop))
    edges = pieces.edges
    known_by = DIGEST_ANGLES[radius * DIGEST_ANGLES > core]
    survey = Survey(
        function=function,
        name=name_of(function),
        radius=radius,
        core=core,
        knots=edges,
        powers=pieces.powers[: 1 + np.flatnonzero(pieces.powers.any(axis=1)).max(initial=0)],
        errors=pieces.errors,
        breakpoints=pieces.breakpoints,
        contact=Law(),
        antipode=Law(),
        minima=_minima(scan, values, pieces, core / radius),
        fingerprint=_OUTSIDE * bool(core) + digest_of(call.unchecked(known_by)),
    )
    if core:
        on, beside = survey(np.array([start, 1.005 * start])).tolist()  # half a look-up cell
        survey = replace(survey, contact=Law(core / radius, on, (on - beside) / 0.005, -1.0))
    elif edges[1] < _WIDE * start:
        law = Law.through(start, survey(start * _DOUBLINGS), survey.error_at(start * _DOUBLINGS))
        survey = replace(survey, contact=law)
    if math.pi - edges[-2] < _WIDE * gap:
        survey = replace(survey, antipode=_far_law(survey, gap, math.pi - scan, values))
    return survey


def _far_law(survey: Survey, gap: float, x: Floats, values: Floats) -> Law:
    """Distances lose digits near the antipode, so the law starts as far off as the scan lets it."""
    for start in (max(_FAR_LAW, gap), gap):
        places, close = start * _DOUBLINGS, x < start
        law = Law.through(start, survey.from_antipode(places), survey.error_at(math.pi - places))
        misses = np.abs(law.at(x[close]) - values[close])
        if np.all(misses <= survey.error_at(math.pi - x[close])):
            break
    return law


def _outside(core: float, radius: float) -> float:
    """The least angle whose distance is past the core."""
    angle = core / radius
    while radius * angle <= core:
        angle = math.nextafter(angle, math.inf)
    return angle


def _scan(start: float, unit: float, features: Floats) -> Floats:
    """Even steps; geometric ones towards each pole, and towards each feature from both sides."""

    def closing_in(widest: float, narrowest: float, ratio: float) -> Floats:
        return widest / ratio ** np.arange(math.log(widest / narrowest) / math.log(ratio))

    fine = closing_in(_EVEN_STEP / (_FINE - 1), 1e-4 * unit, _FINE)
    polar = np.r_[fine, closing_in(fine[-1] / _COARSE, _NEAREST * unit, _COARSE)]
    even = np.arange(fine[0] + _EVEN_STEP, math.pi - fine[0], _EVEN_STEP)
    offsets = closing_in(0.04, 1e-14, _COARSE)
    named = np.outer(features, np.r_[1 - offsets, 1 + offsets]).ravel()
    stop = math.pi - min(_NEAREST_ANTIPODE, (math.pi - start) / 64)
    scan = np.unique(np.r_[polar, even, math.pi - polar, named])
    return np.r_[start, scan[(scan > start) & (scan < stop)], stop]


def _precision(values: Floats) -> float:
    """That of single precision, if many different values all fit in it."""
    single = np.array_equal(values.astype(np.float32), values, equal_nan=True)
    return _SINGLE / 16 if single and len(np.unique(values)) > 1000 else _DOUBLE


def _reach(
    function: Callable[[Floats], Floats],
    x: Floats,
    values: Floats,
    cancelling: float,
    rounding: Callable[[Floats, Floats], Floats],
    *,
    returned: Callable[[float], bool] = lambda _: False,
) -> tuple[float, bool]:
    """The least of the angles `x` from a pole that is fitted, and whether a wall stands there.

    Gradual cancellation is looked for within the angle `cancelling`. A wall's +inf must have been
    `returned`: an `OverflowError` may as well come from a denominator.
    """
    if lost := poles.lost_in_rounding(function, x[0], cancelling, rounding):
        return lost, False
    first = int(np.argmax(values < poles.HIGHEST))
    if first:
        inside, outside = poles.last_infinite(function, x[first - 1], x[first])
        if poles.overflows(function, outside):
            return outside * (1 + 1e-6), False
        if returned(inside) and not np.isnan(values[:first]).any():
            return inside, True
    return float(x[0]), False


def _wall(call: Caller, inside: float) -> float:
    """The distance that the caller wrote, be it in d < core or in d <= core."""
    distance = call.radius * inside
    near = distance + np.spacing(distance) * np.arange(4)
    return min(near.tolist(), key=lambda d: len(repr(d)))


def _octaves(start: float, stop: float) -> Floats:
    """Edges that halve the distance to each pole, but leave no sliver at either end."""
    halves = 1.5213 / 2.0 ** np.arange(160)
    edges = np.r_[halves[::-1], math.pi - halves[1:]]
    inner = (edges > 1.3 * start) & (math.pi - edges > 1.3 * (math.pi - stop))
    return np.r_[start, edges[inner], stop]


def _minima(scan: Floats, values: Floats, pieces: Pieces, core_angle: float) -> tuple[float, ...]:
    """The angles of the deepest few that are more than noise."""
    piece = np.repeat(np.arange(len(pieces.errors)), len(NODES))  # which resolve a narrow well
    place = np.resize(NODES, len(piece))
    scan = np.r_[scan, pieces.edges[piece] + np.diff(pieces.edges)[piece] * (place + 1) / 2]
    order = np.argsort(scan, kind="stable")
    scan, values = scan[order], np.r_[values, horner(pieces.powers, piece, place)][order]
    phi = np.r_[np.inf, values, np.inf]
    # A repulsion that levels off is lowest at the far end, but that is no pit.
    equator, between = np.interp([np.pi / 2, 0.75 * np.pi], scan, values)
    if values[-1] >= 2 * between - equator:
        phi[-1] = -np.inf
    lowest = 1 + np.flatnonzero((phi[1:-1] < phi[:-2]) & (phi[1:-1] <= phi[2:]))
    found = []
    for k in lowest[np.argsort(phi[lowest])[: 8 * _WELLS]]:
        rim = phi[k] + 2 * pieces.errors[np.searchsorted(pieces.edges[1:-1], scan[k - 1], "right")]
        left, right = phi[k - 1 :: -1], phi[k + 1 :]
        if left[np.argmax((left <= phi[k]) | (left > rim))] > rim and (
            right[np.argmax((right < phi[k]) | (right > rim))] > rim
        ):
            found.append(float(scan[k - 1]) if k > 1 else core_angle)
    return tuple(found[:_WELLS])
