"""Ideal fermions by sums over levels, and the nodal action by plain linear algebra."""

import numpy as np
from numpy.polynomial import legendre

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


def kernel(points, references, spread):
    """[..., point, reference]."""
    cosines = points @ np.swapaxes(references, -1, -2)
    return pcdmx.free_density(np.arccos(np.clip(cosines, -1, 1)), 2 * spread)


def determinants(paths, spread):
    """[chain, slice from 1]: those whose sign a restricted path keeps."""
    slices = paths.shape[2]
    times = [min(k, slices - k) * spread for k in range(slices)]
    matrices = [kernel(paths[:, :, k], paths[:, :, 0], times[k]) for k in range(1, slices)]
    return np.linalg.det(matrices).T


def nodal_action(path, permutation, spread):
    """Of one chain's [particle, slice, xyz], with an inverse for each particle of each link."""
    count, slices = path.shape[:2]
    references = path[:, 0]
    matrices = [
        np.eye(count),
        *(kernel(path[:, k], references, min(k, slices - k) * spread) for k in range(1, slices)),
        np.eye(count)[permutation],
    ]

    def phi(points, k, cofactors):
        terms = cofactors * kernel(points, references, min(k, slices - k) * spread)
        return np.log(np.maximum(terms, 0).sum(-1) / (np.maximum(-terms, 0).sum(-1) + 1e-200))

    def distance(point, k, cofactors):
        across = 1e-5 * np.linalg.svd(point[None])[2][1:]
        ahead, behind = (phi(point + sign * across, k, cofactors) for sign in (1, -1))
        here = phi(point, k, cofactors)
        return here / np.sqrt(np.sum(((ahead - behind) / 2e-5) ** 2) + (count - 1) * here**2 / 9)

    action = 0
    for link in range(slices):
        early, late = (link, link + 1) if 2 * link < slices else (link + 1, link)
        for i in range(count):
            c = np.linalg.inv(np.r_[matrices[late][:i], matrices[early][i:]])[:, i]
            if early % slices:
                ends = distance(path[i, early], early, c) * distance(path[i, late], late, c)
                action -= np.log(-np.expm1(-ends / spread))
            else:
                action -= np.log(-np.expm1(-phi(path[i, late], late, c)))
    return action
