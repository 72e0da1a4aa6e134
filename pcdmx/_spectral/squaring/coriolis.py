"""The Coriolis coupling: how the motion of the centre of mass mixes the values of K.

In the frame of the centre of mass, with A, B and D from `Pair.couplings` and `Pair.centrifugal`,

    t H = [-b Laplacian + t phi + (D - b_centre) K^2 + U] + b_centre L (L + 1) + W,
    W = (A - b_centre) J_x^2 + B (J_x J_z + J_z J_x) - U,
    U = ln((A - B^2 / D) / b_centre) / 2.

The bracket is one radial problem for each K. W is the coupling, less its thermal mean U. It is
smooth, and of order theta^2. It is applied between steps of the radial kernels (Strang's
splitting), and the error of that is removed by Richardson's extrapolation.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx._spectral.basis.momenta import momenta_from
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.data import Coupling
from pcdmx._support.arguments import Floats, Integers

RUNS = 3  # of the splitting, each with half the steps of the last
RICHARDSON = np.array([64, -20, 1]) / 45  # removes the errors in tau^2 and tau^4


def mean_coupling(pair: Pair, theta: Floats) -> Floats:
    """U."""
    if pair.fixed_centre:
        return np.zeros_like(theta)
    a, b, _ = pair.couplings(theta)
    return np.log((a - b**2 / pair.centrifugal(theta)) / pair.b_centre) / 2


@dataclass(frozen=True)
class Coriolis:
    """W, in steps of t / 2^halvings through half of the time, after a run of shorter ones."""

    pair: Pair
    coupling: Coupling

    @property
    def levels(self) -> range:
        """How often t is halved in the steps of any run, in the order of their use."""
        halvings = self.coupling.halvings + self.coupling.splits
        return range(halvings + self.coupling.grading, halvings - RUNS, -1)

    @property
    def counts(self) -> Integers:
        """[level, run]: how many steps of t / 2^level each run takes."""
        longest, grading = self.coupling.halvings - RUNS + 1, self.coupling.grading
        coarsest = np.r_[np.zeros(RUNS - 1), np.ones(grading), 2 ** (longest - 1) - 1]
        coarsest[RUNS - 1] += 1
        runs = [np.roll(coarsest, -finer) * 2**finer for finer in range(RUNS - 1, -1, -1)]
        return np.stack(runs, axis=1).astype(np.int64) << self.coupling.splits

    @property
    def size(self) -> float:
        """About what W changes in the density of one K."""
        stretch, shear = self.coupling.stretch, self.coupling.shear
        return stretch**2 / 8 + shear**2 + stretch * self.pair.b_centre

    def reach(self, efolds: float) -> int:
        """The largest change of K that matters. Going n away and back weighs about `mixing`^n."""
        step = self.pair.k_step
        return step * (_terms(self.mixing**step, efolds) - 1)

    def factors(self, theta: Floats) -> Floats:
        """[term, angle]: of J_x^2's real and imaginary parts, of J_x J_z + J_z J_x, and 1."""
        pair = self.pair
        a, b, _ = pair.couplings(theta)
        # The imaginary part has no lower bound, so it stops growing where the paths do not go.
        tame = np.minimum(a - pair.b_centre, pair.b_centre * (2 * self.coupling.stretch + 1))
        return np.array([a - pair.b_centre, tame, b, -mean_coupling(pair, theta)])

    def momentum_count(self, efolds: float) -> int:
        return _terms(self.mixing**2, efolds)

    def momenta(self, projection: int, count: int) -> tuple[Floats, Floats]:
        """Gauss's rule for the sum over L >= K: L (L + 1), and the thermal weights.

        At a given K a term is an entire function of L (L + 1), so the rule may start at L = K.
        """
        b_centre = self.pair.b_centre
        squares, weights = momenta_from(
            b_centre * math.sqrt(1 + self.coupling.stretch), projection, count
        )
        return squares, weights * np.exp(-b_centre * squares)

    @property
    def mixing(self) -> float:
        """The ratio of successive Fourier terms of the thermal factor (1 + stretch cos^2)^(-1/2).

        The shear acts alike at second order. Few paths spend all their time where these are taken.
        """
        root, shear = math.sqrt(1 + self.coupling.stretch), self.coupling.shear
        return max(0.95 * (root - 1) / (root + 1), shear**2 / 2)


def _terms(ratio: float, efolds: float) -> int:
    return max(math.ceil(efolds / -math.log(min(max(ratio, 1e-60), 0.6))), 1)
