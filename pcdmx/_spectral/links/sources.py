"""The rows C and t dC/dt of a sample's links, where C is the action less its mean at the ends.

Both are NaN for a link whose value cannot be had. Only the rate is NaN for one that is too faint
to be computed; C is then a lower limit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._physics.links import LinkScale
from pcdmx._physics.survey import surveyed
from pcdmx._physics.system import System
from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.links.knots import roughness
from pcdmx._spectral.links.partial_waves import PartialWaves
from pcdmx._spectral.links.sample import Sample
from pcdmx._spectral.off_diagonal import link_actions
from pcdmx._spectral.plan.elements import element_edges
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_ALMOST_FIXED = 0.01  # the heavier particle's share of the spread
# In e-folds: of the sum over L, whose errors are then below what three invariants leave out; and of
# the faintest link that it gives.
_DEPTH, _FAINTEST = 8.0, 6.0
# In thermal lengths: a window's width, the farthest that its links end outside it, and the way on
# from there to a wall, which their paths meet once in 1e5.
_WINDOW, _OVERHANG, _MARGIN = 6.0, 3.0, 2.4
_ORDER, _ELEMENT = 9, 2.0  # and the width in thermal lengths: rho is then good to 1e-7 of its peak
_FALL, _ACCURACY = 8.0, 1e-5  # the most that P changes across an element, and its error in ln(psi)
_BARRED = 40.0  # P above a window's least, where a hard wall changes nothing that has digits
_NEAREST = 1e-4  # to a steep pole, in thermal lengths
_SOUND = 0.3  # the most by which a window's own P may miss the table's
# Simpson's rule misses about a hundredth of the roughness. It is used below the first of these,
# and below the second where a window has lost its digits.
_SMOOTH, _ROUGH = 1e-3, 0.1


@dataclass(frozen=True)
class Source:
    system: System
    t: float
    diagonal: Callable[[Floats], Floats]  # angles to the rows P and t dP/dt
    workers: Workers

    @property
    def sigma(self) -> float:
        return LinkScale.of(self.system, self.t).sigma

    @property
    def recoil(self) -> float:
        """The heavier particle's share of the spread."""
        return min(self.system.spreads(self.t)) / sum(self.system.spreads(self.t))

    @property
    def almost_fixed(self) -> bool:
        return self.recoil < _ALMOST_FIXED

    def amplified(self, gain: float) -> "Source":
        """With the potential's variation times `gain`, and the diagonal to first order in it."""
        phi, radius = self.system.potential, self.system.radius
        level = float(phi(np.array([math.pi / 2]))[0])
        potential = surveyed(lambda d: gain * (phi(d / radius) - level), radius, None)
        return replace(
            self,
            system=replace(self.system, potential=potential),
            diagonal=lambda theta: gain * (self.diagonal(theta) - self.t * level),
        )

    def whole_sphere(self, sample: Sample) -> Floats:
        """Exact, by the sum over every total angular momentum."""
        system = self.system
        vectors = sample.vectors[:, :, :: 1 if system.masses[0] >= system.masses[1] else -1]
        values = np.array(link_actions(system, self.t, vectors, _DEPTH, self.workers))
        values -= self.diagonal(sample.shapes.ends).mean(axis=1)
        if np.isnan(values).all():
            raise OutOfReachError("the coupling is too strong for the sum over states")
        fall = np.nan_to_num(values[0] + sample.free_action, nan=math.inf)
        faint = np.maximum(fall, sample.free_action) > _FAINTEST
        limit = np.minimum(fall, _FAINTEST) - 1 - sample.free_action  # its rho may be half noise
        return np.where(faint, [limit, np.nan * limit], values)

    def relative_motion(self, sample: Sample) -> Floats:
        """By Simpson's rule where P is smooth, and elsewhere by partial waves, window by window.

        Those are exact about a fixed centre. Two equal masses move nearly as one particle on a
        sphere of twice the radius, about whichever of contact and the antipode is nearer.
        """
        ends, middle = sample.shapes.ends, sample.midpoints
        mean, sigma = ends.mean(axis=0), self.sigma
        rough = roughness(lambda theta: self.diagonal(theta)[0], mean, sigma)
        simpson = 2 / 3 * (self.diagonal(middle) - self.diagonal(ends).mean(axis=1))
        values = np.where((rough < _ROUGH) & np.isfinite(simpson).all(axis=0), simpson, np.nan)

        far = (mean > math.pi / 2) & (not self.almost_fixed or _WINDOW * sigma < math.pi / 2)
        from_pole = np.where(far, math.pi - mean, mean)
        inner = np.where(far, 0, self.system.core_angle)
        window = np.floor((from_pole - inner) / (_WINDOW * sigma)).astype(int)
        window = np.where(far, -1 - window, window)
        pair = Pair.of(self.system, self.t)
        for index in np.unique(window[(rough > _SMOOTH) | np.isin(window, (0, -1))]):
            chosen = np.flatnonzero(window == index)
            found = self._in_window(pair, index < 0, ends[:, chosen], middle[chosen])
            values[:, chosen] = np.where(np.isnan(found[0]), values[:, chosen], found)
        return values

    def _in_window(self, pair: Pair, far: bool, ends: Floats, middle: Floats) -> Floats:
        sigma, radius = self.sigma, 1.0 if self.almost_fixed else 2.0
        action, values = self.diagonal(ends)[0], np.full(ends.shape, np.nan)
        if far:
            pair, ends, middle = pair.reflected(), math.pi - ends, math.pi - middle
        mean, reach = ends.mean(axis=0), (_OVERHANG + _MARGIN) * sigma
        low = max(mean.min() - reach, pair.walls[0])
        high = min(
            mean.max() + reach, pair.walls[1] if pair.walls[1] < math.pi else radius * math.pi
        )
        # A steep pole would draw elements without end, so the potential levels off short of it.
        first = _NEAREST * min(sigma, 1) * pair.steep
        closer = np.geomspace(first, (high - low) / 300, 20) if low < first else np.empty(0)
        theta = np.union1d(np.linspace(low, high, 257), closer)
        height = self.diagonal(np.clip(math.pi - theta if far else theta, 0, math.pi))[0]
        open_ = np.flatnonzero(height < height.min() + _BARRED)
        kept = slice(max(open_[0] - 1, 0), open_[-1] + 2)
        theta, height = theta[kept], np.minimum(height[kept] - height.min(), _BARRED)
        inside = np.all((ends > theta[0]) & (ends < theta[-1]), axis=0)
        inside &= np.ptp(ends, axis=0) < 2 * _OVERHANG * sigma
        if not inside.any():
            return values

        # On the larger sphere the antipode is no pole, so the potential levels off short of it.
        last = math.pi - (radius - 1) * min(sigma / 2, 0.3)
        model = Pair(
            0.0,
            pair.b_relative / radius**2,
            lambda theta: pair.t_phi(np.clip(radius * theta, first, last)),
            walls=(pair.walls[0] / radius, math.pi if radius > 1 else pair.walls[1]),
            pieces=np.union1d(np.clip(pair.pieces, first, last) / radius, (0, math.pi)),
        )
        ends, middle = ends[:, inside] / radius, middle[inside] / radius
        links = ends if radius == 1 else np.hstack([ends, ends[[0, 0]], ends[[1, 1]]])
        waves = PartialWaves(model, _mesh(model, theta / radius, height), links, self.workers)
        sound = np.abs(waves.end_points[:, : len(middle)] - action[:, inside]) < _SOUND
        found = _matched(waves, middle) if radius == 1 else _with_recoil(waves, middle, sigma)
        values[:, inside] = np.where(sound.all(axis=0), found, np.nan)
        return values


