"""The diagonal action by matrix squaring (Storer, 1968; Klemm and Storer, 1973).

    8 pi^2 rho(theta) = sum_K sum_L (2L + 1) |exp(-t H_L / 2) delta(theta, K)|^2

It is found with each K on its own, and then corrected for the Coriolis coupling that mixes them.
It keeps its relative digits however high a barrier or deep a well is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.data import SquaringPlan
from pcdmx._spectral.profile import Profile, free_density_terms, panel_angles
from pcdmx._spectral.squaring.channel import KEPT_BYTES, channels_for, summed_densities
from pcdmx._spectral.squaring.coriolis import RICHARDSON, Coriolis, mean_coupling
from pcdmx._spectral.squaring.dvr import DVR
from pcdmx._spectral.squaring.kernels import FAINTEST, Radial, multiplicity
from pcdmx._spectral.squaring.samples import Samples, samples_for
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_MOST_PROJECTIONS = 400  # past this, the work is out of reach anyway
_AT_ONCE = 2  # values of K between tests of whether more are needed
_PLAIN_LEVELS = range(
    5, 6
)  # with no coupling, the longest kernel that is sure to be worth squaring


def solve(pairs: Sequence[Pair], plan: SquaringPlan, workers: Workers) -> Profile:
    """The first pair's action, less that of a second if there is one. Its errors are rounding's."""
    solver = _Solver(plan, workers)
    interacting, *free = (solver.profile(pair.about_centre_of_mass()) for pair in pairs)
    return interacting.minus(free[0]) if free else interacting


class _Solver:
    """A second pair takes the same terms as the first, so that their errors cancel."""

    def __init__(self, plan: SquaringPlan, workers: Workers) -> None:
        self.plan, self.workers = plan, workers
        self.dvr = DVR(np.array(plan.edges), plan.order)
        self.panels = np.array(plan.panels)
        self.theta = panel_angles(self.panels, plan.order)
        self.shares: dict[int, Floats] = {}  # of each K in rho, at `theta`
        self.samples: Samples | None = None

    def profile(self, pair: Pair) -> Profile:
        plan, coriolis = self.plan, Coriolis(pair, self.plan.coupling)
        levels = coriolis.levels if plan.coupling.halvings else _PLAIN_LEVELS
        squarings = max(plan.squarings, levels[0])
        t_phi = self.dvr.potential(pair) + mean_coupling(pair, self.dvr.theta)
        radial = Radial(pair, self.dvr, t_phi, plan.lowest, squarings, levels)
        kernels: dict[int, Floats] = {}
        density = self._uncoupled(radial, kernels)
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([-np.log(density[0]), density[1] / density[0]])
        faint = ~(rows[0] < FAINTEST + math.log(pair.b_relative * (pair.b_centre or 1)))
        if faint.all():
            raise OutOfReachError("P is out of range: its density is too faint for a float")
        rows += radial.shift + (free_density_terms(pair) * [1, -1])[:, None]
        rows[0] = np.where(faint, np.nan, rows[0] - pair.wall_term(self.theta))
        rounding = 1e-15 * (2**squarings + abs(radial.shift) + 100 * pair.b_relative)
        found = Profile.through(self.panels, rows, np.full(len(self.panels) - 1, rounding))
        if not plan.coupling.halvings or faint.any():
            return replace(found, errors=found.errors + plan.coupling.effect * faint.any())
        added = self._coupled(coriolis, radial, kernels, density[0], rows[1])
        return Profile.through(self.panels, rows + added, found.errors)

    def _uncoupled(self, radial: Radial, kernels: dict[int, Floats]) -> Floats:
        """The rows rho and t E rho. Kernels that the coupling will need are left in `kernels`."""
        starts, stride = radial.loops.in_panels(self.dvr.at(self.theta)), self.plan.stride

        def term(projection: int) -> Floats:
            own = radial.kernels(projection)
            if self.plan.coupling.halvings and projection // stride * own.nbytes < KEPT_BYTES:
                kernels[projection] = own
            rows = radial.densities(projection, own, starts)
            return multiplicity(projection, stride) * rows[:, : len(self.theta)]

        if self.shares:
            return np.sum(list(self.workers.map(term, self.shares)), axis=0)
        terms: list[Floats] = []
        total = np.zeros((2, len(self.theta)))
        while not terms or np.any(terms[-1][0] > math.exp(-self.plan.efolds - 1) * total[0]):
            if len(terms) > _MOST_PROJECTIONS:
                raise OutOfReachError("too many values of the angular momentum are needed")
            terms += self.workers.map(term, [stride * (len(terms) + i) for i in range(_AT_ONCE)])
            total = np.sum(terms, axis=0)
        self.shares = {stride * i: x[0] / (total[0] + 1e-300) for i, x in enumerate(terms)}
        return total

    def _coupled(
        self,
        coriolis: Coriolis,
        radial: Radial,
        kernels: dict[int, Floats],
        uncoupled: Floats,
        rate: Floats,
    ) -> Floats:
        """What the coupling adds. It is small, so a few angles and the weightier K are enough."""
        plan, shares = self.plan, np.array([*self.shares.values()])
        if self.samples is None:
            accuracy = math.exp(-plan.efolds) / min(plan.coupling.effect, 1)
            self.samples = samples_for(self.theta, shares, rate, accuracy)
        places = self.samples.places
        starts = self.dvr.at(self.theta[places]) / np.sqrt(uncoupled[places])
        channels = channels_for(coriolis, plan.stride, shares[:, places], starts, plan.efolds)
        sums = summed_densities(channels, radial, kernels, self.workers)
        (density, energy), plain = sums[:-1].swapaxes(0, 1), sums[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.array([np.log(plain[0] / density), energy / density - plain[1] / plain[0]])
            return self.samples.spread(RICHARDSON @ rows, rate)
