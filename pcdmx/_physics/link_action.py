"""The diagonal action as the links take it, for their fit and for the simulation's tables."""

import numpy as np

from pcdmx._physics.interpolation import Interpolant
from pcdmx._support.arguments import Floats, Mask


class Diagonal:
    """P and t dP/dt at any angle. Both level off where a barrier leaves the table no rows."""

    def __init__(self, interpolant: Interpolant, action_dt: Floats) -> None:
        self._interpolant = interpolant
        # The cusp does not depend on t, so the rate is flat where P has one.
        rate = interpolant.t * action_dt[interpolant.used]
        self._rate = interpolant.fit(rate, None if interpolant.cusp is None else 0.0)

    def __call__(self, theta: Floats) -> Floats:
        return np.array([self.action(theta), self.rate(theta)])

    def action(self, theta: Floats) -> Floats:
        smooth = self._interpolant.spline(self.levelled(theta))
        return smooth + self._interpolant.singular_part(theta)

    def forbidden(self, theta: Floats) -> Mask:
        return self._interpolant.forbidden(theta)

    def rate(self, theta: Floats) -> Floats:
        return self._rate(self.levelled(theta))

    def levelled(self, theta: Floats) -> Floats:
        return np.clip(theta, self._interpolant.rows[0], self._interpolant.rows[-1])
