"""The means, over free paths, of the kernel's control variates.

A control is a sum over beads of some f(gamma), gamma being the angle between the particles. With
f = sum_l f_l P_l(cos gamma), its mean needs only <P_l> at each bead. A bead of a free path has
the density K(start, r) K(r, end), and the particles are independent, so by the addition theorem

    <P_l> = sum over m, k of A1_lm A2_lk d^l_mk(beta) cos(k psi2 - m psi1).

A_lm = <d^l_m0(theta) cos(m phi)> is taken about the bead's place on the particle's geodesic, with
phi = 0 along it. The two places are beta apart, and their geodesics head psi off the line between.
A closed path has only m = 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pcdmx import _native
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.proposals import Proposal
from pcdmx._montecarlo.sobol import TILE
from pcdmx._montecarlo.wigner import small_d
from pcdmx._native.octave_table import cell_edges
from pcdmx._physics.free import log_kernel
from pcdmx._support.arguments import Floats

_LOG_CUTOFF = 30.0  # series and integrals stop where their Gaussian has fallen by exp(-30)
_PRECISION = 2e-9  # of a mean: the sampler's own free kernel is tabulated no better
_HARMONICS = 10  # the largest m. What the last three add is counted as error
_LONGEST_STEP = 2.0  # past it, an open path's beads spread round the sphere in a ring
_DEEPEST_WELL = 8.0  # of tau phi. Past it f is too unlike the weight to be of use
_RADII = legendre.leggauss(48)  # resolve a bead's Gaussian times its highest harmonic
_PANEL = legendre.leggauss(8)  # a panel is at most one wave of the highest degree
_SQUARES = chebyshev.chebpts1(20)  # out to 2.5 radians, each gains a factor of four on ln K
_TO_SERIES = chebyshev.chebvander(_SQUARES, 19).T * np.r_[0.05, np.full(19, 0.1)][:, None]


def seconds_needed(integrand: Integrand, angles: int) -> float:
    """A fixed estimate of the time that `means` takes; infinite if there are no controls."""
    movers = [particle for particle in integrand.particles if particle.spread]
    # At two links the net alone does as well, and leaves errors with shorter tails.
    if not integrand.on_sphere or integrand.links < 3:
        return math.inf
    if any(_step(particle) > _LONGEST_STEP for particle in movers):
        return math.inf
    degrees, beads = _degrees(integrand, 1.0), len(_bead_rule(integrand.links)[0])
    series = degrees * (3e-5 + 3e-9 * (angles + len(_panel_edges(integrand)) * 8))
    if _is_closed(integrand):
        return series + beads * len({particle.spread for particle in movers}) * 1e-3
    return series + beads * (len(movers) * 2e-3 + degrees * 2e-5)


def means(integrand: Integrand, theta: Floats) -> tuple[Floats, Floats] | None:
    """The means and their errors, as [angle, control]; or None if the controls are of no use."""
    coefficients = _legendre_coefficients(integrand)
    if coefficients is None:
        return None
    if _is_closed(integrand):
        series = _closed_moments(integrand)[:, None] * coefficients
        found, doubt = legendre.legval(np.cos(theta), series).T, 0.0
    else:
        both = np.einsum(
            "atl,lc->tac", [_open_moments(integrand, angle) for angle in theta], coefficients
        )
        found, doubt = both[0], np.abs(both[1])
    return np.asarray(found, float), doubt + _PRECISION * np.abs(found) + 1e-12 * integrand.links


def _step(particle: Proposal) -> float:
    return math.atan2(math.hypot(*particle.end[:2]), particle.end[2])


def _is_closed(integrand: Integrand) -> bool:
    return not any(map(_step, integrand.particles))


def _degrees(integrand: Integrand, bead: float) -> int:
    """How many terms the series has at this bead."""
    spread = sum(particle.spread for particle in integrand.particles)
    return math.ceil(math.sqrt(_LOG_CUTOFF / (spread * bead * (1 - bead / integrand.links)))) + 8


def _panel_edges(integrand: Integrand) -> Floats:
    """Graded at both poles, and broken at the core and between a table's cells."""
    haversines = cell_edges()[:: 1 if integrand.bead.formula is None else 8]
    near = 2 * np.arcsin(np.sqrt(haversines[haversines > 1e-15]))
    even = np.linspace(0, np.pi, min(_degrees(integrand, 1.0) // 2, 10**5))
    core = 2 * math.asin(math.sqrt(integrand.bead.core_haversine))
    return np.unique(np.r_[near, np.pi - near, np.pi / 2, even, core])


def _legendre_coefficients(integrand: Integrand) -> Floats | None:
    """f_l as [l, control], of the very function that the kernel sums."""
    edges = _panel_edges(integrand)
    half_widths = np.diff(edges)[:, None] / 2
    gamma = (edges[:-1, None] + half_widths * (_PANEL[0] + 1)).ravel()
    haversine = np.resize(np.sin(gamma / 2) ** 2, (-(-len(gamma) // TILE), TILE))
    tiles = _native.kernel("bridge").bead_controls(integrand.bead, haversine)
    f = tiles[:, 0].ravel()[: len(gamma)]
    if not f.min() > -math.exp(_DEEPEST_WELL):
        return None
    weighted = f * (half_widths * _PANEL[1]).ravel() * np.sin(gamma)
    polynomials = small_d(0, 0, gamma, _degrees(integrand, 1.0))
    series = np.array([(degree + 0.5, 0) for degree in range(_degrees(integrand, 1.0))])
    series[:, 0] *= [np.sum(weighted * p) for p in polynomials]
    series[:2, 1] = 0.5, -0.5  # the haversine
    return series


def _bead_rule(links: int) -> tuple[Floats, Floats]:
    """Places and weights that sum a function of the bead over the first half of a path.

    Far from the ends it is smooth, so an octave of beads is done by interpolation.
    """
    nodes = chebyshev.chebpts1(14)  # with the end an octave away, good to 6^-14
    beads = np.arange(1.0, links // 2 + 1)
    shares = np.where(2 * beads == links, 0.5, 1.0)
    places, weights = [], []
    for octave in np.split(np.arange(len(beads)), 2 ** np.arange(4, 12)):
        own, share = beads[octave], shares[octave]
        if len(own) > 16:
            middle, half = (own[-1] + own[0]) / 2, (own[-1] - own[0]) / 2
            sums = share @ chebyshev.chebvander((own - middle) / half, len(nodes) - 1)
            share = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, sums)
            own = middle + half * nodes
        places.append(own)
        weights.append(share)
    return np.concatenate(places), np.concatenate(weights)


def _closed_moments(integrand: Integrand) -> Floats:
    """The sum over beads of <P_l>, less its factor P_l(cos theta)."""
    places, weights = _bead_rule(integrand.links)
    by_spread = {particle.spread: particle for particle in integrand.particles}
    found = {s: _harmonics(integrand, particle, places, 0) for s, particle in by_spread.items()}
    first, second = (found[particle.spread][..., 0] for particle in integrand.particles)
    return 2 * np.einsum("lb,lb,b->l", first, second, weights)


def _open_moments(integrand: Integrand, theta: float) -> Floats:
    """The sum over beads of <P_l>, and the part of it from the last harmonics."""
    places, weights = _bead_rule(integrand.links)
    places, weights = np.r_[places, integrand.links - places], np.r_[weights, weights]
    first, second = (
        _Geodesic.of(particle, places / integrand.links, turn)
        for particle, turn in zip(integrand.particles, (0.0, theta), strict=True)
    )
    normal = np.cross(first.place, second.place)
    beta = np.arctan2(np.linalg.norm(normal, axis=1), np.sum(first.place * second.place, axis=1))
    # Places that coincide may have any line between them.
    normal = np.where(np.sin(beta)[:, None] > 1e-12, normal, np.cross(first.place, first.heading))

    m = np.arange(-_HARMONICS, _HARMONICS + 1)
    phases = np.cos(
        second.bearing(normal)[:, None, None] * m
        - first.bearing(normal)[:, None, None] * m[:, None]
    )
    a1, a2 = (
        _harmonics(integrand, particle, places, _HARMONICS)[..., abs(m)]
        * np.where(m < 0, -1, 1) ** abs(m)
        for particle in integrand.particles
    )
    last = np.maximum.outer(abs(m), abs(m)) > _HARMONICS - 3
    moments = []
    for degree, d in enumerate(small_d(m[:, None], m, beta[:, None, None], len(a1))):
        terms = np.einsum("bm,bk,bmk->mk", weights[:, None] * a1[degree], a2[degree], d * phases)
        moments.append((terms.sum(), terms[last].sum()))
    return np.transpose(moments)


@dataclass(frozen=True)
class _Geodesic:
    place: Floats  # [bead, xyz]
    heading: Floats

    @classmethod
    def of(cls, particle: Proposal, fractions: Floats, turn: float) -> "_Geodesic":
        """From the pole to the particle's end, and then turned about the y axis."""
        azimuth = math.atan2(particle.end[1], particle.end[0])
        x, y, sine, cosine = math.cos(azimuth), math.sin(azimuth), math.sin(turn), math.cos(turn)
        start, onward = np.array([sine, 0, cosine]), np.array([x * cosine, y, -x * sine])
        arc = _step(particle) * fractions[:, None]
        return cls(
            np.cos(arc) * start + np.sin(arc) * onward, np.cos(arc) * onward - np.sin(arc) * start
        )

    def bearing(self, normal: Floats) -> Floats:
        """psi, from the great circle that has this normal."""
        along = np.cross(normal, self.place)
        return np.arctan2(np.sum(self.heading * normal, 1), np.sum(self.heading * along, 1))


def _harmonics(integrand: Integrand, particle: Proposal, places: Floats, largest_m: int) -> Floats:
    """A_lm as [l, bead, m], for m from 0 to `largest_m`."""
    degrees, m = _degrees(integrand, 1.0), np.arange(largest_m + 1)
    if particle.spread == 0:
        return np.broadcast_to((m == 0) * 1.0, (degrees, len(places), largest_m + 1))
    links, step = integrand.links, _step(particle)
    phi = np.pi * (np.arange(largest_m + 1) + 0.5) / (largest_m + 1)
    stiffness = math.cos(step / 2) / np.sinc(step / 2 / np.pi)  # across the geodesic
    spreads = particle.spread * places * (1 - places / links) / stiffness
    reach = np.minimum(np.sqrt(4 * _LOG_CUTOFF * spreads), np.pi)
    theta = reach[:, None] * (_RADII[0] + 1) / 2

    def log_leg(radii: Floats, own_links: float, sign: int) -> Floats:
        """ln K from the points round a bead to one end, which lies at phi = 0 or pi."""
        leg = step * own_links / links
        haversine = np.sin((radii[:, None] - leg) / 2) ** 2 + (
            np.sin(radii[:, None]) * math.sin(leg) * (1 - sign * np.cos(phi)) / 2
        )
        angles = 2 * np.arcsin(np.sqrt(haversine.clip(0, 1)))
        return _interpolated_log_kernel(angles, own_links * particle.spread)

    logs = np.array(
        [log_leg(r, k, -1) + log_leg(r, links - k, 1) for r, k in zip(theta, places, strict=True)]
    )
    density = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    density *= (_RADII[1] * np.sin(theta))[..., None]
    rings = np.einsum("brp,mp->bmr", density, np.cos(np.outer(m, phi)))
    rings /= density.sum(axis=(1, 2))[:, None, None]
    functions = small_d(m[:, None], 0, theta[:, None], degrees)
    harmonics = np.array([np.einsum("bmr,bmr->bm", rings, d) for d in functions])
    # A wide bead's radii cannot resolve the high degrees, which it does not have.
    present = np.arange(degrees)[:, None] < [_degrees(integrand, place) for place in places]
    return harmonics * present[..., None]


def _interpolated_log_kernel(theta: Floats, spread: float) -> Floats:
    """Away from the antipode, ln K is a Gaussian's and a little that is smooth in theta^2."""
    square, largest = theta**2, theta.max() ** 2
    if theta.size < 100 or spread > 0.1 or largest > 2.5**2:
        return log_kernel(theta, spread)
    nodes = largest * (_SQUARES + 1) / 2
    series = np.einsum("kj,j->k", _TO_SERIES, log_kernel(nodes**0.5, spread) + nodes / (4 * spread))
    return np.asarray(chebyshev.chebval(2 * square / largest - 1, series) - square / (4 * spread))
