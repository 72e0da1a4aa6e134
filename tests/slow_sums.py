"""The slow solver's sums over states, on the unit sphere and with energies in 1 / t.

The body frame's axis is on the heavier particle 1. With b_i = t / (2 m_i a^2), total angular
momentum L and its projection K, on functions of theta with weight sin(theta):

    H[K, K]   = (b1 + b2) l^2 + b1 (L(L+1) - 2 K^2) + u
    H[K+1, K] = -b1 sqrt(L(L+1) - K(K+1)) (d/dtheta - K cot(theta))
    rho       = sum_L (2L+1) / (8 pi^2) sum_K <theta, K| exp(-H) |theta, K>

Parity splits each L into K = 0..L, with sqrt(2) on the first coupling, and K = 1..L. About a
fixed centre each K stands alone. Terms under exp(-digits) of a sum are left out.
"""

import itertools

import numpy as np
from scipy import linalg


def free_density(b):
    """One free particle's diagonal rho, and its energy."""
    level = np.arange(int(np.sqrt(45 / b)) + 2)
    energy = b * level * (level + 1)
    terms = (2 * level + 1) * np.exp(-energy) / (4 * np.pi)
    return terms.sum(), terms @ energy / terms.sum()


def moments(energies, products):
    """rho and -t d(rho)/dt, as [2, point], from products of states as [point, state]."""
    weights = np.exp(-energies)
    return np.array([products @ weights, products @ (weights * energies)])


def fixed_centre(elements, starts, ends, turn, digits, stride=1):
    """The moments from `starts` to `ends`, at an azimuth of `turn` from them.

    By Poisson's formula, a `stride` in K adds just the images at azimuths of 2 pi / stride.
    """
    left, right = elements.at(starts), elements.at(ends)
    total, size = 0, 0
    for k in itertools.count(0, stride):
        energies, states = elements.normalised(*elements.inverse_states(k))
        a, b = left @ states, right @ states
        total += (2 if k else 1) * np.cos(k * turn) * moments(energies, a * b)
        term = (a * a + b * b) @ np.exp(-energies)
        size += term
        if np.all(term <= np.exp(-digits) * np.maximum(size, np.exp(-30) * size.max())):
            return total * stride / (2 * np.pi)


