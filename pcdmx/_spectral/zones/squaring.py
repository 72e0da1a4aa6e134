"""exp(-H) by repeated squaring, with relative digits in its smallest entries.

The first short step is a polynomial in the resolvent a = 1 / (1 + x / c), from the generating
function of Laguerre's polynomials:  exp(-x) = a sum_k L_k(c) (1 - a)^k.  The resolvent of a banded
matrix decays with distance faster than any state, so its rounding opens no way round a barrier.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpbtrf
from scipy.special import eval_laguerre

from pcdmx._support.arguments import Floats

_POLE = 5.7751435691  # a root of L_6, which makes the sum's first neglected term vanish
_LAGUERRE = eval_laguerre(np.arange(6), _POLE)
_LONGEST_STEP = 0.1  # in x; the error in E is then 2e-11 E
_NEGLIGIBLE = 1e-152  # products of smaller entries would be denormal, and slow
FAINTEST = 660.0  # the most that P may lie above the lowest energy, given that cut


def squarings_for(energy: float) -> int:
    """How often the first step is squared, if states up to `energy` matter."""
    return math.ceil(math.log2(energy / _LONGEST_STEP))


def short_step(hamiltonian: Floats, squarings: int) -> Floats:
    """exp(-hamiltonian / 2^squarings), for a matrix with no eigenvalue far below zero."""
    identity = np.eye(len(hamiltonian))
    resolvent = _cleared(np.linalg.inv(identity + hamiltonian / (_POLE * 2**squarings)))
    rest = identity - resolvent
    step = _LAGUERRE[-1] * rest
    for coefficient in _LAGUERRE[-2:0:-1]:
        step = _cleared(rest @ (step + coefficient * identity))
    return _cleared(resolvent @ step + resolvent)


def squared(kernel: Floats, times: int = 1) -> Floats:
    for _ in range(times):
        kernel = _cleared(kernel @ kernel.T)
    return kernel


def lowest_energy(hamiltonian: Floats, bandwidth: int, guess: float) -> float:
    """Up to 1 below the lowest eigenvalue, by bisection on whether Cholesky's factor exists."""
    size = len(hamiltonian)
    bands = np.zeros((bandwidth + 1, size))
    for k in range(min(bandwidth + 1, size)):
        bands[k, : size - k] = hamiltonian.diagonal(k)

    def below(energy: float) -> bool:
        shifted = bands.copy()
        shifted[0] -= energy
        return bool(dpbtrf(shifted, lower=1)[1] == 0)

    step, side = 1.0, 1 if below(guess) else -1
    while below(guess + side * step) == (side > 0) and step < 1e100:
        step *= 2
    low, high = sorted((guess, guess + side * step))
    while high - low > max(1, 1e-14 * abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if below(middle) else (low, middle)
    return low


def _cleared(matrix: Floats) -> Floats:
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    return matrix
