import math
import pickle

import numpy as np
import pytest
import reference
from closed_forms import over_sphere
from random_potentials import function
from reference import PROTON
from scipy.special import sph_legendre_p

import pcdmx
from pcdmx import ConvergenceWarning, levels


@pytest.mark.parametrize(("arguments", "rows"), reference.cases("levels"), ids=reference.label)
def test_reference_rows_are_met(arguments, rows):
    np.testing.assert_allclose(
        levels(count=4, **arguments).energies, rows["energy"], rtol=0, atol=3e-9
    )


@pytest.mark.parametrize(
    ("momentum", "square_radius", "energy"),
    [(0, 3 / 4, 1), (0, 7, 2 / 7), (1, 15 / 4, 3 / 5), (1, 5 / 4, 9 / 5)],
)
def test_spherium(momentum, square_radius, energy):
    found = levels(momentum, 3, radius=math.sqrt(square_radius), potential="chord")
    assert np.abs(found.energies - energy).min() < 1e-10


@pytest.mark.parametrize("m", [0, 3, -3])
def test_cotangent_potential_has_its_closed_form(m):
    k = abs(m) + np.arange(5)
    found = levels(m, 5, masses=(1, math.inf), potential=lambda d: -1 / np.tan(d))
    np.testing.assert_allclose(
        found.energies, k * (k + 1) / 2 - 0.5 / (k + 0.5) ** 2, rtol=0, atol=1e-9
    )


@pytest.mark.parametrize(("momentum", "mass"), [(2, 1), (7, 1), (3, 2.5)])
def test_free_pair_has_every_level_with_its_degeneracy_and_parity(momentum, mass):
    states = sorted(
        (a * (a + 1) / (2 * mass) + b * (b + 1) / 2, (-1) ** (a + b))
        for a in range(20)
        for b in range(20)
        if abs(a - b) <= momentum <= a + b
    )
    found = levels(momentum, 14, masses=(mass, 1), charges=(0, 0))
    np.testing.assert_allclose(
        found.energies, [energy for energy, _ in states[:14]], rtol=0, atol=1e-9
    )
    assert found.parity[0] == states[0][1]
    assert set(zip(found.energies.round(6), found.parity, strict=True)) <= {
        (round(energy, 6), parity) for energy, parity in states
    }


def test_hydrogen_on_a_large_sphere_has_the_planes_levels():
    found = levels(1, 4, radius=1000, masses=(PROTON, 1), charges=(1, -1))
    shells = np.array([0.5, 1.5, 1.5, 1.5])
    np.testing.assert_allclose(
        found.energies, -PROTON / (PROTON + 1) / (2 * shells**2), rtol=0, atol=1e-6
    )


def test_wave_functions_are_orthonormal():
    def overlaps(theta):
        f = levels(2, 4, masses=(1, 3), charges=(1, -1), theta=theta).wave_functions
        return np.einsum("akt,bkt->abt", f, f)

    np.testing.assert_allclose(over_sphere(overlaps), np.eye(4), rtol=0, atol=1e-8)


def test_free_wave_functions_are_harmonics():
    found = levels(2, 2, radius=3, masses=(math.inf, 1), charges=(0, 1))
    for index, degree in enumerate((2, 3)):
        harmonic = math.sqrt(2 * math.pi) * sph_legendre_p(degree, 2, found.theta).ravel()
        np.testing.assert_allclose(found.wave_functions[index, 0], harmonic, rtol=0, atol=1e-7)
    np.testing.assert_allclose(np.trapezoid(found.density, found.distance), 1, rtol=1e-6)


def test_result_pickles_and_plots():
    found = pickle.loads(pickle.dumps(levels(1, 2, potential=lambda d: 1 / d)))
    np.testing.assert_array_equal(found.plot().lines[1].get_ydata(), found.density[1])


def test_unreachable_tolerance_is_reported():
    with pytest.warns(ConvergenceWarning, match="2 levels missed"):
        assert not levels(0, 2, tol=1e-18).converged


@pytest.mark.parametrize(
    ("momentum", "count", "name"), [(-1, 1, "momentum"), (0.5, 1, "momentum"), (0, 0, "count")]
)
def test_bad_input_is_named(momentum, count, name):
    with pytest.raises(ValueError, match=f"{name}="):
        levels(momentum, count)


def test_parameters_make_the_result_again():
    found = levels(1, 2, masses=(2, 3), charges=(1, -1), theta=[0.3, 1])
    np.testing.assert_array_equal(levels(**found.parameters).wave_functions, found.wave_functions)


def test_high_momentum_needs_only_some_projections():
    found = levels(40, 3, masses=(9, 1), charges=(0, 0))
    free = (
        a * (a + 1) / 18 + b * (b + 1) / 2 for a in range(60) for b in range(max(40 - a, 0), 20)
    )
    np.testing.assert_allclose(found.energies, sorted(free)[:3], rtol=0, atol=1e-8)
    assert found.wave_functions.shape[:2] == (3, 81)
    assert not found.wave_functions[:, 0].any()
    np.testing.assert_allclose(np.trapezoid(found.density, found.distance), 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "cause"), [({}, "too large a problem"), ({"theta": np.ones(1000)}, "theta has")]
)
def test_what_would_take_minutes_or_gigabytes_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        levels(200, 200, **keywords)


def test_cusp():
    assert pcdmx.cusp() == -2
    assert pcdmx.cusp(masses=(math.inf, 1), charges=(2, -1), potential="chord") == 8
    assert pcdmx.cusp(potential="log-tan") == 0
    assert pcdmx.cusp(potential=lambda d: 3 * np.exp(-d) / d) == pytest.approx(-6)
    with pytest.raises(ValueError, match="more singular"):
        pcdmx.cusp(potential=lambda d: 1 / d**2)


def test_many_levels_are_shared_between_the_parities():
    found = levels(3, 45, masses=(2, 1), charges=(0, 0))
    pairs = ((a, b) for a in range(30) for b in range(30) if abs(a - b) <= 3 <= a + b)
    free = sorted(a * (a + 1) / 4 + b * (b + 1) / 2 for a, b in pairs)
    np.testing.assert_allclose(found.energies, free[:45], rtol=0, atol=1e-7)


@pytest.mark.parametrize("form", ["np.sin", "np.cos"])
@pytest.mark.parametrize("alpha", [0.01, 0.3, 3])
def test_an_inverse_square_at_either_pole_has_its_closed_form(alpha, form):
    potential = function(f"{alpha**2 / 8} / {form}(d / 2)**2")
    found = levels(0, 3, masses=(math.inf, 1), potential=potential, tol=1e-6)
    j = np.arange(3) + alpha / 2
    np.testing.assert_allclose(found.energies, j * (j + 1) / 2, rtol=0, atol=1e-6)


def test_a_second_narrow_well_far_away_has_its_level():
    wells = function("np.minimum(d**2 / 2, (d - 1000)**2 / 2 + 0.8)")
    found = levels(0, 2, masses=(math.inf, 1), radius=1000, potential=wells)
    np.testing.assert_allclose(found.energies, [1, 1.3], atol=1e-5)


def test_a_potential_of_too_many_steps_is_refused():
    with pytest.raises(ValueError, match="more features"):
        levels(0, 3, masses=(math.inf, 1), potential=lambda d: np.floor(200 * d) % 2 * 300.0)
