"""What a singular pole does at distances that no mesh can reach.

There t phi is a power 1 / theta^p, and the energy counts for nothing. With g = theta^2 t phi / b,
a state of K = 0 is a Bessel function of x = 2 sqrt(g) / |p - 2|. It is theta^sqrt(g) at p = 2, so
that even a faint 1 / d^2 has an effect that builds up over endless decades.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ive, kve

from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.plan.data import Plan
from pcdmx._support.arguments import Floats

_INNER = 1e-9  # in thermal lengths: inside the nearest angle at which a steep pole is solved
_OPAQUE = 100.0  # a g at which states die out long before that


def _law(pair: Pair, theta: float) -> tuple[float, float]:
    """g and p at an angle."""
    inner, own = pair.bounded(np.array([theta / 2, theta]))
    power = math.log2(inner / own) if inner * own > 0 else 0.0
    return theta**2 * own / pair.b_relative, power


def softened(pair: Pair) -> Pair:
    """With each steep pole's innermost part made a plateau that gives the states the same slope."""
    inner, sides = _INNER * min(pair.sigma, 1), (pair, pair.reflected())
    edges = inner, math.pi - (math.pi - inner)  # the second as an angle from contact can hold it
    plateaus = [_plateau(side, edge) for side, edge in zip(sides, edges, strict=True)]
    if not any(plateaus):
        return pair
    near, far = (
        edge if plateau else -math.inf for edge, plateau in zip(edges, plateaus, strict=True)
    )

    def t_phi(theta: Floats) -> Floats:
        return np.select([theta < near, math.pi - theta < far], plateaus, sides[0].bounded(theta))

    def from_antipode(angle: Floats) -> Floats:
        return np.select([math.pi - angle < near, angle < far], plateaus, sides[1].bounded(angle))

    kept = pair.pieces[(pair.pieces > 2 * near) & (math.pi - pair.pieces > 2 * far)]
    ends = [x for x in (*pair.walls, near, math.pi - far) if math.isfinite(x)]
    return replace(
        pair, t_phi=t_phi, t_phi_from_antipode=from_antipode, pieces=np.union1d(kept, ends)
    )


def _plateau(pair: Pair, edge: float) -> float:
    """0 if none is needed."""
    if not pair.steep or pair.walls[0] or not edge:
        return 0.0
    strength, power = _law(pair, edge)
    if not 0 < strength < _OPAQUE:
        return 0.0
    x = 2 * math.sqrt(strength) / max(power - 2, 1e-7 * math.sqrt(strength))
    slope = math.sqrt(strength) * kve(1, x) / kve(0, x)  # theta psi' / psi
    from scipy.optimize import brentq  # slow to import

    root = brentq(lambda y: y * ive(1, y) / ive(0, y) - slope, 0, slope + 2, xtol=1e-30)
    return float(pair.b_relative * (root / edge) ** 2)


def unresolved(pair: Pair, plan: Plan) -> Floats:
    """For each panel, the error that a pole with p just under 2 leaves in the element there."""
    errors = np.zeros(len(plan.panels) - 1)
    for side, end, inner, pole in ((pair, 0, 1, 0.0), (pair.reflected(), -1, -2, math.pi)):
        first_node = abs(plan.edges[inner] - pole) / plan.order**2
        strength, power = _law(side, first_node)
        if plan.edges[end] == pole and 1.2 < power < 2 and not side.steep:
            first_order = 2 * abs(strength) / (2 - power) ** 2  # which the element holds as a whole
            errors += first_order**2
            errors[end] += first_order * (plan.panels[end] == pole)
    return errors
