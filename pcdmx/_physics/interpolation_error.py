"""How far a table's spline may be from the true P.

Three things add up:

- The rows' own errors, as the spline spreads them.
- What the rows show to be missing: the spline's distance from the polynomials of higher degree
  through the rows nearby. These agree closely where P is resolved, and scatter where it is not.
- What can hide between the rows, such as a peak at contact narrower than their spacing. A sketch
  of P that has its features and is known everywhere is put through the same spline.
"""

import math
from collections.abc import Iterator

import numpy as np

from pcdmx._physics.interpolation import SAME_ANGLE, Interpolant, wall_term
from pcdmx._support.arguments import Floats, Integers, Mask

_STENCIL = 6  # rows in each rival polynomial: the fewest that are centred and beat a cubic
# At an unresolved kink the rivals show a third of the true miss. benchmarks/error_at.py checks it.
_SAFETY = 4.0
_FRACTIONS = np.array([0.01, 0.12, 0.3, 0.5, 0.7, 0.88, 0.99])  # where each gap is probed
_CARRIED = 0.5  # the share of a wrong slope that the next gap gets; a spline passes on 0.27
_SCANNED = 4096  # even probes, for the blurred images of a caller's narrow features
_COMBS = 12  # a row's influence falls by 2 - sqrt(3) a row, so rows this far apart do not meet
# A root bends six times more sharply at contact than a Gaussian blur does. With no cusp to match,
# at finite n, this much more variance leaves a factor of two.
_FEW_BEADS = 1.6
_WALL_SHIFT = 0.5826  # -zeta(1/2) / sqrt(2 pi): how many steps deep a discrete walk sees a wall


