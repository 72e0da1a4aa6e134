"""The edges of the finite elements: on the potential's features, and as close as the states need.

Roughness is judged by what it does to a wave function. To first order, ln(psi) gains the solution u
of b Laplacian(u) = t phi, so an element is good if its polynomials hold u. That one test finds
steps, kinks, narrow shells and singular poles, and lets pass what is too slight to matter.
"""

import bisect
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from pcdmx._spectral.basis.mesh import gauss, points_for
from pcdmx._spectral.basis.pair import BLURRED, Pair
from pcdmx._spectral.plan.wkb import Paths
from pcdmx._spectral.workers import OutOfReachError
from pcdmx._support.arguments import Floats

# What an element of order 13 follows: so many thermal lengths, or e-folds of a state's tail.
_THERMAL_LENGTHS, _DECAY = 1.9, 5.2
_PASSING = 1.9  # times as far where paths only pass: the values at an element's ends are the best
_WIDEST_RATIO = 4.0  # of an element's distances from a pole, round which states go as a logarithm
_ERROR_POWER = 18  # an element's error goes as this power of its width
_DEEP = 80.0  # in t E. On coarse nodes, so deep a well could bind a state that swamps the rest
_MOST_FUNCTIONS = 2000  # a radial problem then takes seconds

Allowance = Callable[[float, float], float]  # an element's ends to the error that it may have


def following_paths(
    pair: Pair,
    paths: Sequence[Paths],
    span: tuple[float, float],
    length: float,
    order: int,
    accuracy: float,
) -> Floats:
    """Edges over a `span`, for states that turn within `length` and carry the `paths`."""
    theta = np.unique(np.clip(np.concatenate([span, *(each.theta for each in paths)]), *span))
    theta = np.r_[theta[:-1][theta[:-1] < math.pi - BLURRED], theta[-1]]
    middles = (theta[1:] + theta[:-1]) / 2
    t_phi, starts = pair.bounded(middles), [each.start for each in paths]
    # Every angle between two starts is a start too.
    neighbours = zip([starts[0], *starts[:-1]], [*starts[1:], starts[-1]], strict=True)
    kinetic = [
        _kinetic(each, middles, t_phi, (middles > low) & (middles < high), accuracy)
        for each, (low, high) in zip(paths, neighbours, strict=True)
    ]
    decay = np.sqrt(np.max(kinetic, axis=0) / pair.b_relative)
    beyond = np.maximum(starts[0] - middles, middles - starts[-1])
    decay /= np.where(beyond * decay > _DECAY, _PASSING, 1)
    density = np.hypot(1 / (_THERMAL_LENGTHS * length), decay / (_DECAY * min(order / 13, 1)))
    excess = np.min([each.excess_at(theta) for each in paths], axis=0)

    def allowance(low: float, high: float) -> float:
        first, last = np.searchsorted(theta, [low, high])
        return min(accuracy * math.exp(min(excess[max(first - 1, 0) : last + 1].min(), 100)), 0.01)

    edges = element_edges(pair, theta, density, order, allowance)
    # At a hard wall P rests on the states' slopes, which converge more slowly than their values.
    ends = zip(edges[[0, -1]], edges[[1, -2]], strict=True)
    hard = [(2 * end + inner) / 3 for end, inner in ends if 0 < end < math.pi and end in pair.walls]
    return np.union1d(edges, hard)


def _kinetic(paths: Paths, theta: Floats, t_phi: Floats, own: Floats, accuracy: float) -> Floats:
    """|t phi - E| of the states that carry some paths, and less where fewer of them go."""
    detour = np.where(own, 0, np.interp(theta, paths.theta, paths.detour))
    usual = np.abs(t_phi - paths.energy) * np.exp(-2 * detour / _ERROR_POWER)
    # A few paths may fall into a well, along the tail of its state.
    well = np.argmin(np.where(paths.excess < 4 - math.log(accuracy), paths.t_phi, np.inf))
    on_the_way = (theta - paths.start) * (theta - paths.theta[well]) < 0
    rarity = paths.excess[well] * (paths.energy - paths.t_phi[well] < _DEEP)
    fallen = np.abs(t_phi - paths.t_phi[well]) * on_the_way * math.exp(-2 * rarity / _ERROR_POWER)
    return np.maximum(usual, fallen)


