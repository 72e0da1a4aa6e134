"""Fits guides, one trial at a time, and finds which angles can share each of them.

While a few trial paths carry all the weight, the fit is to a power of the weights below 1, so
the guide creeps towards the paths that matter. Then it is refined, and its group of angles grows
for as long as it serves them nearly as well as it does the best.
"""

from dataclasses import dataclass

import numpy as np

from pcdmx import _native
from pcdmx._montecarlo import sobol
from pcdmx._montecarlo.guide import Guide, guide_size, guided_beads
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.sobol import TILE
from pcdmx._running import State
from pcdmx._support.arguments import Floats, Integers

# A row's "group" is the number of its guide, or one of these.
FREE, WAITING, UNGUIDABLE = -1, -2, -3

_MOST_GUIDES = 256  # bounds a checkpoint at 4 MB; a strong table of 104 rows takes about ten
_MOST_TRIALS = 60  # each moves the paths by about two of their widths
_REFINEMENTS = 3  # fits to the whole weights, each from more paths and angles
_TEMPERED_SHARE = 0.1  # of a trial's paths, that are kept effective
_SHARING_LOSS = 1.2  # the most that sharing a guide may divide an angle's effective paths by
_USELESS_SHARE = 0.02  # a guide with fewer effective paths may be missing those that matter
_LEAST_GAIN = 1.7  # in effective paths; for less, free ones do better by their controls
_TRIAL_SECONDS = 0.1  # at most, so that a step stays short
_FIRST_BLOCK = 2**27  # far past those of the estimate
# How far along the waiting angles a guide is tried: densely near the first, and ever more thinly.
_CANDIDATES = np.array(sorted({round(x) - 1 for x in np.geomspace(1, 10**5, 40).tolist()}))


def untrained(angles: int, links: int) -> State:
    return {
        "guides": np.zeros((min(angles, _MOST_GUIDES), guide_size(links))),
        "training": np.zeros(3, np.int64),  # guides finished; the next one's trials and refinements
    }


def guide_of(state: State, group: int, links: int) -> Guide | None:
    return Guide(links, state["guides"][group]) if group >= 0 else None


@dataclass(frozen=True)
class Trainer:
    integrand: Integrand
    theta: Floats
    key: int
    threads: int

    def trial(self, state: State, free_share: Floats) -> Integers:
        """Improve the next guide in `state`. If it is then finished, return the rows that took it.

        `free_share` is the share of free paths that were effective at each angle.
        """
        slot, trials, refinements = state["training"].tolist()
        waiting = np.flatnonzero(state["group"] == WAITING)
        waiting = waiting[np.argsort(self.theta[waiting], kind="stable")]
        if slot == len(state["guides"]):
            state["group"][waiting] = UNGUIDABLE
            return waiting[:0]
        offsets = _CANDIDATES[: np.searchsorted(_CANDIDATES, len(waiting)) if refinements else 1]
        normals, actions = self._record(state, self.theta[waiting[offsets]])
        shares = _effective_share(actions)
        alike = shares * _SHARING_LOSS >= np.maximum.accumulate(shares)
        count = int(np.argmin(np.r_[alike, False]))

        if refinements < _REFINEMENTS and trials < _MOST_TRIALS and shares[0] > 0:
            powers = [_tempering(row) for row in actions[:count]]
            weights = _weights(np.array(powers)[:, None] * actions[:count]).mean(axis=0)
            if refinements < _REFINEMENTS - 1:
                weights = _levelled(weights, normals)
            state["guides"][slot] = Guide.fitted(self.integrand.links, normals, weights).numbers
            refined = powers[0] == 1 or refinements or trials >= _MOST_TRIALS - _REFINEMENTS
            state["training"][1:] = trials + 1, refinements + bool(refined)
            return waiting[:0]

        rows = waiting[: offsets[count - 1] + 1]
        useful = shares[:count].min() > max(_USELESS_SHARE, _LEAST_GAIN * free_share[rows].min())
        state["group"][rows] = slot if useful else UNGUIDABLE
        state["training"][:] = slot + useful, 0, 0
        return rows if useful else rows[:0]

    def _record(self, state: State, theta: Floats) -> tuple[Floats, Floats]:
        """Normals as `Guide.fitted` takes them, and -ln(weight) as [angle, path]."""
        slot, trials, refinements = state["training"].tolist()
        links = self.integrand.links
        affordable = _TRIAL_SECONDS / self.integrand.seconds_a_path(len(theta)) / TILE
        normals, actions = _native.kernel("bridge").record_paths(
            self.integrand,
            guide_of(state, slot if trials else slot - 1, links),  # a neighbour's is a good start
            self.key,
            sobol.net(links),
            theta,
            _FIRST_BLOCK + slot * (_MOST_TRIALS + 1) + trials,
            int(np.clip(affordable, 16, 32 << min(refinements, 2))),
            guided_beads(links),
            self.threads,
        )
        return np.concatenate(normals, axis=-1), np.concatenate(actions, axis=-1)


def _weights(actions: Floats) -> Floats:
    weights = np.exp(actions.min(axis=-1, keepdims=True) - actions)
    return weights / weights.sum(axis=-1, keepdims=True)


def _levelled(weights: Floats, normals: Floats) -> Floats:
    """Favour the directions that lag, by giving each octant the root of its weight.

    Else, of two routes round a repulsion, the one that is ahead may take all: P is then too
    high by ln 2, and nothing shows it.
    """
    direction = np.arctan2(normals[0, 0, 1], normals[0, 0, 0])
    octant = np.floor(direction * 4 / np.pi + 0.5).astype(int) % 8
    weights = weights / np.sqrt(np.bincount(octant, weights)[octant] + 1e-300)
    return weights / weights.sum()


def _effective_share(actions: Floats) -> Floats:
    """Zero if a hard core took every path."""
    share = 1 / np.sum(_weights(actions) ** 2, axis=-1) / actions.shape[-1]
    return np.where(actions.min(axis=-1) < 1e250, share, 0)


def _tempering(actions: Floats) -> float:
    """The largest power of the weights, within a factor 1.3, that keeps enough effective."""
    wanted = _TEMPERED_SHARE * min(2 * np.mean(actions < 1e250), 1)
    power = 1.0
    while _effective_share(power * actions) < wanted and power > 1e-12:
        power /= 1.3
    return power
