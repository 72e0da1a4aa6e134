"""The diagonal action at finite n, in spherical harmonics of the lighter particle.

With the body frame on the heavier particle, T = exp(-tau kinetic) mixes only K, and
V = exp(-tau phi) only l. Then rho = exp(-tau phi(theta)) <theta| T (V T)^(n-1) |theta>.
"""

import math

import numpy as np
from scipy.special import logsumexp, sph_legendre_p_all

from pcdmx._physics.request import Request
from pcdmx._spectral.basis.mesh import quadrature
from pcdmx._spectral.basis.momenta import Sector, weighted_sectors
from pcdmx._spectral.basis.pair import Pair, spin_matrices
from pcdmx._spectral.convergence import EFOLDS_STEP, FEWEST_EFOLDS, Points, converge
from pcdmx._spectral.profile import free_density_terms
from pcdmx._spectral.weak_coupling import Goal, Variation
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats, Integers

_PLENTY = 0.2  # an action this large has relative digits enough at the absolute tolerance
_STEEPEST, _MOST_HALVINGS = (
    6.0,
    30,
)  # the change of tau phi on a panel; a wall is reached long before
_LARGEST_DEGREE = 260  # V's matrices then take 100 MB
_MOST_OPERATIONS = 4e11  # about half a minute of one core
_MOST_HARMONICS = 1e7  # 80 MB


def finite_action(request: Request, theta: Floats, workers: Workers) -> tuple[Floats, Floats, str]:
    """P, a bound on its error, and the cause of any miss."""
    system, links = request.system, int(request.n)
    action, error = request.end_point(theta), np.zeros(len(theta))
    wanted = np.isfinite(action)
    error[wanted] = Pair.of(system, request.t).t_phi_error(theta[wanted])
    if links == 1 or not wanted.any() or (system.uncharged and not system.core):
        return action, error, ""

    unscaled = Pair.of(system, request.t)
    variation = Variation.of(unscaled, system.core_angle, math.pi)
    pair, power = variation.pair, system.singular_power(request.t / links)
    goal = request.tol * min(Goal.of(unscaled, 1).least / _PLENTY, 1)
    first = max(1 + variation.efolds(goal), FEWEST_EFOLDS)
    if not _affordable(
        pair, links, wanted.sum(), min(first, 1 - math.log(request.tol)) + EFOLDS_STEP
    ):
        raise ValueError(
            f"method='spectral' is not affordable at n={links} with {wanted.sum()} angles, since "
            "the timestep is so far below m a^2; use method='bridge', n=inf, or fewer angles"
        )

    def solve(efolds: float) -> Points:
        if not _affordable(pair, links, wanted.sum(), efolds):
            raise OutOfReachError("it needs too many spherical harmonics")
        inner, *free = (
            _inner_action(each, links, power, theta[wanted], efolds, workers)
            for each in variation.pairs
        )
        return Points(inner - sum(free), 1e-13 * (links + np.abs(inner)))

    found, cause = converge(solve, first, variation.goal(goal), workers)
    if found is None:
        action[wanted], error[wanted] = np.nan, np.inf
    else:
        action[wanted] += found.action / variation.gain + variation.background * (1 - 1 / links)
        error[wanted] += variation.restored_errors(found.errors) + 1e-15 * np.abs(action[wanted])
    return action, error, cause


def _cutoffs(pair: Pair, links: int, efolds: float) -> tuple[int, int]:
    """The largest l and K. V conserves K, so K is damped over the whole time, not over one link."""
    spare = math.ceil(efolds / 3)
    degree = math.ceil(math.sqrt(efolds * links / pair.b_light)) + spare
    return degree, min(math.ceil(math.sqrt(efolds / pair.b_light)) + spare, degree)


def _affordable(pair: Pair, links: int, angles: int, efolds: float) -> bool:
    degree, k_max = _cutoffs(pair, links, efolds)
    if degree > _LARGEST_DEGREE or k_max * degree * angles > _MOST_HARMONICS:
        return False
    sizes = np.array([len(sector[-1]) for sector in weighted_sectors(pair, k_max, efolds)], float)
    # The 30 and 2e5 stand for NumPy's overheads on small matrices, in operations.
    columns = min(angles, degree) * links * (degree + sizes + 30) + 8 * angles * degree
    return bool(np.sum(sizes**2 * (degree * columns + 2e5 * links)) < _MOST_OPERATIONS)


def _harmonics(degree: int, k_max: int, theta: Floats) -> Floats:
    """[K, l, angle], normalised with weight sin(theta)."""
    values = sph_legendre_p_all(degree, k_max, theta)[0][:, : k_max + 1]
    return np.ascontiguousarray(math.sqrt(2 * math.pi) * values.swapaxes(0, 1))


