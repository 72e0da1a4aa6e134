"""A slow, plain solver for the pair action of any potential. It shares no code with pcdmx.

`potential` takes an array of distances, and `breakpoints` are the distances of its kinks and
steps, with a few across each narrow feature. Each result is the finer of two resolutions, and its
uncertainty is their difference. That is about 1e-7 where P is within 15 of its least value, and
infinite where there are no digits. Inside a `core`, P is infinite with no uncertainty.
"""

from typing import NamedTuple

import numpy as np
import slow_elements
import slow_sums

# The order of the elements, and the e-folds at which every sum and range is cut off.
RESOLUTIONS = (10, 17), (13, 21)
ROUNDING = 2e-9


class Result(NamedTuple):
    action: np.ndarray
    uncertainty: np.ndarray
    action_dt: np.ndarray  # on the sphere at n = inf; otherwise NaN
    uncertainty_dt: np.ndarray


def sphere(potential, t, theta, *, n=np.inf, radius=1, masses=(1, 1), core=0, breakpoints=()):
    """The diagonal action at the angles `theta`."""
    theta = np.atleast_1d(np.asarray(theta, float))
    b1, b2 = sorted(t / (2 * mass * radius**2) for mass in masses)
    breakpoints = np.asarray(breakpoints, float) / radius
    free = np.array([slow_sums.free_density(b) for b in (b1, b2) if b])

    def u(angle):
        return t * potential(radius * angle)

    def solve(order, digits):
        system = u, theta, b1, b2, core / radius, breakpoints, order, digits
        if n == np.inf:
            rho, energy, missed = _exact(*system)
            slope = (energy / rho - free[:, 1].sum()) / t
            return -np.log(rho / free[:, 0].prod()), slope, missed * free[:, 0].prod() / rho
        ratio = _primitive(int(n), *system) / free[:, 0].prod()
        # Under a wall the sum cancels, and rounding may spoil both resolutions alike.
        return u(theta) / n - np.log(ratio), np.nan * theta, 1e-15 * max(1, np.max(ratio)) / ratio

    return _compare(solve, radius * theta < core)


def plane(potential, t, d, dp=None, angle=0, *, masses=(1, 1), core=0, breakpoints=()):
    """The action of a link on which the relative vector goes from `d` to `dp`, turning `angle`."""
    d, dp, angle = np.broadcast_arrays(np.atleast_1d(d), d if dp is None else dp, angle)
    sigma = np.sqrt(t * sum(1 / mass for mass in masses))
    spring = (d**2 + dp**2 - 2 * d * dp * np.cos(angle)) / (2 * sigma**2)
    free = np.exp(-spring) / (2 * np.pi * sigma**2)

    def u(r):
        return t * potential(r)

    def solve(order, digits):
        ends = np.r_[d, dp]
        floor = slow_elements.least(u, core, ends.max() + 20 * sigma, sigma)
        reach, missed = _reach(u, ends, sigma, floor, digits + spring.max())
        high = ends.max() + reach
        low = max(slow_elements.wall(u, core, high, sigma, 0.6 * digits), ends.min() - reach)
        elements = _elements(u, low, high, breakpoints, sigma, order, sphere=False)
        rho = slow_sums.fixed_centre(elements, d, dp, angle, digits + spring.max())[0]
        return -np.log(rho / free), np.nan * d, missed / (2 * np.pi * sigma**2 * rho)

    return _compare(solve, np.minimum(d, dp) < core)


def _compare(solve, inside):
    with np.errstate(all="ignore"):
        (rough, rough_dt, _), (action, action_dt, missed) = (solve(*r) for r in RESOLUTIONS)
        uncertainty = np.abs(action - rough) + missed + ROUNDING + 1e-13 * np.abs(action)
        lost = ~(uncertainty < 0.01)
        return Result(
            np.where(inside, np.inf, action),
            np.where(inside, 0, np.where(lost, np.inf, uncertainty)),
            action_dt,
            np.where(lost, np.inf, np.abs(action_dt - rough_dt) + ROUNDING),
        )


def _reach(u, points, sigma, floor, digits):
    """How far paths from `points` matter, and a bound on rho / rho_0 of those that go farther."""
    depth = np.clip(np.nan_to_num(u(points), nan=np.inf).max() - floor, 0, max(-floor, 0) + 15)
    exponent = digits + 2 + depth
    return sigma * np.sqrt(exponent / 2), np.exp(-floor - exponent)


def _elements(u, low, high, breakpoints, sigma, order, sphere):
    edges = slow_elements.mesh(u, low, high, breakpoints, sigma, order, sphere)
    return slow_elements.Elements(u, edges, sigma, order, sphere)


def _exact(u, theta, b1, b2, core, breakpoints, order, digits):
    """rho, -t d(rho)/dt and the share missed. Near angles are solved together, in one window."""
    sigma = np.sqrt(2 * (b1 + b2))
    floor = slow_elements.least(u, core, np.pi, sigma)
    moments = np.zeros((2, len(theta)))
    core = slow_elements.wall(u, core, np.pi, sigma, 0.6 * digits)
    waiting = theta > core if core else theta >= 0
    reach, missed = _reach(u, np.r_[theta[waiting], np.pi], sigma, floor, digits)
    whole = reach > 1 or (b1 > 0 and sigma > 0.15)  # windows would overlap too much to save time
    while waiting.any():
        group = waiting & (whole | (theta <= theta[waiting].min() + reach))
        waiting &= ~group
        points = theta[group]
        low, high = max(core, points.min() - reach), min(np.pi, points.max() + reach)
        elements = _elements(u, low, high, breakpoints, sigma, order, sphere=True)
        if b1:
            moments[:, group] = slow_sums.two_masses(elements, points, b1, b2, digits)
        else:
            # An image twice the reach away weighs as little as a path out to the reach and back.
            sine = np.sin(min(reach, np.pi / 2)) / np.sin(points).min()
            stride = int(np.pi / np.arcsin(sine)) if sine < 1 else 1
            moments[:, group] = slow_sums.fixed_centre(elements, points, points, 0, digits, stride)
    return *moments, missed if reach < np.pi else 0


def _primitive(n, u, theta, b1, b2, core, breakpoints, order, digits):
    """rho at finite n, without the factor exp(-u / n) of its end point."""
    if n == 1:
        return np.prod([slow_sums.free_density(b)[0] for b in (b1, b2) if b])
    digits += order
    highest = int(np.sqrt(digits * n / b2)) + 2

    def weight(angle):
        return np.exp(-u(angle) / n) * np.sin(angle)

    def too_wide(a, b):
        size = max(1, weight((a + b) / 2))
        return slow_elements.misfit(weight, a, b, 2 * order) * (b - a) > 1e-12 * size * b2

    edges = slow_elements.first_edges(core, np.pi, breakpoints, order / highest)
    points, weights = slow_elements.quadrature(slow_elements.bisect(edges, too_wide), 2 * order)
    points, weights = points.ravel(), (weights * weight(points)).ravel()
    return slow_sums.primitive(points, weights, theta, b1, b2, n, highest, digits)
