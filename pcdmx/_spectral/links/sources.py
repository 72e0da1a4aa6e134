"""The rows C and t dC/dt for each link of a sample, by the route that suits the thermal length.

They are NaN for a link whose value cannot be had.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pcdmx._physics.survey import Survey, surveyed
from pcdmx._physics.system import System
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.links.across import WINDOW, line_correction
from pcdmx._spectral.links.central import CentralLinks
from pcdmx._spectral.links.sample import Sample
from pcdmx._spectral.off_diagonal import link_actions
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats

# About their centre, two equal masses move as one particle on a sphere of twice the radius.
_MODEL_RADIUS = 2.0
_ALMOST_FIXED = 0.01  # the heavier particle's share of the spread
_LEAST_REACH, _MOST_REACH = 5, 12  # of a cap, in thermal lengths
# Simpson's rule misses about (sigma^2 P'')^2 / 30, which this keeps under 1e-4.
_GENTLE_BEND = 0.05
_END_MARGIN = 2.0  # thermal lengths by which a link's ends may lie beyond its middle's cap
_DEPTH = 6.0  # of the sum over L: its errors are then below what three invariants leave out


@dataclass(frozen=True)
class Source:
    system: System
    t: float
    diagonal: Callable[[Floats], Floats]  # angles to the rows P and t dP/dt
    workers: Workers

    @property
    def spread(self) -> float:
        return sum(self.system.spreads(self.t))

    @property
    def sigma(self) -> float:
        return math.sqrt(2 * self.spread)

    @property
    def recoil(self) -> float:
        """The heavier particle's share of the spread."""
        return min(self.system.spreads(self.t)) / self.spread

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
        """Exact, by the sum over every L."""
        system = self.system
        vectors = sample.vectors[:, :, :: 1 if system.masses[0] >= system.masses[1] else -1]
        values = np.array(link_actions(system, self.t, vectors, _DEPTH, self.workers))
        values -= self.diagonal(sample.shapes.ends).mean(axis=1)
        return np.where(sample.free_action < _DEPTH, values, np.nan)

    def fixed_centre(self, sample: Sample) -> Floats:
        """Exact if the heavier particle stays put."""
        pair = Pair(0.0, self.spread, self._t_phi)
        ends = sample.shapes.ends
        links = CentralLinks(pair, math.pi, ends, self.workers)
        return np.where(self._sound(links, ends), links.correction(_turn(sample)), np.nan)

    def caps(self, sample: Sample) -> Floats:
        """The relative motion's model round both poles, and simpler motion between them."""
        ends, middle = sample.shapes.ends, sample.shapes.midpoints
        values = self._between_caps(ends, middle)
        radius = 1.0 if self.almost_fixed else _MODEL_RADIUS
        for far in (False, True):
            from_pole = math.pi - ends if far else ends
            reach = self._reach(far)
            last = min(reach + _END_MARGIN * self.sigma, math.pi)
            chosen = np.flatnonzero((from_pole.mean(axis=0) < reach) & (from_pole.max(0) < last))
            model_ends = from_pole[:, chosen] / radius
            links = CentralLinks(self._model(far, radius), last / radius, model_ends, self.workers)
            if self.almost_fixed:
                found = links.correction(_turn(sample)[chosen])
            else:
                model_middle = (math.pi - middle if far else middle)[chosen] / radius
                found = _matched(links, model_ends, model_middle)
            sound = self._sound(links, ends[:, chosen])
            values[:, chosen[sound]] = found[:, sound]
        return values

    def _between_caps(self, ends: Floats, middle: Floats) -> Floats:
        """Simpson's rule; but along the separation it is solved for, if a caller's P bends."""
        mean, at_middle = ends.mean(axis=0), self.diagonal(middle)
        values = 2 / 3 * (at_middle - self.diagonal(ends).mean(axis=1))
        if not isinstance(self.system.potential, Survey):
            return values
        sideways = 2 / 3 * (at_middle - self.diagonal(mean))
        width = WINDOW * self.sigma
        away = np.minimum(mean, math.pi - mean) > _LEAST_REACH * self.sigma
        starts, window = np.unique(np.floor(mean / width) * width, return_inverse=True)
        probes = self.diagonal(np.add.outer(self.sigma * np.arange(-1, WINDOW + 2), starts))[0]
        bent = np.abs(np.diff(probes, 2, axis=0)).max(axis=0) > _GENTLE_BEND / 10
        for index in np.unique(window[away & bent[window]]):
            self.workers.check()
            chosen = np.flatnonzero(away & (window == index))
            along = line_correction(self._t_phi, self.sigma, starts[index], ends[:, chosen])
            found = along + sideways[:, chosen]
            values[:, chosen] = np.where(np.isfinite(found), found, values[:, chosen])
        return values

    def _t_phi(self, theta: Floats) -> Floats:
        return self.t * self.system.potential(theta)

    def _model(self, far: bool, radius: float) -> Pair:
        potential = self.system.potential.from_antipode if far else self.system.potential
        # The model has no second pole, so the potential levels off short of it.
        last = math.pi - min(self.sigma / 2, 0.3)
        return Pair(
            0.0,
            self.spread / radius**2,
            lambda theta: self.t * potential(np.minimum(radius * theta, last)),
        )

    def _reach(self, far: bool) -> float:
        """How far from a pole Simpson's rule fails."""
        angles = np.minimum(self.sigma * np.arange(_MOST_REACH + 1), math.pi)
        action = self.diagonal(math.pi - angles if far else angles)[0]
        bent = np.flatnonzero(np.abs(np.diff(action, 2)) > _GENTLE_BEND)
        return min(
            self.sigma * np.clip(bent.max(initial=0) + 3, _LEAST_REACH, _MOST_REACH), math.pi / 2
        )

    def _sound(self, links: CentralLinks, ends: Floats) -> np.ndarray:
        """Under a barrier, or in a bound state's far tail, the eigenstates lose their digits."""
        return np.abs(links.end_points - self.diagonal(ends)[0].mean(axis=0)) < 0.3


def _turn(sample: Sample) -> Floats:
    """sin^2(gamma / 2) of the lighter particle about the other, which must be at rest."""
    ends = sample.shapes.ends
    step = np.sum((sample.vectors[:, 1, 1] - sample.vectors[:, 0, 1]) ** 2, axis=1) / 4
    turn = (step - np.sin((ends[0] - ends[1]) / 2) ** 2) / (np.sin(ends).prod(axis=0) + 1e-300)
    return np.clip(turn, 0, 1)


def _matched(links: CentralLinks, ends: Floats, middle: Floats) -> Floats:
    """The model's links with the same three invariants.

    Two particles that travel side by side are farthest apart half way, which no link of the model
    is. C is continued linearly to those.
    """
    mean, half = ends.mean(axis=0), (ends[0] - ends[1]) / 2
    # cos(step / 2) = cos(q) cos(half) / cos(d_m), written so as to keep small angles.
    sag = np.sin(mean - middle) * np.sin(mean + middle)
    turn = sag * (np.cos(half) / np.cos(middle)) ** 2 / (np.sin(ends).prod(axis=0) + 1e-300)
    straight = links.correction(np.zeros_like(turn))
    probe = np.minimum(np.where(turn < 0, -turn / 4, turn), 1)
    turned = links.correction(probe)
    return np.where(turn < 0, straight + (turned - straight) * turn / (probe + 1e-300), turned)
