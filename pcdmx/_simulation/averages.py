"""Means over independent chains. The chains' scatter holds their autocorrelation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._support.arguments import Floats

_ENOUGH_TO_FIT = 32  # chains; with fewer, fitting a control variate costs more than it gains


@dataclass(frozen=True)
class Tally:
    """One estimator's share of the tallies, whose next-to-last axis is the row. Views."""

    count: Floats
    weight: Floats  # the sum of the signs
    sums: Floats  # the values are on the same axis as the rows were

    @classmethod
    def of(cls, rows: Floats) -> Self:
        return cls(rows[..., 0, :], rows[..., 1, :], rows[..., 2:, :])


class Layout:
    """Where each estimator's rows are: its count, its weight, then its values."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self._spans: dict[str, tuple[int, int]] = {}
        self.rows = 0
        for name, size in sizes.items():
            self._spans[name] = self.rows, self.rows + 2 + size
            self.rows += 2 + size

    def split(self, tallies: Floats) -> dict[str, Floats]:
        """[row, chain] by estimator, of those that have values."""
        return {name: tallies[a:b] for name, (a, b) in self._spans.items() if b > a + 2}

    def value_rows(self, name: str) -> range:
        first, last = self._spans[name]
        return range(first + 2, last)

    def tally(self, tallies: Floats, name: str) -> Tally:
        return Tally.of(tallies[..., slice(*self._spans[name]), :])


@dataclass(frozen=True)
class Estimate:
    """Some thermal means, and the same with each chain left out in turn: the jackknife."""

    mean: Floats  # [value]
    without: Floats  # [chain, value]

    @classmethod
    def of(cls, tally: Tally) -> Self:
        """From a tally of [row, chain]."""
        used = tally.count > 0
        sums, weight = tally.sums.T[used], tally.weight[used, None]
        total = sums.sum(axis=0)
        signs = weight.sum() or np.nan  # if they cancel, there is no mean
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(total / signs, (total - sums) / (signs - weight))

    @property
    def error(self) -> Floats:
        chains = len(self.without)
        if chains < 2:
            return np.full_like(self.mean, np.inf)
        with np.errstate(invalid="ignore"):
            error = np.sqrt(chains - 1) * self.without.std(axis=0)
        return np.where(np.isnan(error), np.inf, error)

    def through(self, function: Callable[[Floats], Floats]) -> "Estimate":
        """A function of the values, which are on its argument's last axis."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return Estimate(function(self.mean), function(self.without))

    def less(self, other: "Estimate", factor: float) -> "Estimate":
        """This one, less a multiple of another."""
        with np.errstate(invalid="ignore"):
            mean = self.mean - factor * other.mean
            if other.without.shape != self.without.shape:
                return Estimate(mean, self.without[:0])
            return Estimate(mean, self.without - factor * other.without)

    def by_chain(self, weights: Floats) -> Floats:
        """One value of each chain, such that their weighted mean and its error are this one's.

        For a plain mean that is the chain's own; for a function of means, to the first order.
        """
        if len(self.without) != len(weights):
            return np.full(len(weights), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = (self.mean - self.without)[:, 0] * (weights.sum() - weights)
            excess = np.where(weights == 0, 0, excess)
            own = excess / np.where(weights == 0, 1, weights)
            return self.mean[0] + own - excess.sum() / weights.sum()

    def controlled(self, control: "Estimate") -> "Estimate":
        """One value, less the multiple of a variate of mean zero that leaves the least noise."""
        plain, chains = self.less(control, 1), len(self.without)
        if chains < _ENOUGH_TO_FIT or not 1e-12 < control.error[0] < np.inf:
            return plain
        (_, shared), (_, own) = np.cov(plain.without[:, 0], control.without[:, 0])
        best = plain.less(control, shared / own)
        # The fit takes a degree of freedom, and its slope's error adds as much again.
        scatter = (best.without - best.mean) * np.sqrt((chains - 1) / (chains - 3))
        return Estimate(best.mean, best.mean + scatter)


def by_chain(array: Floats, chains: int) -> Floats:
    """[group, ..., lane] as [..., chain], less the lanes that fill the last group."""
    return np.concatenate(array, axis=-1)[..., :chains]
