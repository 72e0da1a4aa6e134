"""How each particle's paths are drawn: the plans and tables that bridge.pyx follows.

On the sphere a bead is placed between two others by the product of two von Mises-Fisher
densities, which is again one. Its tails are wider than the exact kernel's, so weights are
bounded, and it covers the whole sphere, so paths may wrap. A long path first walks freely, by
exact steps, and is only closed by such a bridge: its weight's spread does not grow with t.
"""

import functools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from pcdmx._native.octave_table import octave_table
from pcdmx._physics.free import log_kernel
from pcdmx._physics.steps import concentration, log_kernel_table
from pcdmx._support.arguments import Floats

POLE = (0.0, 0.0, 1.0)
_CLOSING_SPREAD = 1.0  # keeps at least 60% of the paths effective, at any t and n
_CURVATURE_CUTOFF = -10.0  # the paper's floor under V_R
_PLACEMENT = np.dtype(  # as in sphere_paths.pxd
    [(name, np.intc) for name in ("bead", "left", "right")]
    + [(name, float) for name in ("left_pull", "right_pull", "variance", "pole_pull")],
    align=True,
)

Point = tuple[float, float, float]


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Proposal:
    """The `Particle` of sphere_paths.pxd. With an empty plan, the particle stays put."""

    plan: NDArray[Any] = field(default_factory=lambda: np.empty(0, _PLACEMENT))
    share: float = 0.0
    spread: float = 0.0  # of one link on the sphere
    log_mean_weight: float = 0.0  # of its free paths there
    end: Point = POLE
    walked_links: int = 0
    log_kernel: Floats = field(default_factory=_nothing)
    step_quantile: Floats = field(default_factory=_nothing)
    curvature_scale: float = 0.0
    curvature_floor: float = 0.0
    winding_edges: Floats = field(default_factory=_nothing)


def bisection(first: int, last: int) -> Iterator[tuple[int, int, int]]:
    """(bead, left, right) for the beads between two, the widest gaps first."""
    gaps = deque([(first, last)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            bead = (left + right) // 2
            yield bead, left, right
            gaps += [(left, bead), (bead, right)]


def on_sphere(spread: float, links: int, end: Point = POLE) -> Proposal:
    """Paths from the pole to `end`. `spread` is that of one link."""
    if spread == 0:
        return Proposal()
    walked = max(links - max(round(_CLOSING_SPREAD / spread), 1), 0)
    step = math.atan2(math.hypot(*end[:2]), end[2])
    stride = 0.0 if walked else step / links

    def pull(own: int, other: int) -> float:
        # The sinc puts the centre on the geodesic's right point when the ends are far apart.
        return concentration(own * spread) * float(np.sinc(other * stride / math.pi))

    plan = [(k + 1, k, k, 0.0, 0.0, 0.0, 0.0) for k in range(walked)]
    for bead, left, right in bisection(walked, links):
        before, after = bead - left, right - bead
        plan.append((bead, left, right, pull(before, after), pull(after, before), 0.0, 0.0))
    return Proposal(
        plan=np.array(plan, _PLACEMENT),
        spread=spread,
        log_mean_weight=_log_mean_weight(spread, links, walked, step),
        end=end,
        walked_links=walked,
        log_kernel=log_kernel_table(spread),
        step_quantile=_step_quantile(spread) if walked else _nothing(),
    )


@functools.lru_cache(maxsize=16)
def _log_mean_weight(spread: float, links: int, walked: int, step: float) -> float:
    """The kernel scales each weighted link by K(0), and each bisected bead's density by 2 pi."""
    whole = log_kernel(np.array(step), spread * links)
    scale = log_kernel(np.zeros(()), spread) + math.log(2 * math.pi)
    return float(whole - (links - walked) * scale + math.log(2 * math.pi))


@functools.lru_cache(maxsize=16)
def _step_quantile(spread: float) -> Floats:
    """The haversine that a free step passes with a given probability."""
    from scipy.interpolate import CubicSpline  # slow to import, and only long paths need it

    edges = np.linspace(0, min(math.pi, 20 * math.sqrt(spread)), 2001)
    nodes, weights = leggauss(4)
    theta = edges[:-1, None] + edges[1] * (nodes + 1) / 2
    mass = (np.exp(log_kernel(theta, spread)) * np.sin(theta)) @ weights
    mass /= mass.sum()
    # sqrt(within / beyond) is smooth at both poles, and its arcsinh tames the Gaussian tail.
    within, beyond = np.cumsum(np.r_[0, mass[:-1]]), np.cumsum(mass[::-1])[::-1]
    reach = np.arcsinh(np.sqrt(within / beyond))
    spline = CubicSpline(reach, np.arcsinh(np.tan(edges[:-1] / 2)))

    def haversine(chance: Floats, rest: Floats) -> Floats:
        wanted = np.arcsinh(np.sqrt(rest / chance))
        last = np.minimum(wanted, reach[-1])
        return np.tanh(spline(last) + spline(last, 1) * (wanted - last)) ** 2

    return octave_table(haversine)


def _gaussian(spread: float, order: Iterator[tuple[int, int, int]]) -> NDArray[Any]:
    rows = []
    for bead, left, right in order:
        before, after, gap = bead - left, right - bead, right - left
        variance = 2 * spread * before * after / gap
        rows.append((bead, left, right, after / gap, before / gap, variance, (after + 1) / 2))
    return np.array(rows if spread else [], _PLACEMENT)


def in_chart(spread: float, links: int, tau: float) -> Proposal:
    return Proposal(
        plan=_gaussian(spread, bisection(0, links)),
        curvature_scale=2 * spread,  # tau / (m a^2)
        curvature_floor=tau * _CURVATURE_CUTOFF,
    )


def in_listing(spread: float, links: int, tau: float, radius: float) -> Proposal:
    """Beads go in order, and V_R is that of unit mass."""
    return replace(
        in_chart(spread, links, tau),
        plan=_gaussian(spread, ((k + 1, k, links) for k in range(links - 1))),
        curvature_scale=tau / radius**2,
    )


def on_square(spread: float, links: int) -> Proposal:
    """A loop winds w times with weight exp(-(2 pi w)^2 / (4 s)), s being its whole spread."""
    if spread == 0:
        return Proposal()
    most = math.ceil(2 * math.sqrt(spread * links))
    if most > 1000:
        raise ValueError("model='square' takes t up to 5e5 m a^2; use a shorter t")
    weights = np.exp(-((math.pi * np.arange(-most, most + 1)) ** 2) / (spread * links))
    below = np.maximum(np.cumsum(weights)[:most] / weights.sum(), 1e-300)
    lower = np.array([NormalDist().inv_cdf(chance) for chance in below])
    return Proposal(
        _gaussian(spread, bisection(0, links)), winding_edges=np.r_[lower, -lower[::-1]]
    )
