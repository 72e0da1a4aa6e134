"""The result of `levels`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pcdmx._results import plots
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.frozen import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Levels(Result):
    """The lowest states at one angular momentum.

    Attributes
    ----------
    energies, error
        In hartree, rising, and bounds on their errors.
    parity
        Each state's sign under inversion through the centre; None where a mass is infinite.
    theta, distance
        The separations at which the wave functions are given.
    projections
        K = -L..L, the angular momentum along the heavier particle; or just m.
    wave_functions
        f[state, K, angle], real, and orthonormal under sum_K of the integral with sin(theta).
    density
        [state, angle]: the probability density of the distance d, which integrates to 1.
    converged, problems
        Whether every level met `tol`; and if not, why.
    parameters
        The arguments of `levels` that make this result again, with "version".

    Examples
    --------
    >>> atom = pcdmx.levels(0, 2, radius=100, masses=(math.inf, 1), charges=(1, -1))
    >>> print(atom.energies.round(3), atom.wave_functions.shape[:2])
    [-2.    -0.222] (2, 1)
    """

    energies: Floats
    error: Floats
    parity: Integers | None
    theta: Floats
    distance: Floats
    projections: Integers
    wave_functions: Floats

    @property
    def density(self) -> Floats:
        squares = np.sum(self.wave_functions**2, axis=1)
        return squares * np.sin(self.theta) / self.parameters["radius"]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each state's density of the distance."""
        return plots.draw_levels(self, ax)

    def __str__(self) -> str:
        signs = [""] * len(self.energies) if self.parity is None else self.parity
        rows = zip(self.energies, self.error, signs, strict=True)
        lines = [
            f"# Levels at {self._momentum()}, in hartree; {self._verdict()}",
            f"# {'index':>5} {'energy':>23} {'error':>9}" + " parity" * (self.parity is not None),
            *(f"{i:7} {e:23.16g} {error:9.1e} {sign:6}" for i, (e, error, sign) in enumerate(rows)),
        ]
        return "\n".join(map(str.rstrip, lines))

    def __repr__(self) -> str:
        return f"<pcdmx.Levels {self._momentum()}, energies={self.energies}>"

    def _momentum(self) -> str:
        return f"{'m' if self.parity is None else 'L'} = {self.parameters['momentum']}"
