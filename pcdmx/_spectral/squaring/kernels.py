"""The radial kernels exp(-H) by repeated squaring, with relative digits in every entry."""

import numpy as np
from scipy.linalg.lapack import dpbtrf

from pcdmx._native import kernel
from pcdmx._spectral.basis.momenta import rotor_sum
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.squaring.dvr import DVR
from pcdmx._support.arguments import Floats, Integers

FAINTEST = 660.0  # the most that P may lie above the lowest energy, as kernels end at 1e-152


def multiplicity(projection: int, stride: int) -> int:
    """How many values of K, of either sign, this one stands for."""
    return stride * (2 if projection else 1)


class Radial:
    """The Hamiltonians of each K on its own, less `shift`."""

    def __init__(
        self, pair: Pair, dvr: DVR, t_phi: Floats, lowest: float, squarings: int, levels: range
    ) -> None:
        """`lowest` is near the least energy. Kernels are kept for the times t / 2^level."""
        self.pair, self.dvr, self.loops = pair, dvr, kernel("propagation")
        self.squarings, self.levels = squarings, levels
        axial = np.diag(t_phi) - pair.b_relative * dvr.laplacian
        self.shift = _lowest_energy(axial, dvr.order, lowest)
        self.axial = self.loops.in_panels(axial - self.shift * np.eye(len(axial)), True)  # K = 0
        self._turning = self.padded(pair.centrifugal(dvr.theta) - pair.b_centre)

    def padded(self, values: Floats) -> Floats:
        """Functions [..., node], with zeros to fill the last panel."""
        filled = np.zeros((*values.shape[:-1], self.axial.shape[1]))
        filled[..., : values.shape[-1]] = values
        return filled

    def turning(self, projections: Integers | int) -> Floats:
        """[K, node]: what K adds to `axial`."""
        return np.multiply.outer(np.square(projections), self._turning)

    def kernels(self, projection: int) -> Floats:
        """One for each of the `levels`."""
        hamiltonian = self.axial, self.dvr.order, self.turning(projection)
        steps = self.squarings, self.levels[0], len(self.levels)
        return np.asarray(self.loops.kernels(*hamiltonian, *steps))

    def densities(self, projection: int, kernels: Floats, starts: Floats) -> Floats:
        """The rows rho and t E rho, without the Coriolis coupling."""
        weight, energy = rotor_sum(self.pair.b_centre, projection)
        steps, diagonal = 2 ** (self.levels[-1] - 1), self.turning(projection) + energy
        rows = self.loops.plain_densities(kernels[-1], steps, starts, self.axial, diagonal)
        return np.asarray(weight * rows)


def _lowest_energy(hamiltonian: Floats, bandwidth: int, guess: float) -> float:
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
