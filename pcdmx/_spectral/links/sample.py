"""Links to fit: thermal ones, with shorter and longer ones mixed in, at every separation."""

import functools
import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._physics.links import LinkScale, LinkShapes
from pcdmx._support.arguments import Floats, Mask
from pcdmx._support.caching import cached_property

# Steps are drawn for these multiples of the time. A tightly bound pair takes only the short ones,
# and the long ones keep the fit right wherever a simulation may stray.
_TIMES = np.array([1 / 8, 1, 1, 2.5, 4])
_LONGEST_STEP = 12.0  # in roots of the spread: a free action of 36
_NODES = 33  # the free action is nearly a parabola, which a cubic spline holds exactly


class FreeStep:
    """One particle's free step, on a grid of angles: the exact kernel is slow to evaluate."""

    def __init__(self, spread: float) -> None:
        self.spread, self.longest = spread, min(_LONGEST_STEP * math.sqrt(spread), math.pi)
        self._angles = np.linspace(0, self.longest, _NODES)
        self._log_kernel = CubicSpline(self._angles, log_kernel(self._angles, spread))

    def log_density(self, angle: Floats) -> Floats:
        return np.where(angle <= self.longest, self._log_kernel(angle), -np.inf)

    def action(self, angle: Floats) -> Floats:
        """The free action, which is 0 for no step."""
        return self._log_kernel(0) - self.log_density(angle)

    def action_rate(self, angle: Floats) -> Floats:
        """Its derivative in ln(t)."""
        return self._rate(np.minimum(angle, self.longest)) - self._rate(0)

    @cached_property
    def _rate(self) -> CubicSpline:
        return CubicSpline(self._angles, kinetic_action(self._angles, self.spread))

    def quantile(self, chance: Floats) -> Floats:
        angles = np.linspace(0, self.longest, 1025)
        middles = (angles[1:] + angles[:-1]) / 2
        below = np.cumsum(np.r_[0, np.exp(-self.action(middles)) * np.sin(middles)])
        return np.interp(chance * below[-1], below, angles)


@dataclass(frozen=True)
class Sample:
    vectors: Floats  # [link, start or end, particle, xyz]; the heavier particle is first
    log_step_weight: Floats  # the free kernel over the density that the steps were drawn from
    log_start_weight: Floats  # likewise for the uniform measure and the starting separation
    free_action: Floats

    @classmethod
    def drawn(
        cls, spreads: tuple[float, float], scale: LinkScale, edges: Floats, counts: Floats
    ) -> Self:
        """`counts` links start between each two `edges` of place. The seed is fixed."""
        random, below = np.random.default_rng(0), np.r_[0, np.cumsum(counts)]
        count = round(below[-1])
        strata = scale.angles(np.interp(np.linspace(0, below[-1], count + 1), below, edges))
        theta = (strata[1:] + strata[:-1]) / 2
        vectors = _at_rest(theta)
        log_densities, free_action = np.zeros((len(_TIMES), count)), np.zeros(count)
        free_step = functools.cache(FreeStep)
        for particle, spread in enumerate(sorted(spreads)):
            if spread == 0:
                continue
            steps, angle = [free_step(time * spread) for time in _TIMES], random.random(count)
            for index, step in enumerate(steps):
                angle[index :: len(steps)] = step.quantile(angle[index :: len(steps)])
            log_densities += [step.log_density(angle) for step in steps]
            free_action += steps[1].action(angle)
            heading = 2 * math.pi * random.random(count)
            vectors[:, 1, particle] = _moved(vectors[:, 0, particle], angle, heading)
        with np.errstate(divide="ignore"):
            log_start_weight = np.log(np.sin(theta) * np.diff(strata))
        log_mixture = logsumexp(log_densities, axis=0) - math.log(len(_TIMES))
        return cls(vectors, log_densities[1] - log_mixture, log_start_weight, free_action)

    def __getitem__(self, chosen: Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def midpoints(self) -> Floats:
        """The angle d_m between the particles half way, however long their steps."""
        first, second = self.vectors.sum(axis=1).swapaxes(0, 1)
        sine = np.linalg.norm(np.cross(first, second), axis=1)
        return np.asarray(np.arctan2(sine, np.sum(first * second, axis=1)))

    @cached_property
    def shapes(self) -> LinkShapes:
        return LinkShapes.of(self.vectors)


def _at_rest(theta: Floats) -> Floats:
    """The first particle is at the north pole, and the second in the xz plane."""
    vectors = np.zeros((len(theta), 2, 2, 3))
    vectors[:, :, 0, 2] = 1
    vectors[:, :, 1, 0], vectors[:, :, 1, 2] = np.sin(theta)[:, None], np.cos(theta)[:, None]
    return vectors


def _moved(start: Floats, angle: Floats, heading: Floats) -> Floats:
    """`start` lies in the xz plane."""
    along, across = np.sin(angle) * np.cos(heading), np.sin(angle) * np.sin(heading)
    x, _, z = start.T
    return np.c_[x * np.cos(angle) + z * along, across, z * np.cos(angle) - x * along]