def _mesh(pair: Pair, theta: Floats, height: Floats) -> Mesh:
    """Across `theta`, where P is `height` above its least. Rare places may be held less well."""
    # A hard wall's logarithm is a simple zero of the states, which needs no narrow element.
    slope = np.minimum(np.abs(np.diff(height)), 2) / np.diff(theta)
    density = np.hypot(1 / min(_ELEMENT * pair.sigma, np.ptp(theta) / 3), slope / _FALL)

    def allowance(low: float, high: float) -> float:
        first, last = np.searchsorted(theta, [low, high])
        return min(_ACCURACY * math.exp(height[max(first - 1, 0) : last + 1].min() / 2), 0.01)

    return Mesh(element_edges(pair, theta, density, _ORDER, allowance), _ORDER)


def _with_recoil(waves: PartialWaves, middle: Floats, sigma: float) -> Floats:
    """For a pair, from its model's `waves`: those of the links, then of each start and each end.

    The model lacks the wandering of the centre of mass, which brings the particles closer by
    tan(d / 2) sigma^2 / 16 half way, just as a longer step would. So it does on the diagonal.
    """
    middles = np.r_[middle, waves.ends[0, len(middle) :]]
    nearer = np.maximum(middles - np.tan(waves.ends.mean(axis=0)) * sigma**2 / 32, 0)
    link, start, end = np.split(_matched(waves, nearer), 3, axis=1)
    values = link - (start + end) / 2
    values[1] += values[0] - _matched(waves, middles)[0, : len(middle)]  # the shift grows as t
    return values


def _matched(waves: PartialWaves, middle: Floats) -> Floats:
    """The links about a fixed centre that have the same three invariants.

    Two particles that travel side by side are farthest apart half way, which none of those links
    is. C is continued linearly to them, but no farther than the real links reach on their side.
    """
    ends = waves.ends
    mean, half = ends.mean(axis=0), (ends[0] - ends[1]) / 2
    # cos(step / 2) = cos(q) cos(half) / cos(d_m), written so as to keep small angles.
    sag = np.sin(mean - middle) * np.sin(mean + middle)
    turn = sag * (np.cos(half) / np.cos(middle)) ** 2 / (np.sin(ends).prod(axis=0) + 1e-300)
    straight = waves.correction(np.zeros_like(turn))
    probe = np.minimum(np.where(turn < 0, -turn / 4, turn), 1)
    turned = waves.correction(probe)
    continued = straight + (turned - straight) * turn / (probe + 1e-300)
    continued[:, np.isnan(continued[1]) | (turn < -1)] = np.nan
    return np.where(turn >= 0, turned, continued)
