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
from collections.abc import Mapping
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

    def counts(self, level: int) -> list[int]:
        """How many steps of t / 2^level each run takes."""
        longest = self.levels[-1]
        coarsest = dict.fromkeys(range(longest + 1, longest + self.grading + 1), 1)
        coarsest[longest] = 2 ** (longest - 1) - 1
        coarsest[longest + self.grading] += 1
        return [coarsest.get(level - finer, 0) << finer for finer in reversed(range(RUNS))]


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

    def splitting(self, efolds: float, flight: float, least: int, smooth: bool) -> "Splitting":
        """For paths whose kinetic action is `flight`, with at least `least` halvings.

        A halving gains three e-folds. One that starts on a singular barrier gains only 1.6, since
        the paths leave as tau^(2/3), so there the first step is halved further. `smooth` paths,
        which keep off the pole, need one halving fewer.
        """
        wanted = efolds + math.log(self.size)
        halvings = min(max(math.ceil((wanted - 4) / 3) - smooth, least, RUNS), _MOST_HALVINGS)
        at_start = math.ceil((wanted + math.log(np.clip(flight, 1e-3, 30) / 300)) / 1.6)
        return Splitting(halvings, max(at_start - halvings, 0))

    def offsets(self, efolds: float) -> Integers:
        """The changes of K that matter. Going n steps away and back weighs about ratio^2n."""
        # The rarer paths that go farther out count too, and reach higher terms.
        pair, reach = self.pair, 2 * (_terms(1.5 * self._ratio, efolds) - 1)
        if pair.k_step == 1:
            reach = max(reach, _terms(self.shear + self._ratio**2, efolds) - 1)
        return np.arange(-reach, reach + 1, pair.k_step)

    def momenta(self, projection: int, efolds: float) -> tuple[Floats, Floats]:
        """Gauss's rule for the sum over L >= K: L (L + 1), and the thermal weights.

        At a given K a term is an entire function of L (L + 1), so the rule may start at L = K.
        """
        b_centre = self.pair.b_centre
        count = _terms(1.5 * self._ratio + self.shear**2, efolds)
        squares, weights = momenta_from(b_centre * math.sqrt(1 + self.stretch), projection, count)
        return squares, weights * np.exp(-b_centre * squares)

    @property
    def _ratio(self) -> float:
        """Of successive Fourier terms of the thermal factor (1 + stretch cos^2)^(-1/2)."""
        root = math.sqrt(1 + self.stretch)
        return (root - 1) / (root + 1)


def _terms(ratio: float, efolds: float) -> int:
    return max(math.ceil(efolds / (-2 * math.log(np.clip(ratio, 1e-30, 0.6)))), 1)


