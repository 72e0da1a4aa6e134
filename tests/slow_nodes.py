"""Ideal fermions by sums over levels, and the nodal action by plain linear algebra."""

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline

import pcdmx

_DEGREES = np.arange(48)


def _partition(count, weights, degeneracies):
    """Z for `count` fermions: a coefficient of the product of (1 + x w) over the orbitals."""
    terms = np.r_[1.0, np.zeros(count)]
    for weight in np.repeat(weights, degeneracies):
        terms[1:] += weight * terms[:-1]
    return terms[count]


def _shells(count, t):
    """On the unit sphere, with unit mass: energies, and weights about the Fermi level."""
    energies = _DEGREES * (_DEGREES + 1) / 2
    return energies, np.exp(-t * (energies - count / 4))


def ideal_energy(count, t):
    energies, weights = _shells(count, t)
    sizes = 2 * _DEGREES + 1
    without = [_partition(count - 1, weights, sizes - (d == _DEGREES)) for d in _DEGREES]
    return (sizes * energies * weights) @ without / _partition(count, weights, sizes)


def ideal_correlation(count, t, edges):
    """g(d) in bins. Two orbitals that are both filled give P_0 - P_l P_l' on average."""
    _, weights = _shells(count, t)
    sizes, used = 2 * _DEGREES + 1, _DEGREES[weights > 1e-9 * weights[int(count**0.5)]]
    nodes, quadrature = legendre.leggauss(8)
    cosines = np.cos(edges[1:, None]) - np.diff(np.cos(edges))[:, None] * (nodes + 1) / 2
    values, pairs = legendre.legvander(cosines, used[-1]), 0
    for a in used:
        for b in used[: a + 1]:
            if (left := sizes - (a == _DEGREES) - (b == _DEGREES)).min() >= 0:
                both = weights[a] * weights[b] * _partition(count - 2, weights, left)
                hole = 1 - values[..., a] * values[..., b]
                pairs += (1 + (a != b)) * sizes[a] * sizes[b] * both * hole
    return pairs @ quadrature / 2 / _partition(count, weights, sizes) / (count * (count - 1))


@functools.cache
def _log_kernel(spread):
    angles = np.linspace(0, np.pi, 1500)
    return CubicSpline(angles, np.log(pcdmx.free_density(angles, 2 * spread)))


def kernel(points, references, spread):
    """[..., point, reference]."""
    cosines = points @ np.swapaxes(references, -1, -2)
    return np.exp(_log_kernel(spread)(np.arccos(np.clip(cosines, -1, 1))))


def determinants(paths, spread):
    """[chain, slice from 1]: those whose sign a restricted path keeps."""
    slices = paths.shape[2]
    times = [min(k, slices - k) * spread for k in range(slices)]
    matrices = [kernel(paths[:, :, k], paths[:, :, 0], times[k]) for k in range(1, slices)]
    return np.linalg.det(matrices).T


def nodal_action(paths, permutation, spread):
    """Of [chain, particle, slice, xyz], with an inverse for each particle of each link. It is
    infinite for a path that crosses a node."""
    chains, count, slices = paths.shape[:3]
    references = paths[:, :, 0]
    matrices = [
        np.tile(np.eye(count), (chains, 1, 1)),
        *(
            kernel(paths[:, :, k], references, min(k, slices - k) * spread)
            for k in range(1, slices)
        ),
        np.eye(count)[permutation],
    ]

    def phi(points, k, cofactors):
        terms = cofactors[:, None] * kernel(points, references, min(k, slices - k) * spread)
        plus, minus = (np.maximum(sign * terms, 0).sum(-1) + 1e-150 for sign in (1, -1))
        return np.log(plus / minus).T

    def distance(point, k, cofactors):
        across = 1e-5 * np.linalg.svd(point)[2][:, 1:]
        around = phi(np.concatenate([point, point + across, point - across], axis=1), k, cofactors)
        slope = np.sum(((around[1:3] - around[3:]) / 2e-5) ** 2, axis=0)
        return around[0] / np.sqrt(slope + (count - 1) * around[0] ** 2 / 9)

    chance = np.ones(chains)
    for link in range(slices):
        early, late = (link, link + 1) if 2 * link < slices else (link + 1, link)
        for i in range(count):
            mixed = np.concatenate([matrices[late][:, :i], matrices[early][:, i:]], axis=1)
            c, path = np.linalg.inv(mixed)[:, :, i], paths[:, i, :, None]
            if early % slices:
                ends = distance(path[:, early], early, c) * distance(path[:, late], late, c)
                exponent = ends / spread
            else:
                exponent = phi(path[:, late], late, c)[0]
            chance *= -np.expm1(-np.maximum(exponent, 0))
    with np.errstate(divide="ignore"):
        return -np.log(chance)
