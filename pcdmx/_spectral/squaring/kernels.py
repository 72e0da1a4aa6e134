"""The radial kernels exp(-H) by repeated squaring, with relative digits in every entry."""

import math

import numpy as np
from scipy.linalg.lapack import dpbtrf

from pcdmx._native import kernel
from pcdmx._spectral.basis.mesh import bounded_potential
from pcdmx._spectral.basis.momenta import rotor_sum
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.squaring.dvr import Nodes
from pcdmx._support.arguments import Floats, Integers

_LONGEST_STEP = 0.1  # in t E; the short step's error in E is then 2e-11 E
FAINTEST = 660.0  # the most that P may lie above the lowest energy, as kernels end at 1e-152


def squarings_for(energy: float) -> int:
    """How often the short step is squared, if states up to `energy` matter."""
    return math.ceil(math.log2(energy / _LONGEST_STEP))


class Radial:
    """The Hamiltonians of each K on its own, less `shift`."""

    def __init__(self, pair: Pair, nodes: Nodes, added: Floats, guess: float) -> None:
        """`added` joins the potential, and `guess` is near the lowest energy."""
        self.pair, self.nodes, self.loops = pair, nodes, kernel("propagation")
        t_phi = bounded_potential(pair, nodes.theta) + added
        axial = np.diag(t_phi) - pair.b_relative * nodes.laplacian
        self.shift = _lowest_energy(axial, nodes.order, guess)
        self.axial = self.loops.in_panels(axial - self.shift * np.eye(len(axial)), True)  # K = 0
        self._turning = self.padded(pair.centrifugal(nodes.theta) - pair.b_centre)

    def padded(self, values: Floats) -> Floats:
        """Functions [..., node], with zeros to fill the last panel."""
        filled = np.zeros((*values.shape[:-1], self.axial.shape[1]))
        filled[..., : values.shape[-1]] = values
        return filled

    def turning(self, projections: Integers | int) -> Floats:
        """[K, node]: what K adds to `axial`."""
        return np.multiply.outer(np.square(projections), self._turning)

    def ladder(self, projection: int, squarings: int, levels: range, first: int = 0) -> Floats:
        """Kernels for the times t / 2^level, with a wall a little before the node `first`."""
        loops = self.loops
        hamiltonian = self.axial, self.nodes.order, self.turning(projection), first // loops.PANEL
        return np.asarray(loops.kernels(*hamiltonian, squarings, levels[0], len(levels)))

    def densities(self, projection: int, ladder: Floats, level: int, starts: Floats) -> Floats:
        """The rows rho and t E rho without the tide. The ladder ends at `level`."""
        weight, energy = rotor_sum(self.pair.b_centre, projection)
        hamiltonian = self.axial, self.nodes.order, self.turning(projection) + energy
        rows = self.loops.plain_densities(ladder, 2 ** (level - 1), starts, *hamiltonian)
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
