"""Finds the pieces: fit, split at the jump or the middle where that fails, and join what can be.

A fit counts only if it also meets every point of a dense scan, or it would miss a narrow bump.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcdmx._physics.survey import roughness
from pcdmx._physics.survey.polynomials import DEGREE, NODES, fitted, horner
from pcdmx._support.arguments import Floats, Mask

_ROUNDINGS = 200.0  # the misfit allowed, in roundings of the value: 4e-14
_SLACK = 30.0  # how much weaker a piece's weakest part may be than that whose rounding limits it
_MOST_PIECES = 12_000  # room to tell 4000 kinks apart
# Roughness within this share of a piece is noise. The next is tried if there are too many pieces.
GRAINS = (2.0**-13, 2.0**-8, 2.0**-5)
_SPLIT = 0.4871  # off the middle, so that no edge falls on a round number, where a kink could hide
_NARROWEST = 8 * roughness.MARGIN  # floats in a piece


@dataclass(frozen=True)
class Pieces:
    """In order. A piece holds its lower edge, and not its upper one."""

    edges: Floats
    powers: Floats  # [power, piece], of the place from -1 to 1
    errors: Floats
    breakpoints: Floats


@dataclass(frozen=True)
class Fitter:
    function: Callable[[Floats], Floats]
    scan: Floats
    scanned: Floats  # the function's values there
    precision: float  # the relative rounding of those values
    floor: float  # an energy too small to matter
    near_contact: float  # an angle; outside it, a potential that vanishes at contact keeps digits

    def pieces(self, edges: Floats) -> Pieces:
        """Of the function from the first of the `edges` to the last."""
        for grain in GRAINS:
            if (found := self._split(edges, grain)) is not None:
                break
        assert found is not None
        return self._joined(*found, grain)

    def _split(self, edges: Floats, grain: float) -> tuple[Pieces, dict[float, float]] | None:
        """With each breakpoint's doubt. None if there would be too many pieces."""
        low, high = edges[:-1], edges[1:]
        jumps: dict[float, float] = {}
        kept: list[tuple[Floats, Floats, Floats]] = []
        while len(low):
            powers, errors, good = self._fit(low, high, jumps, grain)
            if (last := ~good & (high - low < _NARROWEST * np.spacing(high))).any():
                powers[:, last], errors[last] = self._constants(low[last], high[last])
                good |= last
            if sum(len(part[0]) for part in kept) + len(low) > _MOST_PIECES:
                if grain != GRAINS[-1]:
                    return None
                errors = np.maximum(errors, 2 * self._scan_misfit(low, high, powers))
                good[:] = True
            kept.append((low[good], powers[:, good], errors[good]))
            low, high = low[~good], high[~good]
            cuts, doubts = roughness.lone_jumps(self.function, low, high, self.precision)
            found = (cuts > low) & (cuts < high)
            jumps.update(zip(cuts[found].tolist(), doubts[found].tolist(), strict=True))
            cuts = np.where(found, cuts, low + _SPLIT * (high - low))
            low, high = np.r_[low, cuts], np.r_[cuts, high]
        low, powers, errors = (np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True))
        order, breakpoints = np.argsort(low), np.array(sorted(jumps))
        pieces = Pieces(np.r_[low[order], edges[-1]], powers[:, order], errors[order], breakpoints)
        return pieces, jumps

    def _joined(self, pieces: Pieces, jumps: dict[float, float], grain: float) -> Pieces:
        """Without the edges that only the search needed."""
        edges, powers, errors = pieces.edges, pieces.powers.copy(), pieces.errors.copy()
        fixed = np.isin(edges, np.r_[edges[[0, -1]], pieces.breakpoints])
        untried = ~fixed
        while untried.any():
            index = np.arange(len(edges))
            in_run = index - np.maximum.accumulate(np.where(untried, 0, index))
            tried = np.flatnonzero(in_run % 2)  # no two are neighbours
            both, error, good = self._fit(edges[tried - 1], edges[tried + 1], jumps, grain)
            untried[tried], gone = False, tried[good]
            powers[:, gone - 1], errors[gone - 1] = both[:, good], error[good]
            untried[gone - 1] = untried[gone + 1] = True
            edges, untried = np.delete(edges, gone), np.delete(untried & ~fixed, gone)
            fixed = np.delete(fixed, gone)
            powers, errors = np.delete(powers, gone, axis=1), np.delete(errors, gone)
        return Pieces(edges, powers, errors, pieces.breakpoints)

    def _fit(
        self, low: Floats, high: Floats, jumps: dict[float, float], grain: float
    ) -> tuple[Floats, Floats, Mask]:
        """Each piece's polynomial, a bound on its error, and whether no split would lower that."""
        middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
        first, last = _inside(low, high)
        theta = np.c_[first, np.clip(middle + half * NODES, low[:, None], high[:, None]), last]
        values = self.function(theta)
        powers = fitted(values[:, 1:-1])
        piece = np.repeat(np.arange(len(low)), theta.shape[1])
        ours = horner(powers, piece, ((theta - middle) / half).ravel()).reshape(theta.shape)
        misfit = np.abs(ours - values).max(axis=1)

        # The rounding of the distance moves the value too, by the slope.
        slopes = np.abs(np.diff(values[:, 1:-1])) / (half * np.diff(NODES))
        moved = 2 * self.precision * high * np.sort(slopes, axis=1)[:, -2]
        doubt = [jumps.get(a, 0.0) + jumps.get(b, 0.0) for a, b in np.c_[low, high].tolist()]
        size, largest = self._size(theta, values), np.abs(values).max(axis=1)
        allowed = _ROUNDINGS * self.precision * size + self.floor
        allowed += (moved + doubt) * np.fmin(_SLACK * size / largest, 1)
        noise = np.zeros(len(low))
        if len(rough := np.flatnonzero(misfit > allowed)):
            noise[rough] = roughness.noise(self.function, first[rough], last[rough], grain)
        allowed = np.maximum(allowed, noise)

        if len(hopeful := np.flatnonzero(misfit <= allowed)):
            scanned = self._scan_misfit(low[hopeful], high[hopeful], powers[:, hopeful])
            misfit[hopeful] = np.maximum(misfit[hopeful], scanned)
        rounding = self.precision * largest * (misfit > 0)
        errors = np.maximum(2 * (misfit + rounding), noise) + moved + doubt
        return powers, errors, misfit <= allowed

    def _constants(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """For pieces that hold a pole, where a polynomial would swing to the other sign."""
        values = self.function(low[:, None] + np.outer(high - low, (NODES + 1) / 2))
        return np.outer(np.arange(DEGREE + 1) == 0, np.median(values, axis=1)), np.ptp(values, 1)

    def _size(self, theta: Floats, values: Floats) -> Floats:
        """What a piece's misfit is held to: the size of its weakest part, but not of a zero."""
        sizes = np.abs(values[:, 1:-1])
        size = sizes.reshape(len(sizes), 4, -1).max(axis=2).min(axis=1)
        for piece in np.flatnonzero(theta[:, -1] > 8 * np.maximum(theta[:, 0], self.near_contact)):
            start = max(theta[piece, 0], self.near_contact)
            octave = slice(*np.searchsorted(self.scan, [start, 2 * start]))
            size[piece] = min(size[piece], np.abs(self.scanned[octave]).max())
        return size

    def _scan_misfit(self, low: Floats, high: Floats, powers: Floats) -> Floats:
        starts, stops = np.searchsorted(self.scan, _inside(low, high))
        counts = stops - starts
        piece, offsets = np.repeat(np.arange(len(low)), counts), np.cumsum(counts) - counts
        points = np.arange(len(piece)) + (starts - offsets)[piece]
        place = (self.scan[points] - ((low + high) / 2)[piece]) / ((high - low) / 2)[piece]
        degree = np.flatnonzero(powers.any(axis=1)).max(initial=0)
        misses = np.abs(horner(powers[: degree + 1], piece, place) - self.scanned[points])
        return np.maximum.reduceat(np.r_[misses, 0], offsets) * (counts > 0)


def _inside(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Just within each end, since a jump may lie a few floats off, or have a value of its own."""
    margin = np.minimum(roughness.MARGIN * np.spacing([low, high]), (high - low) / 4)
    return low + margin[0], high - margin[1]
