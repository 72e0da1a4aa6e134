"""How the motion of the centre of mass mixes the values of K.

In the frame of the centre of mass, with A, B and D from `Pair.couplings` and `Pair.centrifugal`,

    t H = [-b Laplacian + t phi + (D - b_centre) K^2 + U] + b_centre L (L + 1) + W,
    W = (A - b_centre) J_x^2 + B (J_x J_z + J_z J_x) - U,
    U = ln((A - B^2 / D) / b_centre) / 2.

The bracket is one radial problem for each K. W is the tide that curvature raises on a moving pair,
less its thermal mean U. It is smooth, and of order theta^2. It is applied between steps of the
radial kernels, and the error of that splitting is extrapolated away.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._spectral.basis.momenta import momenta_from
from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

RUNS = 3  # of the splitting, each with half the steps of the last
RICHARDSON = np.array([64, -20, 1]) / 45  # removes the errors in tau^2 and tau^4
_MOST_HALVINGS = 9  # past this, the work is out of reach anyway


@dataclass(frozen=True)
class Splitting:
    """Steps of t / 2^halvings through half of the time, but for a run of shorter ones at first."""

    halvings: int
    grading: int = 0

    @property
    def levels(self) -> range:
        """How often t is halved in the steps of any run, in the order of their use."""
        return range(self.halvings + self.grading, self.halvings - RUNS, -1)

    @functools.cached_property
    def counts(self) -> Integers:
        """[level, run]: how many steps of t / 2^level each run takes."""
        longest = self.levels[-1]
        coarsest = dict.fromkeys(range(longest + 1, longest + self.grading + 1), 1)
        coarsest[longest] = 2 ** (longest - 1) - 1
        coarsest[longest + self.grading] += 1
        runs = range(RUNS - 1, -1, -1)
        return np.array(
            [[coarsest.get(x - finer, 0) << finer for finer in runs] for x in self.levels]
        )


def mean_tide(pair: Pair, theta: Floats) -> Floats:
    """U."""
    if pair.fixed_centre:
        return np.zeros_like(theta)
    a, b, _ = pair.couplings(theta)
    return np.log((a - b**2 / pair.centrifugal(theta)) / pair.b_centre) / 2


@dataclass(frozen=True)
class Tide:
    """W's strength on paths that go out to some angle."""

    pair: Pair
    stretch: float  # A / b_centre - 1
    shear: float  # B / sqrt(A D)

    @classmethod
    def out_to(cls, pair: Pair, angle: float) -> Self:
        if pair.fixed_centre:
            return cls(pair, 0.0, 0.0)
        theta = np.array([max(angle, 1e-4)])  # B is all rounding below that
        a, b, _ = (float(factor[0]) for factor in pair.couplings(theta))
        shear = abs(b) / math.sqrt(a * pair.centrifugal(theta)[0])
        return cls(pair, abs(a / pair.b_centre - 1), shear)

    @property
    def size(self) -> float:
        """About what W adds to P: its second order, and what U leaves of its first."""
        return self.stretch**2 / 8 + self.shear**2 + self.stretch * self.pair.b_centre

    def splitting(
        self, efolds: float, flight: float, binding: float | None, least: int, *, smooth: bool
    ) -> Splitting:
        """For paths whose kinetic action is `flight`, with at least `least` halvings.

        A halving gains three e-folds. One that starts on a singular barrier gains only 1.6, since
        the paths leave as tau^(2/3), so there the first step is halved further. `smooth` paths,
        which keep off the pole, need one halving fewer. Those that settle into a state of some
        `binding` energy need more at first: two up to 30, and one more at 100.
        """
        wanted = efolds + math.log(self.size)
        halvings = min(max(math.ceil((wanted - 4) / 3) - smooth, least, RUNS), _MOST_HALVINGS)
        at_start = math.ceil((wanted + math.log(np.clip(flight, 1e-3, 30) / 300)) / 1.6)
        if binding is not None:
            settling = 2 - smooth + 0.6 * math.log2(max(binding / 30, 1))
            at_start = max(at_start, math.ceil((wanted - 4) / 3 + settling))
        return Splitting(halvings, max(at_start - halvings, 0))

    def reach(self, efolds: float) -> int:
        """The largest change of K that matters. Going n away and back weighs about `mixing`^n."""
        step = self.pair.k_step
        return step * (_terms(self.mixing**step, efolds) - 1)

    def factors(self, theta: Floats) -> Floats:
        """[term, angle]: of J_x^2's real and imaginary parts, of J_x J_z + J_z J_x, and 1."""
        pair = self.pair
        a, b, _ = pair.couplings(theta)
        # The imaginary part has no lower bound, so it stops growing where the paths do not go.
        tame = np.minimum(a - pair.b_centre, pair.b_centre * (2 * self.stretch + 1))
        return np.array([a - pair.b_centre, tame, b, -mean_tide(pair, theta)])

    def momentum_count(self, efolds: float) -> int:
        return _terms(self.mixing**2, efolds)

    def momenta(self, projection: int, count: int) -> tuple[Floats, Floats]:
        """Gauss's rule for the sum over L >= K: L (L + 1), and the thermal weights.

        At a given K a term is an entire function of L (L + 1), so the rule may start at L = K.
        """
        b_centre = self.pair.b_centre
        squares, weights = momenta_from(b_centre * math.sqrt(1 + self.stretch), projection, count)
        return squares, weights * np.exp(-b_centre * squares)

    @property
    def mixing(self) -> float:
        """The ratio of successive Fourier terms of the thermal factor (1 + stretch cos^2)^(-1/2).

        The shear acts alike at second order. The rarer paths that go farther out add a tenth.
        """
        root = math.sqrt(1 + self.stretch)
        return 1.1 * max((root - 1) / (root + 1), self.shear**2 * (1 + self.shear))


def _terms(ratio: float, efolds: float) -> int:
    return max(math.ceil(efolds / -math.log(min(max(ratio, 1e-60), 0.6))), 1)