def element_edges(
    pair: Pair, theta: Floats, density: Floats, order: int, allowance: Allowance
) -> Floats:
    """Edges over the angles `theta`, with at least `density` elements a radian between them."""
    count = np.r_[0, np.cumsum(density * np.diff(theta))]
    most = _MOST_FUNCTIONS // order
    if count[-1] > most:
        raise OutOfReachError("the states change faster than the finite elements can follow")

    def evenly(low: float, high: float) -> list[float]:
        ends = np.interp([low, high], theta, count)
        steps = np.linspace(ends[0], ends[1], max(math.ceil(ends[1] - ends[0]), 1) + 1)
        return _within_ratio([low, *np.interp(steps[1:-1], count, theta).tolist(), high])

    def good(low: float, high: float) -> bool:
        return _roughness(pair, low, high, order) <= allowance(low, high)

    edges, end = [float(theta[0])], float(theta[-1])
    while edges[-1] < end and len(edges) <= most:
        trial = evenly(edges[-1], end)
        bad = next((i for i in range(len(trial) - 1) if not good(trial[i], trial[i + 1])), None)
        if bad is None:
            edges += trial[1:]
            break
        feature = _farthest(pair, trial[bad], trial[bad + 1], good)
        # Spread out, the elements before it leave no sliver. But moved, they may fail.
        spread = evenly(edges[-1], feature)
        moved = bad and all(map(good, spread[:-1], spread[1:]))
        edges += spread[1:] if moved else [*trial[1 : bad + 1], feature]
    if len(edges) > most + 1 or edges[-1] < end:
        raise OutOfReachError("the potential has more features than the finite elements hold")
    return np.array(edges if len(edges) > 2 else [edges[0], sum(edges) / 2, edges[1]])


def _within_ratio(edges: list[float]) -> list[float]:
    """Split the elements that come near to a pole without reaching it."""
    found = edges[:1]
    for high in edges[1:]:
        low, inner = found[-1], np.empty(0)
        if low > 0 and high > _WIDEST_RATIO * low:
            inner = _geometric(low, high)
        elif high < math.pi and math.pi - low > _WIDEST_RATIO * (math.pi - high):
            inner = math.pi - _geometric(math.pi - high, math.pi - low)[::-1]
        found += [*inner.tolist(), high]
    return found


def _geometric(near: float, far: float) -> Floats:
    return np.geomspace(near, far, math.ceil(math.log(far / near, _WIDEST_RATIO)) + 1)[1:-1]


def _farthest(pair: Pair, low: float, high: float, good: Callable[[float, float], bool]) -> float:
    """How far an element from `low` may go: to the end of one of the potential's pieces, if any."""
    ends = pair.panels(np.array([low, high]))[1:].tolist()
    passed = bisect.bisect_left(ends, True, hi=len(ends) - 1, key=lambda end: not good(low, end))
    if passed:
        return float(ends[passed - 1])
    high = low + (ends[0] - low) / 2
    while not good(low, high) and high - low > max(BLURRED * high, 1e-13 * pair.sigma):
        high = low + (high - low) / 2
    return high


def _roughness(pair: Pair, low: float, high: float, order: int) -> float:
    """The most by which a polynomial misses u."""
    panels = pair.panels(np.array([low, high]))
    places, weights, running = _rule(points_for(order) + 4)
    half = np.diff(panels)[:, None] / 2
    theta = panels[:-1, None] + half * (places + 1)
    t_phi, sine = pair.bounded(theta), np.sin(theta)

    def integral(values: Floats, step: int = 1) -> Floats:
        values = (half * values)[::step, ::step]
        whole = values @ weights
        return (values @ running + (np.cumsum(whole) - whole)[:, None])[::step, ::step]

    # The flux is zero at the nearer pole. A constant in t phi is taken out, for its rounding.
    middle = t_phi.flat[np.searchsorted(theta.ravel(), (low + high) / 2) - 1]
    flux = integral(sine * (t_phi - middle), 1 if low + high < math.pi else -1)
    u = integral(flux / np.maximum(sine, 1e-300)).ravel() / pair.b_relative
    terms = legendre.legvander((2 * theta.ravel() - low - high) / (high - low), order)
    shares = (
        (half * weights).ravel() * terms.T * (2 * np.arange(order + 1) + 1)[:, None] / (high - low)
    )

    def beyond(values: Floats, degree: int) -> Floats:
        return values - terms[:, : degree + 1] @ (shares[: degree + 1] @ values)

    # At second order, a ripple in u gives psi its harmonic.
    ripple = beyond(u, 2)
    ripple /= max(np.abs(ripple).max(), 1)
    miss = np.abs(beyond(u, order)).max() + np.abs(beyond(ripple**2 / 2, order)).max()
    # The weight sin(theta) lets a state stray at a pole.
    return float(miss - 1e-13 * np.abs(u).max()) * (order if low == 0 or high == math.pi else 1)


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats, Floats]:
    """Gauss's nodes and weights, and the matrix that integrates from -1 to each node."""
    places, weights = gauss(count)
    series = np.linalg.inv(legendre.legvander(places, count - 1))
    running = legendre.legval(places, legendre.legint(series, lbnd=-1))
    return places, weights, np.asarray(running, float)