def total_momenta(b1, b2, top, digits):
    """L(L+1) and its weight in the sum over L, where K goes up to `top`.

    Beyond `top` the matrices keep their size, so a term is analytic in L(L+1), and falls about
    as exp(-b L(L+1)) with b that of the total mass. There Gauss's rule for that discrete weight
    replaces the sum.
    """
    b = b1 * b2 / (b1 + b2)
    count = int(digits / 3)
    momentum = np.arange(int(np.sqrt(top**2 + 2 * digits / b)) + 2)
    square, weight = momentum * (momentum + 1.0), 2.0 * momentum + 1
    if len(momentum) <= top + 2 * count:
        return [(x, w) for x, w in zip(square, weight, strict=True) if b * x < 2 * digits]
    x = b * (square[top:] - square[top])
    measure = weight[top:] * np.exp(-x)
    basis = np.sqrt(measure / measure.sum())[:, None]
    for _ in range(count - 1):  # Lanczos
        basis = np.linalg.qr(np.c_[basis, x * basis[:, -1]])[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    square = np.r_[square[:top], square[top] + nodes / b]
    weight = np.r_[weight[:top], measure.sum() * vectors[0] ** 2 * np.exp(nodes)]
    return [(x, w) for x, w in zip(square, weight, strict=True) if b * x < 2 * digits]


def parities(b1, square, top):
    """For each parity of one L: its K, and the factors of H[K+1, K]."""
    k = np.arange(top + 1)
    k = k[k * (k + 1) <= square]
    coupling = -b1 * np.sqrt(square - k[:-1] * k[1:]) * np.where(k[:-1], 1, np.sqrt(2))
    return [(k, coupling), (k[1:], coupling[1:])][: len(k)]


def radial_bases(elements, theta, b1, b2, digits):
    """For each K that matters at `theta`, the energies and states of a small radial basis.

    It has the thermal states of H[K, K], and what the couplings mix into them from all higher
    states, by perturbation theory. The low states alone converge slowly at a cusp, step or wall.
    """
    share = b2 / (b1 + b2)  # H >= b2 l^2 + u, so a state's weight falls at least at this rate
    # A pole itself has only K = 0, but the paths from it pass where the higher K live.
    step = np.sqrt(2 * (b1 + b2)) * digits / 20
    values = elements.at(np.r_[theta, np.clip(theta, min(step, 1.5), max(np.pi - step, 1.5))])
    spectra, size = [], 0
    for k in itertools.count():
        spectra.append(elements.inverse_states(k))
        energies, states = elements.normalised(*spectra[-1])
        if k == 0:
            ground = energies[0]
            density = (values @ states) ** 2 @ np.exp(ground - energies)
            depth = np.clip(-np.log(density * (b1 + b2) + 1e-300), 0, 15)
            depth = depth[depth < 15].max(initial=0)
        term = (values @ states) ** 2 @ np.exp(share * (ground - energies))
        size += term
        if k > 1 and np.all(term <= np.exp(-digits) * np.maximum(size, np.exp(-15) * size.max())):
            break

    top = ground + (digits + depth / 2) / share
    splits = [np.sum(inverse > 1 / (top + elements.shift)) for inverse, _ in spectra]
    thermal, high = [], []
    for (inverse, states), split in zip(spectra, splits, strict=True):
        energies, low = elements.normalised(inverse[:split], states[:, :split])
        thermal.append(low * np.exp(share * np.minimum(ground + depth / 2 - energies, 0) / 2))
        high.append((inverse[split:], states[:, split:]))

    coupling = b1 * np.sqrt(2 / (b1 * share))  # at a thermal L
    raising = [elements.derivative - k * elements.cotangent for k in range(len(spectra))]
    mixed = [np.zeros((len(inverse), 0)) for inverse, _ in high]
    for _ in range(3):  # orders of perturbation theory
        waves = [np.c_[a, b[1] @ c] for a, b, c in zip(thermal, high, mixed, strict=True)]
        for k, (inverse, states) in enumerate(high):
            sources = [(ground + elements.shift + 3) * inverse[:, None] * mixed[k]]
            if k > 0:
                sources.append(coupling * states.T @ (raising[k - 1] @ waves[k - 1]))
            if k + 1 < len(high):
                sources.append(coupling * states.T @ (raising[k].T @ waves[k + 1]))
            vectors, sizes, _ = linalg.svd(np.hstack(sources), False, lapack_driver="gesvd")
            mixed[k] = (vectors * sizes)[:, sizes > np.exp(-0.9 * digits)]

    bases = []
    for (inverse, states), split, extra in zip(spectra, splits, mixed, strict=True):
        extra = extra / np.linalg.norm(extra, axis=0)
        ritz, vectors = np.linalg.eigh(extra.T @ (inverse[split:, None] * extra))
        states = np.c_[states[:, :split], states[:, split:] @ extra @ vectors]
        bases.append(elements.normalised(np.r_[inverse[:split], ritz], states))
    return bases


def two_masses(elements, theta, b1, b2, digits):
    """The diagonal moments, at n = inf."""
    energies, states = zip(*radial_bases(elements, theta, b1, b2, digits), strict=True)
    top = len(states) - 1
    values = elements.at(theta)
    values = [values @ basis for basis in states]
    raising = [
        states[k + 1].T @ (elements.derivative - k * elements.cotangent) @ states[k]
        for k in range(top)
    ]
    total = np.zeros((2, len(theta)))
    for square, weight in total_momenta(b1, b2, top, digits):
        for ks, coupling in parities(b1, square, top):
            ends = np.cumsum([0, *(len(energies[k]) for k in ks)])
            spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
            h = np.diag(np.concatenate([energies[k] + b1 * (square - 2 * k * k) for k in ks]))
            for i, factor in enumerate(coupling):
                h[spans[i + 1], spans[i]] = factor * raising[ks[i]]
            levels, vectors = np.linalg.eigh(h)
            products = sum((values[k] @ vectors[s]) ** 2 for k, s in zip(ks, spans, strict=True))
            total += weight * moments(levels, products)
    return total / (8 * np.pi**2)


def harmonics(k, highest, theta):
    """The orthonormal associated Legendre functions of order k, as [l, point]; 0 for l < k."""
    rows = np.zeros((highest + 2, len(theta)))
    j = np.arange(1, k + 1)
    rows[k] = np.sqrt(np.prod(1 + 0.5 / j) / 2) * np.sin(theta) ** k
    cos, before = np.cos(theta), 0
    for level in range(k + 1, highest + 1):
        step = np.sqrt((level**2 - k**2) / (4 * level**2 - 1))
        rows[level] = (cos * rows[level - 1] - before * rows[level - 2]) / step
        before = step
    return rows[:-1]


def primitive(points, weights, theta, b1, b2, n, highest, digits):
    """<theta| G (W G)^(n - 1) |theta> for n >= 2, in the free states up to l = `highest`.

    G is the free kernel of one link, which keeps l. W = exp(-u / n) keeps K, and is given by a
    quadrature: its `weights` hold W sin(theta).
    """
    top = min(highest, int(np.sqrt(digits / b2)) + 4)
    level = np.arange(highest + 1)
    square_l = level * (level + 1.0)
    w, values = [], []
    for k in range(top + 1):
        rows = harmonics(k, highest, np.r_[theta, points])
        values.append(rows[:, : len(theta)])
        rows = rows[:, len(theta) :] * np.sqrt(weights)
        w.append(rows @ rows.T)
    w, values = np.array(w), np.array(values)

    def chain(link, between, start):
        first = last = link(start)
        for _ in range(n - 2):
            last = link(between @ last)
        return np.sum(first * (between @ last), axis=1)

    if b1 == 0:
        terms = chain(lambda f: np.exp(-b2 * square_l / n)[:, None] * f, w, values)
        return (2 * terms.sum(axis=0) - terms[0]) / (2 * np.pi)

    total = 0
    for square, weight in total_momenta(b1, b2, top, digits):
        for ks, coupling in parities(b1, square, top):
            i = np.arange(len(ks))
            h = np.zeros((len(level), len(ks), len(ks)))
            diagonal = (b1 + b2) * square_l[:, None] + b1 * (square - 2 * ks**2)
            h[:, i, i] = np.where(ks <= level[:, None], diagonal, 0)
            ladder = np.sqrt(np.maximum(square_l[:, None] - ks[:-1] * ks[1:], 0))
            h[:, i[1:], i[:-1]] = coupling * ladder
            energies, vectors = np.linalg.eigh(h)
            g = (vectors * np.exp(-energies / n)[:, None]) @ vectors.transpose(0, 2, 1)
            start = np.zeros((len(ks), len(level), len(ks), len(theta)))
            start[i, :, i] = values[ks]
            start = start.reshape(len(ks), len(level), -1)
            terms = chain(lambda f, g=g: (g @ f.swapaxes(0, 1)).swapaxes(0, 1), w[ks], start)
            total += weight * terms.reshape(-1, len(theta)).sum(axis=0)
    return total / (8 * np.pi**2)
