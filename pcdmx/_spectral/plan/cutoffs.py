"""A region's cut-offs for one accuracy, from where its paths go."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcdmx._spectral.basis.mesh import order_for
from pcdmx._spectral.basis.momenta import swung_projections
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.convergence import EFOLDS_STEP
from pcdmx._spectral.plan.data import Coupling, EigenstatePlan, SquaringPlan
from pcdmx._spectral.plan.elements import following_paths
from pcdmx._spectral.plan.wkb import Paths, beside_steps, domain
from pcdmx._support.arguments import Floats

_LONGEST = 0.6  # past this thermal length, the sphere's own size sets the elements'
_FEWEST_HALVINGS, _MOST_HALVINGS = 3, 9  # the coarsest of three runs takes one step for t / 2
_FAINT = 20.0  # a range of P past which new tails cost less than the basis that would hold them
_LENIENCE = 15.0  # an error in the energy norm, over what it does to P, as measured at hard cores
_BOUND = 3.0  # in t E, from the edge of the continuum


def farthest_wall(pair: Pair) -> float:
    """The centre of mass is singular at the antipode, and the steps unstable near it.

    Up to here A is under 70 b_centre, or under 15 where unequal masses add the shear B.
    """
    share = pair.b_heavy / pair.b_relative
    return math.pi - min(0.34 + 0.8 * (1 - 2 * share), 0.75) * math.sqrt(share)


def cut_off_share(pair: Pair, paths: Paths) -> float:
    """Of the paths, those that `farthest_wall` stops."""
    return 0.0 if pair.fixed_centre else math.exp(-paths.excess_at(farthest_wall(pair)))


def squaring_plan(
    pair: Pair, paths: Sequence[Paths], efolds: float, accuracy: float, refinement: int
) -> SquaringPlan:
    """Each `refinement` halves every step in time, so that no two plans share the error of one.

    Below 0 there are no steps left to join, and so the Coriolis coupling is left out.
    """
    low, high = _walls(pair, paths, efolds)
    high = min(high, farthest_wall(pair))
    shared = _shared(pair, paths, (low, high), pair.sigma, efolds, accuracy)
    pair, coarsest = pair.about_centre_of_mass(), efolds - refinement * EFOLDS_STEP
    return SquaringPlan(
        **shared,
        squarings=_squarings(paths, shared["lowest"], coarsest) + max(refinement, 0),
        stride=_stride(pair, paths, efolds),
        coupling=_stepped(pair, paths, efolds, refinement),
    )


def eigenstate_plan(
    pair: Pair, paths: Sequence[Paths], efolds: float, accuracy: float
) -> EigenstatePlan:
    span = _walls(pair, paths, efolds)
    shared = _shared(pair, paths, span, pair.sigma * math.sqrt(pair.softness), efolds, accuracy)
    highest = max(each.highest_energy(efolds + 2) for each in paths)
    actions = [each.action for each in paths]
    faintness = max(actions) - shared["lowest"]
    # Without new tails, an eigenvector's rounding of 1e-16 is spread over all angles.
    tails = faintness > min(_FAINT, 2 * (34 - efolds))
    bound = shared["lowest"] < np.median(actions) - _BOUND
    return EigenstatePlan(
        **shared,
        energy_range=highest - shared["lowest"],
        tails=bool(tails),
        projections=swung_projections(pair, span[1] - span[0], efolds) if tails or bound else 0,
        precision=_LENIENCE * accuracy * math.exp(-min(faintness, _FAINT) / 3.3),
    )


def _walls(pair: Pair, paths: Sequence[Paths], efolds: float) -> tuple[float, float]:
    """A wall that free paths put near a pole would need small elements. The pole needs none."""
    low, high = domain(paths, efolds + 1)
    ends = pair.bounded(np.array([low, high]))
    open_ground = ends < max(each.action for each in paths) + efolds
    length = min(pair.sigma, 1.0)
    if low < length and open_ground[0] and not pair.steep_poles[0]:
        low = pair.walls[0]
    if math.pi - high < length and open_ground[1] and not pair.steep_poles[1]:
        high = pair.walls[1]
    return low, high


def _shared(
    pair: Pair,
    paths: Sequence[Paths],
    span: tuple[float, float],
    length: float,
    efolds: float,
    accuracy: float,
) -> dict[str, Any]:
    order, first, last = order_for(efolds), paths[0].start, paths[-1].start
    edges = following_paths(pair, paths, span, min(length, _LONGEST), order, accuracy)
    # Before a high step, P is the logarithm of the distance to a point one decay length inside.
    marks = np.union1d(edges, beside_steps(pair, 1 - 4.0 ** np.arange(1, 25)))
    inside = (marks > first * (1 + 1e-12)) & (marks < last * (1 - 1e-12))  # by more than rounding
    panels = np.r_[first, marks[inside], last]
    seen = (each.t_phi[(each.theta >= span[0]) & (each.theta <= span[1])] for each in paths)
    return {
        "efolds": efolds,
        "edges": tuple(edges.tolist()),
        "order": order,
        "panels": tuple(panels.tolist()),
        "lowest": float(min(t_phi.min() for t_phi in seen)),
    }


def _squarings(paths: Sequence[Paths], lowest: float, efolds: float) -> int:
    """The short step tau errs by 2e-5 (tau E)^6 of E, and leaves a high one exp(-1.5)."""
    energy = 1.5 * (max(each.highest_energy(efolds) for each in paths) - lowest)  # with a margin
    accurate = energy * (2e-5 * energy * math.exp(efolds)) ** (1 / 6)
    damped = (max(each.action for each in paths) - lowest + efolds) / 1.5
    return math.ceil(math.log2(max(accurate, damped)))


def _stride(pair: Pair, paths: Sequence[Paths], efolds: float) -> int:
    """Summing every h-th K adds the paths that turn by 2 pi / h. The largest h that is harmless."""
    inertia, excess = np.hstack([_turning(pair, each) for each in paths])
    within = excess < efolds + 2
    sine_squared = np.max((efolds + 2 - excess[within]) / inertia[within])
    return int(math.pi / math.asin(math.sqrt(sine_squared))) if sine_squared < 1 else 1


def _turning(pair: Pair, paths: Paths) -> Floats:
    """A path goes towards a pole, and turns by x: its action is excess + inertia sin^2(x / 2)."""
    angles = np.clip(np.r_[paths.start, paths.theta], 1e-14 * pair.sigma, 3.14159)
    arm = 1 / np.sqrt(pair.centrifugal(angles))
    # A path that only touches its nearest angle has a longer lever than one that stays there.
    touching = paths.excess > (paths.theta - paths.start) ** 2 / (2 * pair.b_relative)
    return np.array([arm[1:] * np.where(touching, arm[0], arm[1:]), paths.excess])


def coupling_on(pair: Pair, paths: Sequence[Paths]) -> Coupling:
    """For a pair in the frame of its centre of mass."""
    if pair.fixed_centre:
        return Coupling(0.0, 0.0, 0.0)
    farthest = max(each.usual[1] for each in paths)
    angle = min(max(farthest, 1e-4), farthest_wall(pair))  # nearer the pole, B is all rounding
    a, b, _ = (float(factor[0]) for factor in pair.couplings(np.array([angle])))
    stretch = abs(a / pair.b_centre - 1)
    shear = abs(b) / math.sqrt(a * pair.centrifugal(np.array([angle]))[0])
    # Its mean is taken exactly, so at second order only its change along a path is left.
    change = min(2 * max(np.ptp(each.usual) for each in paths) / angle, 1)
    effect = (stretch**2 / 8 + shear**2) * change**2 + stretch * pair.b_centre
    return Coupling(stretch, shear, float(effect))


def _stepped(pair: Pair, paths: Sequence[Paths], efolds: float, refinement: int) -> Coupling:
    """A halving gains three e-folds. At first, while a force drives paths off, it gains 1.6."""
    coupling = coupling_on(pair, paths)
    if coupling.effect < math.exp(-efolds) / 4 or refinement < 0:
        return coupling
    wanted = efolds - refinement * EFOLDS_STEP + math.log(coupling.effect)
    halvings = max(math.ceil((wanted - 5) / 3), _FEWEST_HALVINGS)
    low, high = domain(paths, 1)
    walled = 0 < pair.walls[0] >= low or math.pi > pair.walls[1] <= high
    force = 30.0 * walled + max(each.action - each.t_phi[each.excess < 2].min() for each in paths)
    first = math.ceil((wanted + math.log(np.clip(force, 1e-3, 100) / 60)) / 1.6)
    halvings = min(halvings, _MOST_HALVINGS)
    return replace(coupling, halvings=halvings, grading=max(first - halvings, 0), splits=refinement)