def _boltzmann(
    pair: Pair, links: int, power: float, degree: int, k_max: int, efolds: float
) -> tuple[Floats, float]:
    """V as [K, l, l'], divided by exp(-shift); and the shift. It grows as 1 / d^power at most."""
    core = pair.walls[0]
    # Panels shrink towards both ends, where exp(-tau phi) may be any integrable power.
    layers = min(math.ceil(efolds / (2 - power)), 400)
    half = (math.pi - core) / 2
    uniform = np.linspace(0, half, degree // 6 + 2)
    edges = np.r_[0, uniform[1] / 3.0 ** np.arange(layers, 0, -1), uniform[1:]]
    mirror, count = pair.reflected(), round(efolds / 2) + 14
    near, near_weights = quadrature(_followed(pair, core + edges, links), count)
    far, far_weights = quadrature(_followed(mirror, edges, links), count)
    exponent = np.r_[pair.bounded(near), mirror.bounded(far)] / links
    with np.errstate(divide="ignore"):
        logs = np.log(np.r_[near_weights, far_weights]) - exponent
    shift = -float(logsumexp(logs))
    theta, roots = np.r_[near, math.pi - far], np.exp((logs + shift) / 2)
    matrix = np.zeros((k_max + 1, degree + 1, degree + 1))
    for part in np.array_split(np.arange(len(theta)), len(theta) // 200 + 1):
        values = _harmonics(degree, k_max, theta[part]) * roots[part]
        matrix += values @ values.swapaxes(1, 2)
    return matrix, shift


def _followed(pair: Pair, edges: Floats, links: int) -> Floats:
    """Panels on the potential's pieces, halved until its exponential is as smooth as it is."""
    edges = pair.panels(edges)
    for _ in range(_MOST_HALVINGS):
        values = pair.bounded(quadrature(edges, 8)[0]).reshape(-1, 8) / links
        steep = (np.ptp(values, axis=1) > _STEEPEST) & (values.min(axis=1) < values.min() + 750)
        if not steep.any():
            break
        edges = np.union1d(edges, (edges[1:] + edges[:-1])[steep] / 2)
    return edges


def _inner_action(
    pair: Pair, links: int, power: float, theta: Floats, efolds: float, workers: Workers
) -> Floats:
    """P less its end-point term."""
    degree, k_max = _cutoffs(pair, links, efolds)
    boltzmann, shift = _boltzmann(pair, links, power, degree, k_max, efolds)
    harmonics = _harmonics(degree, k_max, theta)

    # Past `degree` angles, it is cheaper to carry an orthonormal basis of them.
    starts, mixing = np.linalg.qr(harmonics) if len(theta) > degree else (harmonics, None)

    def contribution(sector: Sector) -> Floats:
        momentum, weight, parity, projections = sector
        half = _half_kinetic(pair, momentum, parity, projections, degree, links)
        whole, potential = half @ half, boltzmann[projections]
        logs = []
        for index, k in enumerate(projections):
            # Half of the path is enough: rho is its overlap with itself, across V or T.
            state = whole[:, :, index].T[:, :, None] * starts[k]
            log_scale = math.log(weight)
            for _ in range(links // 2 - 1):
                state = _by_degree(whole, potential @ state)
                size = np.abs(state).max() + 1e-300
                state, log_scale = state / size, log_scale + 2 * math.log(size)
            state = state if mixing is None else state @ mixing[k]
            other = potential @ state
            if links % 2:
                state = other = _by_degree(half, other)
            logs.append(log_scale + np.log(np.abs(np.einsum("kla,kla->a", state, other)) + 1e-300))
        return logsumexp(logs, axis=0)

    terms = list(workers.map(contribution, weighted_sectors(pair, k_max, efolds)))
    return free_density_terms(pair)[0] - logsumexp(terms, axis=0) + (links - 1) * shift


def _by_degree(blocks: Floats, state: Floats) -> Floats:
    """Apply matrices [l, K, K'] to a state [K', l, angle]."""
    return (blocks @ state.swapaxes(0, 1)).swapaxes(0, 1)


def _half_kinetic(
    pair: Pair, momentum: float, parity: int, projections: Integers, degree: int, links: int
) -> Floats:
    """The root of T as [l, K, K'], from the kinetic energy b_1 (L - l)^2 + b_2 l^2."""
    ell, k = np.arange(degree + 1.0)[:, None], projections
    square = ell * (ell + 1)
    exists = k <= ell
    energy = np.zeros((degree + 1, len(k), len(k)))
    index = np.arange(len(k))
    energy[:, index, index] = exists * (
        pair.b_relative * square + pair.b_heavy * (momentum * (momentum + 1) - 2 * k**2)
    )
    ladder = np.sqrt(np.maximum(square - k[:-1] * k[1:], 0))
    turning = np.diagonal(spin_matrices(momentum, parity, projections)[3], -1)
    energy[:, index[1:], index[:-1]] = -2 * pair.b_heavy * ladder * turning
    values, vectors = np.linalg.eigh(energy, UPLO="L")
    vectors *= exists[:, :, None]
    return vectors * np.exp(-values / (2 * links))[:, None] @ vectors.swapaxes(1, 2)
