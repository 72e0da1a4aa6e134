"""How the warm-up sets each move's length and rate, and the worm's weight, from their outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcdmx._simulation.model import Model
from pcdmx._support.arguments import Floats

SCALE, RATE, WEIGHT = range(3)  # the members of `Tuning` in group.pxd
OUTCOMES = 5  # and the number of those of `Outcome`

_OPEN_STEPS = 5  # of a worm, for each try to open one
_PARTING_SWAPS = 4  # their rate while the chains are driven apart
_JUMPS = ("swap", "hop", "carry", "capture")  # which have no step that could be made smaller
_WORTHWHILE = 0.02  # an acceptance; a jump with less is tried less often in proportion
_FEWEST_TRIES = 2  # of a jump in a sweep, as planned for so many particles


@dataclass(frozen=True)
class Tuner:
    model: Model
    plans: Mapping[str, list[dict[str, float]]]  # for each move and species, a `Plan` of group.pxd

    def first(self, parting: bool) -> Floats:
        """[move, species, member]."""
        tunings = np.ones((len(self.plans), len(self.model.kinds), 3))
        tunings[..., SCALE] = self.planned("most")
        tunings[self.row("swap"), :, RATE] = _PARTING_SWAPS if parting else 1
        return tunings

    def tuned(self, tunings: Floats, outcomes: Floats, parting: bool) -> Floats:
        """`outcomes` is [move, species, member]."""
        tried, accepted, lean, opened, closed = np.moveaxis(outcomes, -1, 0)
        tunings, wanted, worm = tunings.copy(), self.planned("wanted"), self.row("worm")
        # A step seeks its acceptance; an exchange, the length of those that were accepted.
        excess = 2 * (accepted - wanted * tried) / np.maximum(tried, 1)
        change = np.where(wanted > 0, excess, lean / (accepted + 0.25))
        if np.any(idle := (closed[worm] > 0) & (accepted[worm] == 0)):  # it only opens and closes
            ratio = tunings[self.row("crawl"), :, SCALE] / tunings[worm, :, SCALE]
            change[worm] = np.where(idle, np.log(ratio) / 4, change[worm])
        tunings[..., SCALE] = self.allowed(tunings[..., SCALE] * np.exp(change))
        tunings[..., WEIGHT] *= np.clip(((_OPEN_STEPS * closed + 1) / (opened + 1)) ** 0.7, 0.1, 10)
        tunings[..., WEIGHT] = np.clip(tunings[..., WEIGHT], 1e-6, 1e30)
        if not parting:
            rates = self._rates((accepted + _WORTHWHILE) / (tried + 1), tunings[..., SCALE])
            tunings[..., RATE] = np.sqrt(tunings[..., RATE] * rates)
        return tunings

    def allowed(self, scales: Floats) -> Floats:
        return np.clip(scales, self.planned("least"), self.planned("most"))

    def planned(self, member: str) -> Floats:
        """[move, species]."""
        return np.array([[plan[member] for plan in row] for row in self.plans.values()])

    def row(self, move: str) -> int:
        return list(self.plans).index(move)

    def _rates(self, acceptance: Floats, scales: Floats) -> Floats:
        rates, kinds = np.ones_like(acceptance), self.model.kinds
        least = np.minimum([_FEWEST_TRIES / kind.count for kind in kinds], 1)
        for row in map(self.row, _JUMPS):
            rates[row] = np.clip(acceptance[row] / _WORTHWHILE, least, 1)
        # Short segments need no move of their own if the long ones are hardly longer.
        refine = self.row("refine")
        least = 1 / np.maximum(8 * self.planned("tries")[refine], 1)
        rates[refine] = np.clip(scales[self.row("regrow")] / scales[refine] / 2 - 1, least, 1)
        # Bosons need the worm for their one-body density matrix, and all need it where it alone
        # exchanges them.
        swap, worm = acceptance[self.row("swap")], acceptance[self.row("worm")]
        needed = (1 - swap / _WORTHWHILE) * np.minimum(worm / _WORTHWHILE, 1)
        bosons = np.array([kind.bosons for kind in kinds])
        rates[self.row("worm")] = np.maximum(bosons + np.maximum(needed, 0), 1 / 16)
        return rates