class InterpolationError:
    """The error of `curve` at any angle, given the `error` of each of the table's rows.

    `probed` says that the solver chose the rows by testing the spline between them. Nothing hides
    there, and the best-placed polynomial is enough. `sampled` says that the errors are noise.
    """

    def __init__(self, curve: Interpolant, error: Floats, *, probed: bool, sampled: bool) -> None:
        self._curve, rows = curve, curve.rows
        self._too_high_error = np.fmax.reduce(error[curve.too_high], initial=0)
        if not len(rows):
            return
        self._row_error = error = error[curve.used]
        # A row with no bound leaves none beside it, and may be wholly wrong for those farther off.
        unbounded = np.isinf(error)
        spread = np.where(unbounded, 1 + np.abs(curve.smooth), np.nan_to_num(error))
        combs = np.arange(len(rows))[:, None] % _COMBS == np.arange(_COMBS)
        self._spread = curve.fit(combs * spread[:, None], None if curve.cusp is None else 0.0)

        # Gap k ends at row k. The first and the last lie beyond the rows.
        self._peak, self._steepness = np.zeros((2, len(rows) + 1))
        self._unbounded = np.r_[False, unbounded] | np.r_[unbounded, False]
        if len(rows) > 1:
            self._measure_gaps(probed, sampled)

    def __call__(self, theta: Floats) -> Floats:
        """NaN where the rows have no errors."""
        return np.where(self._unknown(theta), math.nan, self.known_part(theta))

    def known_part(self, theta: Floats) -> Floats:
        """The error, with those of the rows taken as zero where they are not known."""
        curve = self._curve
        error = np.full(theta.shape, math.inf)
        if len(curve.rows):
            gap, nearest, offset = self._place(theta)
            between = np.minimum(self._peak[gap], self._steepness[gap] * offset)
            between += np.abs(self._spread(theta)).sum(axis=-1)
            between += 1e-15 * np.abs(curve.spline(theta))  # rounding
            error = np.where(curve.reaches(theta) & ~self._unbounded[gap], between, math.inf)
            on_row = np.nan_to_num(self._row_error[nearest], posinf=math.inf)
            error = np.where(offset <= SAME_ANGLE, on_row, error)
        error = np.where(curve.forbidden(theta), self._too_high_error, error)
        return np.where(np.isinf(curve.singular_part(theta)), 0.0, error)

    def _unknown(self, theta: Floats) -> Mask:
        if not len(self._curve.rows):
            return np.zeros(theta.shape, bool)
        return np.isnan(self._row_error[self._place(theta)[1]]) & self._curve.reaches(theta)

    def _place(self, theta: Floats) -> tuple[Integers, Integers, Floats]:
        """Each angle's gap, its nearest row, and how far that is."""
        rows = self._curve.rows
        gap = np.searchsorted(rows, theta)
        nearest = np.searchsorted((rows[1:] + rows[:-1]) / 2, theta)
        return gap, nearest, np.abs(theta - rows[nearest])

    def _measure_gaps(self, probed: bool, sampled: bool) -> None:
        curve = self._curve
        edges = np.r_[max(curve.low, 0), curve.rows, min(curve.high, math.pi)]
        if curve.in_core(edges[:1]).any():
            edges[0] = curve.system.core_angle + 1e-3 * (edges[1] - curve.system.core_angle)
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * _FRACTIONS).ravel()
        close = np.geomspace(1e-8, 0.1, 40)
        probes = np.r_[probes, edges[[0, -1]], edges[0] + close, edges[-1] - close]
        if not (probed or curve.named):
            known = curve.system.potential.edges
            probes = np.r_[probes, np.linspace(0, math.pi, _SCANNED), (known[1:] + known[:-1]) / 2]
        probes = probes[(probes >= edges[0]) & (probes <= edges[-1])]
        probes = probes[self._place(probes)[2] > SAME_ANGLE]
        gap, _, offset = self._place(probes)

        miss = np.zeros(len(probes))
        ours = curve.spline(probes)
        for rival in _rivals(curve.spline.x, curve.spline(curve.spline.x), probes, probed):
            miss = np.maximum(miss, np.abs(rival - ours))
        if sampled:  # the polynomials scatter by the rows' noise too, which is counted already
            miss = np.maximum(miss - np.abs(self._spread(probes)).sum(axis=-1), 0)
        if not probed and curve.knows_potential:
            sketch = _sketch(curve, probes)
            hidden = np.abs(curve.fit(_sketch(curve, curve.rows), curve.cusp)(probes) - sketch)
            caution = _caution(sketch)
            miss = np.maximum(miss * (1 if sampled else caution), hidden * caution)
        elif not probed:  # anything wider than a thermal length can hide a feature of the potential
            self._unbounded |= np.diff(edges) > math.sqrt(2 * sum(curve.system.spreads(curve.t)))
        np.maximum.at(self._peak, gap, _SAFETY * miss)
        np.maximum.at(self._steepness, gap, _SAFETY * miss / offset)
        self._unbounded[np.searchsorted(curve.rows, curve.too_high_angles)] = True
        if not probed:
            self._share_with_neighbours(np.maximum(np.diff(edges), SAME_ANGLE))

    def _share_with_neighbours(self, widths: Floats) -> None:
        """A gap's own estimate can vanish by chance, but a wrong slope carries across a row.

        A miss that peaks at p in a gap of width h has the slope 4 p / h at its ends. Across the
        next gap that rises for a quarter of the width, and beyond the rows it rises all the way.
        """
        run = widths / np.r_[1, np.full(len(widths) - 2, 4), 1]
        for _ in range(_STENCIL // 2):
            slope = np.r_[0, self._peak / run, 0]
            inherited = np.maximum(slope[:-2], slope[2:]) * _CARRIED
            self._steepness = np.maximum(self._steepness, inherited)
            self._peak = np.maximum(self._peak, inherited * run)


def _rivals(knots: Floats, values: Floats, probes: Floats, centred: bool) -> Iterator[Floats]:
    """At each probe, the polynomials through runs of knots that hold both ends of its gap."""
    size = min(_STENCIL, len(knots) - 1)
    differences = [values]
    for order in range(1, size):
        differences.append(np.diff(differences[-1]) / (knots[order:] - knots[:-order]))
    gap = np.searchsorted(knots, probes)
    for behind in [size // 2] if centred else range(1, max(size, 3)):
        # At the table's ends the runs move inward, so that there are still several.
        spare = 0 if centred else min(1, len(knots) - size)
        first = np.clip(
            gap - behind, spare * (behind == 1), len(knots) - size - spare * (behind == size - 1)
        )
        total = np.zeros(len(probes))
        for order in reversed(range(size)):  # Newton's form
            total = differences[order][first] + (probes - knots[first + order]) * total
        yield total


def _caution(sketch: Floats) -> float:
    """A further margin at strong coupling, where P is no longer linear in the potential.

    Near contact the sketch is about 2 g, for the coupling g = |Z1 Z2| sqrt(t / lambda).
    """
    return float(np.clip(np.ptp(sketch) / 2, 1, _SAFETY))


def _sketch(curve: Interpolant, theta: Floats) -> Floats:
    """A stand-in for the spline's part of P: the potential, blurred by each bead's wandering.

    The bead at time u t strays by s^2 = 2 lambda t u (1 - u) along each axis. It is put at the
    distance sqrt(d^2 + s^2), and likewise from the antipode, which gives the true cusp.
    """
    system, t, tau = curve.system, curve.t, curve.tau
    variance = 2 * sum(system.spreads(t))
    # The trapezoidal rule in ln(u / (1 - u)), over u <= 1/2, follows the cusp down to 1e-8.
    u = 1 / (1 + np.exp(np.arange(37.0)))
    weights = np.where(u == 0.5, 1, 2) * u * (1 - u)
    inner = (u >= tau / t / 2) & (tau < t)
    haversine, total = np.sin(theta / 2) ** 2, np.zeros(len(theta))
    for time, weight in zip(np.maximum(u[inner], tau / t), weights[inner], strict=True):
        blur = -math.expm1(-(_FEW_BEADS if tau else 1) * variance * time * (1 - time) / 2)
        near = (1 - blur) * haversine + blur / 2
        far = (1 - blur) * np.cos(theta / 2) ** 2 + blur / 2
        total += t * weight * system.potential(2 * np.arctan2(np.sqrt(near), np.sqrt(far)))
    if not (tau or system.core) and (cusp := curve.cusp or 0) > 0:
        # Attraction: the plane's ground state adds 8 g^2 exp(g^2 - cusp d) to exp(-P).
        g_squared = cusp**2 * variance / 8
        chord = 2 * np.sqrt(haversine)  # which is flat at the antipode
        total = -np.logaddexp(-total, np.log(8 * g_squared + 1e-300) + g_squared - cusp * chord)
    if not curve.named:  # paths go round a steep potential, so P stays far below it
        ceiling = 10 + 4 * np.abs(curve.smooth).max()
        total = ceiling * np.arcsinh(total / ceiling)
    if (wall := system.core_angle) and tau < t and curve.model != "listing":
        # The chance of missing a straight wall, and the logarithm that a small disc adds to it.
        depth = theta - wall + _WALL_SHIFT * math.sqrt(variance * tau / t)
        logarithm = np.log1p(depth / wall)
        total -= np.log(-np.expm1(-2 * depth**2 / variance))
        total -= 2 * np.log(logarithm / (1 + logarithm) * (1 + wall / depth))
        total -= 0.0 if tau else wall_term(theta, wall)
    return total
