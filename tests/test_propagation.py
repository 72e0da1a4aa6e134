"""The exact solver's compiled loops, against dense linear algebra."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from pcdmx._native import kernel
from pcdmx._spectral.basis.monomials import Monomials
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.squaring.dvr import DVR
from pcdmx._spectral.squaring.kernels import Radial

pytestmark = pytest.mark.usefixtures("level")


def radial_problem(elements, order, levels, t_phi=lambda theta: 1 / theta):
    pair = Pair(0.01, 0.02, t_phi).about_centre_of_mass()
    dvr = DVR(np.linspace(0, 1.5, elements + 1), order)
    return Radial(pair, dvr, dvr.potential(pair), 0.0, 10, levels)


def dense(panels):
    """[function, node]"""
    return panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)


@pytest.mark.parametrize(("elements", "order"), [(1, 5), (2, 8), (3, 11), (7, 13), (9, 15)])
def test_kernels_are_the_exponentials(elements, order):
    radial = radial_problem(elements, order, range(3, 0, -1))
    hamiltonian = dense(radial.axial) + np.diag(radial.turning(2))
    for found, time in zip(radial.kernels(2)[1:], (0.25, 0.5), strict=True):
        np.testing.assert_allclose(dense(found), expm(-time * hamiltonian), rtol=0, atol=1e-9)


@pytest.mark.parametrize("t_phi", [lambda x: -3.5 / x, lambda x: 0.01 / (x + 0.15) ** 8])
def test_skipped_tiles_cost_no_entry_its_digits(t_phi):
    """A deep well gives an entry two far-apart ways, and a wall makes most of them faint."""
    kernels = [dense(x) for x in radial_problem(30, 13, range(8, 0, -1), t_phi).kernels(0)]
    for short, long in itertools.pairwise(kernels):
        assert np.all(np.abs(long - short @ short) <= 1e-12 * (abs(short) @ abs(short)) + 1e-150)


@pytest.mark.parametrize("count", [1, 6, 70])
def test_plain_densities_are_the_kernels_diagonal(count):
    radial = radial_problem(4, 9, range(4, 3, -1))
    size, turning = len(radial.dvr.theta), radial.turning(1)
    starts = radial.dvr.at(np.linspace(0.1, 1, count))
    hamiltonian = (dense(radial.axial) + np.diag(turning))[:size, :size]
    states = expm(-hamiltonian / 2) @ starts
    panels = radial.loops.in_panels(starts)
    found = radial.loops.plain_densities(radial.kernels(1)[0], 8, panels, radial.axial, turning)
    expected = [np.sum(states * other, axis=0) for other in (states, hamiltonian @ states)]
    np.testing.assert_allclose(found[:, :count], expected, rtol=1e-7)


@pytest.mark.parametrize(("reach", "count", "strength"), [(0, 1, 1), (1, 5, 0.3), (3, 4, 20)])
def test_coupled_densities_are_strangs_product(reach, count, strength):
    radial, random = radial_problem(3, 7, range(3, 1, -1)), np.random.default_rng(reach)
    theta, projections = radial.dvr.theta, np.arange(4 - reach, 5 + reach)
    size, width = len(theta), len(projections)
    spins = strength * random.normal(size=(2, 2, width, width))
    factors, weights = np.array([theta**2, np.sin(theta)]), random.random((2, width))
    rotations, counts = np.array([0.5, 2]), np.array([[2, 0], [1, 2]])
    starts = radial.dvr.at(np.linspace(0.4, 1, count))
    found = radial.loops.coupled_densities(
        [radial.kernels(k) for k in projections],
        3,
        counts,
        radial.loops.in_panels(starts),
        1e-12,
        radial.axial,
        radial.turning(projections),
        spins,
        radial.padded(factors),
        weights,
        rotations,
    )

    axial = dense(radial.axial)[:size, :size]
    radials = block_diag(*(axial + np.diag(row[:size]) for row in radial.turning(projections)))
    expected = np.zeros((2, 2, count))
    for spin, weight, rotation in zip(spins, weights, rotations, strict=True):
        coupling = sum(np.kron(x, np.diag(factor)) for x, factor in zip(spin, factors, strict=True))
        for run, steps in enumerate(counts.T):
            state = np.kron(np.eye(width)[:, [reach]], starts)
            for time in np.repeat([1 / 8, 1 / 4], steps):
                half = expm(-time / 2 * coupling)
                state = half @ expm(-time * radials) @ half @ state
            pushed = (radials + coupling) @ state + rotation * state
            expected[run] += [np.repeat(weight, size) @ (state * x) for x in (state, pushed)]
    np.testing.assert_allclose(found[..., :count], expected, rtol=1e-7)


@pytest.mark.parametrize(("size", "order", "count"), [(1, 2, 1), (3, 5, 11), (6, 4, 8)])
def test_elimination_solves_for_each_states_tail(size, order, count):
    random, elements = np.random.default_rng(size), 4
    blocks = random.normal(size=(elements, size, 2, order + 1, order + 1))
    blocks[:, :, 0] += blocks[:, :, 0].swapaxes(-1, -2) + 40 * np.eye(order + 1)
    overlaps = np.tile(np.eye(order + 1) + 0.1, (elements, 1, 1))
    energies, lengths = random.normal(size=count), random.integers(1, elements + 1, count)
    states = random.normal(size=(size, elements * order + 1, count))
    given = states.copy()
    kernel("elimination").mend(blocks, overlaps, energies, lengths, states[None])

    for state, (energy, length) in enumerate(zip(energies, lengths, strict=True)):
        residual = np.zeros(states.shape[:2])
        for element in range(length):
            own = element * order + np.r_[1:order, 0, order]
            values, (same, lower) = states[:, own, state], blocks[element].swapaxes(0, 1)
            residual[:, own] += np.einsum("kij,kj->ki", same - energy * overlaps[element], values)
            residual[1:, own] += np.einsum("kij,kj->ki", lower[1:], values[:-1])
            residual[:-1, own] += np.einsum("kji,kj->ki", lower[1:], values[1:])
        np.testing.assert_allclose(residual[:, : order * length], 0, atol=1e-12)
        np.testing.assert_array_equal(*(x[:, order * length :, state] for x in (states, given)))


@pytest.mark.parametrize("points", [1, 8, 11])
def test_series_multiply_as_exponentials_do(points):
    space = Monomials(6)
    rates = np.random.default_rng(points).normal(size=(2, 4, points)) * [[1], [0], [1], [0]]

    def exponential(rate):
        factorials = [math.prod(map(math.factorial, row)) for row in space.powers.tolist()]
        return np.prod(rate ** space.powers[..., None], axis=1) / np.c_[factorials]

    product = space.multiply(exponential(rates[0]), exponential(rates[1]), 5)
    np.testing.assert_allclose(product, exponential(rates.sum(0))[: space.count(5)], atol=1e-13)
