import math

import mpmath
import numpy as np
import pytest
from quadrature import gauss

import pcdmx
from pcdmx._native.octave_table import angle_table
from pcdmx._physics.free import log_kernel
from pcdmx._physics.steps import log_kernel_table


def legendre_sum(theta, spread):
    with mpmath.workdps(30 + int(theta**2 / spread / 9)):
        x, s = mpmath.cos(mpmath.mpf(theta)), mpmath.mpf(spread)
        total, previous, current = 0, 0, 1
        for k in range(int(math.sqrt(2.4 * mpmath.mp.dps / spread)) + 3):
            total += (2 * k + 1) * current * mpmath.exp(-s * k * (k + 1))
            previous, current = current, ((2 * k + 1) * x * current - k * previous) / (k + 1)
        return float(total / (4 * mpmath.pi))


@pytest.mark.parametrize("t", [0.01, 0.07, 0.2, 0.499, 0.501, 3, 100])
def test_density_keeps_its_digits_in_the_tail(t):
    theta = np.array([0, 1e-3, 0.3, 1.5, 2.8, 3.13, np.pi])
    expected = [legendre_sum(angle, t / 2) for angle in theta]
    np.testing.assert_allclose(pcdmx.free_density(theta, t), expected, rtol=1e-10)


@pytest.mark.parametrize(("t", "mass", "radius"), [(0.2, 1, 1), (1e-3, 1836, 1000), (50, 2, 0.3)])
def test_density_integrates_to_one(t, mass, radius):
    theta, weights = gauss(0, min(np.pi, 10 * math.sqrt(t / mass) / radius), 80)
    density = pcdmx.free_density(theta, t, mass=mass, radius=radius)
    assert 2 * np.pi * radius**2 * weights @ (density * np.sin(theta)) == pytest.approx(
        1, rel=1e-11
    )


@pytest.mark.parametrize(("t", "mass", "radius"), [(0.35, 1, 1), (4, 3, 2), (0.1, 1836, 1)])
def test_series_is_the_diagonal_at_any_mass(t, mass, radius):
    exact = pcdmx.free_density(0, t, mass=mass, radius=radius)
    assert pcdmx.free_series(t, mass=mass, radius=radius) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("arguments", [{"t": 0}, {"mass": math.inf}, {"radius": -1}, {"theta": 4}])
def test_bad_input_is_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))}="):
        pcdmx.free_density(**{"theta": 0.1, "t": 1} | arguments)


@pytest.mark.parametrize("spread", [1e-20, 1e-7, 0.025, 3])
def test_the_kernels_table_holds_it_from_pole_to_pole(spread):
    direct = angle_table(lambda x: log_kernel(x, spread) - log_kernel(np.zeros(1), spread))
    first_terms = slice(None, None, 4)  # of each cell's cubic
    np.testing.assert_allclose(
        log_kernel_table(spread)[first_terms], direct[first_terms], rtol=1e-12, atol=1e-13
    )
