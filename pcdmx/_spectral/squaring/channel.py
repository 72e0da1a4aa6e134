"""The paths that start and end with one K, and pass through others as the coupling mixes them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pcdmx._spectral.squaring.coriolis import RUNS, Coriolis
from pcdmx._spectral.squaring.kernels import Radial, multiplicity
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats, Integers

KEPT_BYTES = 8e7  # of kernels; any more are made again when they are needed
_MANY = 1.5  # further e-folds, since the errors of some twenty K add up
_ONE_SIDED = 2.0  # and more again for the sum over L, whose errors all have one sign
_LEAST_SHARE = 1e-3  # a K with this much of the density counts, however weak the coupling
_MOST_BYTES = 2.5e8  # of the kernels that one channel needs
_MOST_OPERATIONS = 2e12  # in the steps of all channels: up to a minute of one core


@dataclass(frozen=True)
class Channel:
    coriolis: Coriolis
    projections: Integers  # that its paths visit; its own is in the middle
    weight: int  # how many values of K it stands for
    momentum_count: int
    starts: Floats  # [node, angle], scaled to a whole density of 1
    floor: float  # the least amplitude that matters
    chosen: Integers  # the angles at which it matters

    @property
    def functions(self) -> int:
        return len(self.projections) * self.momentum_count * len(self.chosen)

    def densities(self, radial: Radial, factors: Floats, kernels: Mapping[int, Floats]) -> Floats:
        """[each run and then none with the coupling, rho or t E rho, start]"""
        projection = int(self.projections[len(self.projections) // 2])
        squares, weights = self.coriolis.momenta(projection, self.momentum_count)
        spins, metric = self._spins(squares)
        starts = radial.loops.in_panels(self.starts[:, self.chosen])
        coupled = radial.loops.coupled_densities(
            [kernels[abs(k)] for k in self.projections.tolist()],
            radial.levels[0],
            self.coriolis.counts,
            starts,
            self.floor / math.sqrt(weights.sum()),
            radial.axial,
            radial.turning(self.projections),
            spins,
            factors,
            np.ascontiguousarray(metric * weights[:, None]),
            radial.pair.b_centre * squares,
        )
        own = kernels[projection]
        plain = radial.densities(projection, own, starts)
        rows = np.zeros((RUNS + 1, 2, self.starts.shape[1]))
        rows[:, :, self.chosen] = np.concatenate([coupled, [plain]])[:, :, : len(self.chosen)]
        return self.weight * rows

    def _spins(self, squares: Floats) -> tuple[Floats, Floats]:
        """The matrices [L, term, K, K'] that go with `Coriolis.factors`, and the metric [L, K].

        Past K = L the factors of J_+ are imaginary. They are kept real, and the metric signed.
        """
        k = np.arange(self.projections[0] - 1, self.projections[-1] + 2.0)
        raising = squares[:, None] - k[:-1] * k[1:]
        signs, sizes = np.where(raising < 0, -1.0, 1.0), np.sqrt(np.abs(raising)) / 2
        j_x, index = np.zeros((len(raising), len(k), len(k))), np.arange(len(k) - 1)
        j_x[:, index + 1, index], j_x[:, index, index + 1] = sizes, signs * sizes
        real = j_x * (j_x * j_x.mT > 0)
        spins = np.empty((len(raising), 4, len(k), len(k)))
        spins[:, 0] = real @ real
        spins[:, 1] = j_x @ j_x - spins[:, 0]
        spins[:, 2], spins[:, 3] = j_x * (k + k[:, None]), np.eye(len(k))
        step = self.coriolis.pair.k_step
        metric = np.cumprod(signs, axis=1, dtype=np.float64)[:, :-1:step]
        metric = metric * metric[:, [len(self.projections) // 2]]
        return np.ascontiguousarray(spins[:, :, 1:-1:step, 1:-1:step]), metric


def channels_for(
    coriolis: Coriolis, stride: int, shares: Floats, starts: Floats, efolds: float
) -> list[Channel]:
    """Those that matter, given the uncoupled density's `shares` [K / stride, angle].

    A K also borrows from those below it. In a deeply bound state, that is all that it has.
    """
    efolds += _MANY
    least, step = math.exp(-efolds), coriolis.pair.k_step
    known, channels = stride * np.arange(len(shares)), []
    for k in range(0, known[-1] + coriolis.reach(efolds) + 1, stride):
        below = (known <= k) & ((k - known) % step == 0)
        gaps = k - known[below]
        lent = shares[below] * coriolis.mixing ** gaps[:, None]
        own = lent[gaps == 0].sum(axis=0)
        borrowed = lent[gaps > 0].max(axis=0, initial=0)
        chosen = np.flatnonzero(
            (own > min(least / coriolis.size, _LEAST_SHARE)) | (borrowed > least)
        )
        if len(chosen):
            needed = max(efolds + math.log(max(own.max(), borrowed.max())), 4)
            reach = max(coriolis.reach(needed), gaps[lent.max(axis=1) > least].max(initial=0))
            projections = k + np.arange(-reach, reach + 1, step)
            weight, count = multiplicity(k, stride), coriolis.momentum_count(needed + _ONE_SIDED)
            channels.append(
                Channel(coriolis, projections, weight, count, starts, least / 100, chosen)
            )
    return channels


def summed_densities(
    channels: Sequence[Channel],
    radial: Radial,
    kernels: dict[int, Floats],
    workers: Workers,
) -> Floats:
    """`Channel.densities` over all channels. The `kernels` at hand are used up."""
    widest = max(len(channel.projections) for channel in channels)
    kernel_bytes = len(radial.levels) * radial.axial.nbytes
    products = sum(channel.functions for channel in channels) * channels[0].coriolis.counts.sum()
    if widest * kernel_bytes > _MOST_BYTES or 2 * radial.axial.size * products > _MOST_OPERATIONS:
        raise OutOfReachError("the Coriolis coupling is too strong for matrix squaring")
    factors = radial.padded(channels[0].coriolis.factors(radial.dvr.theta))
    terms: list[Floats] = []
    # Even and odd K that never mix are taken apart, so that fewer kernels are held at once.
    in_turn = sorted(channels, key=lambda channel: channel.projections[0] % radial.pair.k_step)
    for batch, needed in _batches(in_turn, max(KEPT_BYTES / kernel_bytes, widest + 3)):
        for k in set(kernels) - needed:
            del kernels[k]
        missing = sorted(needed - set(kernels))
        kernels.update(zip(missing, workers.map(radial.kernels, missing), strict=True))
        terms += workers.map(lambda each: each.densities(radial, factors, kernels), batch)
    return np.sum(terms, axis=0)


def _batches(channels: Sequence[Channel], most: float) -> Iterator[tuple[list[Channel], set[int]]]:
    """Runs of channels, and the K whose kernels they need: at most `most` of those."""
    batch, needed = list[Channel](), set[int]()
    for channel in channels:
        own = set(np.abs(channel.projections).tolist())
        if len(needed | own) > most:
            yield batch, needed
            batch, needed = [], set()
        batch.append(channel)
        needed |= own
    yield batch, needed