class Channel:
    """The paths that start and end with one K, for each L of its rule."""

    def __init__(
        self, tide: Tide, theta: Floats, starts: Floats, projection: int, efolds: float
    ) -> None:
        self._pair = tide.pair
        offsets = tide.offsets(efolds)
        self.projections = projection + offsets
        self._squares, self._weights = tide.momenta(projection, efolds)

        # Past K = L the ladder's factors are imaginary. They are kept real, with a signed metric.
        k = projection + np.arange(offsets[0] - 1, offsets[-1] + 2.0)
        ladder = self._squares[:, None] - k[:-1] * k[1:]
        signs = np.where(ladder < 0, -1.0, 1.0)
        j_x, index = np.zeros((len(ladder), len(k), len(k))), np.arange(len(k) - 1)
        j_x[:, index + 1, index] = np.sqrt(np.abs(ladder)) / 2
        j_x[:, index, index + 1] = signs * np.sqrt(np.abs(ladder)) / 2
        kept = offsets - offsets[0] + 1
        metric = np.cumprod(signs, axis=1)[:, kept - 1]
        self._metric = metric * metric[:, [len(kept) // 2]]
        real = j_x * (j_x * j_x.swapaxes(1, 2) > 0)
        matrices = (real @ real, j_x @ j_x - real @ real, j_x * (k + k[:, None]))
        self._spins = [matrix[:, kept][:, :, kept] for matrix in matrices]
        self._stretch = tide.stretch
        self._half_step: Floats | None = None
        self._theta, self._starts = theta, starts
        self._states: list[Floats | None] = [None] * RUNS  # [K, node, L, start]
        self.size = len(kept) * len(self._squares) * starts.size  # of a state
        self.bytes = 8 * (RUNS * self.size + 2 * len(theta) * self._spins[0].size)  # once in use

    @functools.cached_property
    def _tide(self) -> Floats:
        """W as [node, L, K, K']."""
        pair, theta = self._pair, self._theta
        # The imaginary part has no lower bound, so it stops growing where the paths do not go.
        a, b, _ = (factor[:, None, None, None] for factor in pair.couplings(theta))
        tame = pair.b_centre * (2 * self._stretch + 1)
        factors = (a - pair.b_centre, np.minimum(a - pair.b_centre, tame), b)
        mean = mean_tide(pair, theta)[:, None, None, None] * np.eye(len(self.projections))
        return sum(map(np.multiply, factors, self._spins), -mean)

    def advance(self, kernels: Mapping[int, Floats], level: int, counts: list[int]) -> None:
        """Take each run's steps of t / 2^level. Each call must have the next lower level."""
        half = self._half_step
        if half is None:
            half = _exponential(-self._tide / 2 ** (level + 1))
        whole = self._half_step = half @ half
        moved = np.empty((len(self.projections), *half.shape[:2], self._starts.shape[1]))
        flat = (len(self._theta), -1)
        for run, (last, count) in enumerate(zip(self._states, counts, strict=True)):
            if not count:
                continue
            state = self._states[run] = np.empty_like(moved)
            if last is None:
                middle = half[..., len(self.projections) // 2, None]
                np.multiply(middle, self._starts[:, None, None], out=_by_node(state))
            else:
                np.matmul(half, _by_node(last), out=_by_node(state))
            for remaining in reversed(range(count)):
                for k, before, after in zip(self.projections, state, moved, strict=True):
                    np.matmul(kernels[abs(k)], before.reshape(flat), out=after.reshape(flat))
                np.matmul(whole if remaining else half, _by_node(moved), out=_by_node(state))

    def densities(self, axial: Floats) -> Floats:
        """[run, rho or t E rho, start] after half of the time. `axial` is t H for K = 0."""
        pair, rows = self._pair, []
        turning = np.outer(self.projections**2, pair.centrifugal(self._theta) - pair.b_centre)
        diagonal = (turning[:, :, None] + pair.b_centre * self._squares)[..., None]
        weights = self._metric.T * self._weights
        for state in self._states:
            assert state is not None
            pushed = (axial @ state.reshape(len(state), len(axial), -1)).reshape(state.shape)
            pushed += diagonal * state
            _by_node(pushed)[:] += self._tide @ _by_node(state)
            products = [np.einsum("knls,knls->kls", state, other) for other in (state, pushed)]
            rows.append(np.einsum("kl,rkls->rs", weights, products))
        return np.array(rows)


def _by_node(state: Floats) -> Floats:
    """A view on which the tide's matrices act."""
    return state.transpose(1, 2, 0, 3)


def _exponential(matrices: Floats) -> Floats:
    """Of a stack of small matrices, by Taylor's series. SciPy's takes them one at a time."""
    size = np.abs(matrices).sum(axis=-1).max()
    squarings = max(math.ceil(math.log2(size / 0.25 + 1e-300)), 0)
    matrices, size = matrices / 2**squarings, size / 2**squarings
    degree = next(n for n in range(1, 14) if size ** (n + 1) / math.factorial(n + 1) < 1e-13)
    identity = np.eye(matrices.shape[-1])
    total = identity + matrices / degree
    for n in range(degree - 1, 0, -1):
        total = matrices @ total
        total /= n
        total += identity
    return np.linalg.matrix_power(total, 2**squarings)
