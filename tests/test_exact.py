import math
import pickle

import numpy as np
import pytest
import reference
import slow_solver
from closed_forms import plane_contact_action
from plans import assert_agree, forced
from quadrature import fixed_centre_action
from reference import PROTON
from stated_range import LARGEST_VARIATION, draw_system
from thermal import energy_from_levels, energy_from_table

import pcdmx
from pcdmx import ConvergenceWarning, tabulate
from pcdmx._running import Options
from pcdmx._spectral.convergence import Points, converge
from pcdmx._spectral.plan.data import Method
from pcdmx._spectral.workers import OutOfReachError, start_workers

HYDROGEN = {"masses": (math.inf, 1), "charges": (1, -1)}


def exact(t, **keywords):
    return tabulate(t, math.inf, **keywords)


@pytest.mark.parametrize(("arguments", "rows"), reference.cases("sphere"), ids=reference.label)
def test_reference_rows_are_met(arguments, rows):
    table = tabulate(**arguments, theta=rows["theta"], method="spectral")
    assert table.error.max() <= 1e-6
    slack = 3 * rows["uncertainty"] + 1e-9
    np.testing.assert_array_less(np.abs(table.action - rows["action"]), table.error + slack)
    if not np.isnan(rows["action_dt"]).any():
        np.testing.assert_array_less(np.abs(table.action_dt - rows["action_dt"]), 1e-5 + 30 * slack)


def test_papers_case_to_eight_digits_on_any_threads():
    arguments, rows = reference.case("sphere", n=math.inf)
    one, two = (tabulate(**arguments, theta=rows["theta"], tol=1e-8, threads=k) for k in (1, 2))
    np.testing.assert_allclose(one.action, rows["action"], rtol=0, atol=1e-8)
    assert one.action.tobytes() == two.action.tobytes()


@pytest.mark.parametrize(
    ("t", "masses", "charge"),
    [(0.2, (1, 1), 1), (0.2, (1, 1), -1), (6, (math.inf, 1), -1), (50, (math.inf, 1), 1)],
)
def test_large_sphere_is_the_plane_at_contact(t, masses, charge):
    table = exact(t, radius=1e5, masses=masses, charges=(charge, 1), theta=0)
    coupling = charge * math.sqrt(t / sum(0.5 / mass for mass in masses))
    assert abs(table.action[0] - plane_contact_action(coupling)) < table.error[0] + 1e-8


@pytest.mark.parametrize(
    "system",
    [
        {},
        {"charges": (1, -2), "masses": (3, 1)},
        HYDROGEN | {"radius": 1000},
        {"potential": "log-sin"},
    ],
)
def test_default_grid_meets_tol_between_rows_and_has_the_cusp(system):
    table = exact(0.3, **system)
    assert (table.theta[0], table.theta[-1]) == (0, math.pi)
    between = exact(0.3, **system, theta=(2 * table.theta[1:] + 3 * table.theta[:-1]) / 5)
    scale = np.minimum(np.abs(between.action), 1)  # relative digits far out
    np.testing.assert_array_less(np.abs(table(between.distance) - between.action), 1e-6 * scale)
    assert table(0, nu=1) == pytest.approx(pcdmx.cusp(**system), abs=1e-12)
    step = 1e-4 / system.get("radius", 1)
    near = exact(0.3, **system, theta=[0, step], tol=1e-8)
    assert np.diff(near.action)[0] / 1e-4 == pytest.approx(pcdmx.cusp(**system), abs=3e-3)


def test_far_out_the_action_is_the_primitive_with_its_first_correction():
    d = np.array([30, 300.0])
    table = exact(0.2, radius=1000, theta=d / 1000)
    laplacian = 2 / d**3 - 1 / (1000 * np.tan(d / 1000) * d**2)
    np.testing.assert_allclose(table.action - 0.2 / d, 0.2**2 * laplacian / 6, rtol=5e-3)


@pytest.mark.parametrize("system", [{"charges": (1, -1)}, HYDROGEN | {"radius": 8}])
def test_action_dt_is_the_derivative(system):
    theta = [0, 0.1, 0.8, 2, math.pi]
    below, at, above = (exact(t, **system, theta=theta, tol=1e-9) for t in (0.4995, 0.5, 0.5005))
    np.testing.assert_allclose(at.action_dt, (above.action - below.action) / 1e-3, atol=1e-5)


def test_particles_may_be_exchanged():
    pairs = [((1, 5), (2, -1)), ((5, 1), (-1, 2))]
    assert_agree(*(exact(0.5, masses=m, charges=z, delta=0.5) for m, z in pairs))


def test_scaling_law():
    """P depends on t / (m a^2) and t Z1 Z2 / a alone."""
    scaled = exact(0.4 * 3 * 49, radius=7, masses=(3, 6), charges=(1, -1 / 21), delta=0.5)
    assert_agree(exact(0.4, masses=(1, 2), charges=(1, -1), delta=0.5), scaled)


def test_monte_carlo_closes_in():
    limit = exact(0.2, theta=0.3).action[0]
    gaps = [limit - tabulate(0.2, n, theta=0.3, tol=4e-4, rng=1).action[0] for n in (4, 16, 64)]
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2] > -4e-3
    assert gaps[2] < 4e-3


@pytest.mark.parametrize("system", [HYDROGEN, {"masses": (1, 2), "potential": "chord"}])
def test_thermal_energy_is_that_of_the_levels(system):
    expected = energy_from_levels(3, 9, 10, **system)
    assert energy_from_table(exact(3, **system)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "system", [{"masses": (30, 1), "charges": (1, -1), "radius": 2.2}, {"radius": 2.3}]
)
def test_squaring_and_the_series_join_as_the_sum_over_eigenstates_says(system):
    system = system | {"theta": np.linspace(0, math.pi, 150), "tol": 1e-4}
    pieces = exact(0.4, **system)
    assert {Method.SQUARING} <= {name for _, _, name in pieces.methods} <= set(Method)
    assert Method.EIGENSTATES not in {name for _, _, name in pieces.methods}
    assert_agree(pieces, forced(Method.EIGENSTATES, 0.4, **system))


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
def test_methods_cover_the_sphere_and_are_kept(suffix, tmp_path):
    table = exact(0.1, radius=10, core=0.5, tol=1e-4)
    starts, ends, names = zip(*table.methods, strict=True)
    assert names == ("hard core", "matrix squaring", "heat-kernel series", "matrix squaring")
    assert (0, 0.5, *ends[1:]) == pytest.approx((*starts, 10 * math.pi))
    table.save(path := tmp_path / f"table{suffix}")
    for copy in (pcdmx.load(path), pickle.loads(pickle.dumps(table))):
        assert copy.methods == table.methods
        assert "methods" not in copy.parameters
    assert tabulate(0.2, 2, theta=[1, 2], tol=0.01, rng=1).methods == ((1, 2, "bridge"),)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7, 8, 9, 14])
def test_loose_and_tight_tolerances_agree_within_their_errors(seed):
    system = draw_system(seed, strength=0.1)
    theta = np.r_[0, np.geomspace(1e-4, math.pi, 40)]
    loose, tight = (exact(**system, theta=theta, tol=tol) for tol in (1e-4, 1e-6))
    assert np.ptp(tight.action) < LARGEST_VARIATION
    assert_agree(loose, tight)


def test_error_bound_holds_under_a_high_barrier_on_a_small_sphere():
    """The density is exp(-34) of its peak, where an eigenvector's rounding would be 1e-8 of it."""
    keywords = {"radius": 0.1, "masses": (PROTON / 2, math.inf), "theta": [0, 0.01]}
    assert_agree(exact(0.4, **keywords), forced(Method.EIGENSTATES, 0.4, **keywords))


@pytest.mark.parametrize("radius", [12, 26, 60, 150])
def test_coriolis_coupling_at_the_edge_of_mattering_is_still_found(radius):
    assert exact(0.45, radius=radius, potential="chord", theta=[0, math.pi], tol=1e-4).converged


@pytest.mark.parametrize("radius", [3, 5, 300])
def test_potential_that_dies_out_converges_in_its_tail(radius):
    table = exact(
        0.25, masses=(math.inf, 1), radius=radius, potential=lambda d: -2 * np.exp(-2 * d**2)
    )
    assert table.converged
    assert abs(table(9)) < 1e-12


def test_no_charge_gives_zero():
    table = exact(0.2, charges=(0, 1))
    assert not table.action.any()
    assert table(1.234) == 0


@pytest.mark.parametrize(("t", "core", "charge"), [(0.3, 0.0, 1), (2, 0.4, -1)])
def test_finite_n_meets_quadrature(t, core, charge):
    keywords = {"masses": (math.inf, 1), "charges": (charge, 1), "core": core}
    table = tabulate(t, 2, **keywords, theta=0.7, method="spectral")
    expected = fixed_centre_action(0.7, t, lambda d: charge / d, core, 1)
    assert table.action[0] == pytest.approx(expected, abs=1e-5)


def test_strong_coupling_monte_carlo_is_right_within_its_error():
    keywords = {"charges": (5, 5), "theta": [0.6, 2, 3]}
    sampled = tabulate(1, 4, **keywords, tol=1e-2, rng=1)
    expected = tabulate(1, 4, **keywords, method="spectral").action
    np.testing.assert_array_less(np.abs(sampled.action - expected), 4 * sampled.error)


def test_unaffordable_finite_n_is_refused():
    with pytest.raises(ValueError, match="not affordable.*method='bridge'"):
        tabulate(0.1, 64, masses=(PROTON, PROTON), method="spectral")


def test_function_gives_what_its_name_gives():
    def chord(d):
        return -1 / (4 * math.sin(d / 4))  # for one number at a time

    keywords = {"radius": 2, "delta": 0.4}
    named = exact(1, **keywords, potential="chord", charges=(1, -1))
    assert_agree(exact(1, **keywords, potential=chord), named)


def test_harmonic_well_on_a_large_sphere_has_the_planes_closed_form():
    d = np.array([0, 0.5, 1.5])
    table = exact(1, radius=1e4, masses=(math.inf, 1), potential=lambda d: d**2 / 2, theta=d / 1e4)
    np.testing.assert_allclose(
        table.action, math.log(math.sinh(1)) + d**2 * math.tanh(0.5), atol=1e-6
    )


def test_narrow_feature_far_from_the_poles_is_found():
    def bump(d):
        return 1e-3 * np.exp(-((d - 123.4) ** 2) / 4)

    table = exact(0.1, radius=100, masses=(math.inf, 1), potential=bump)
    assert table(123.4) == pytest.approx(1e-4 * (1 - 0.1 / 24), rel=1e-3)


def test_a_step_on_a_large_sphere_is_solved_where_the_series_cannot_follow():
    system = {"radius": 20, "masses": (math.inf, 1), "potential": lambda d: -2.0 * (d < 10)}
    table, d = exact(0.2, **system), np.linspace(8, 12, 21)
    ((low, high, name),) = (entry for entry in table.methods if entry[0] < 10 < entry[1])
    assert name == Method.SQUARING
    assert 7 < low < 9
    assert 11 < high < 13
    expected = slow_solver.sphere(**system, t=0.2, theta=d / 20, breakpoints=[10])
    np.testing.assert_allclose(table(d), expected.action, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("potential", "cause"),
    [(lambda d: np.sqrt(1 - d), "returned nan at d="), (lambda d: -1 / d**2, "no ground state")],
)
def test_bad_functions_are_refused(potential, cause):
    for call in (lambda **k: exact(0.2, **k), lambda **k: pcdmx.levels(0, 1, **k)):
        with pytest.raises(ValueError, match=cause):
            call(potential=potential)


def test_strong_repulsion_sits_in_its_ground_state_at_the_antipode():
    keywords = {"masses": (math.inf, 1), "theta": [0, math.pi]}
    table = exact(1, **keywords, charges=(60, 60))
    ground = pcdmx.levels(0, 1, **keywords, charges=(60, 60))
    assert table.error[1] < 1e-6
    density = ground.wave_functions[0, 0, 1] ** 2 / (2 * math.pi * pcdmx.free_density(0, 1))
    assert table.action[1] == pytest.approx(ground.energies[0] - math.log(density), abs=1e-5)


def test_deep_binding_does_not_overflow():
    table = exact(500, **HYDROGEN, theta=0)
    ground = pcdmx.levels(0, 1, **HYDROGEN, theta=0)
    density = 2 * ground.wave_functions[0, 0, 0] ** 2
    assert table.action[0] == pytest.approx(500 * ground.energies[0] - math.log(density), abs=1e-6)


def test_time_limit_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_seconds"):
        assert not exact(0.2, radius=5, max_seconds=1e-3).converged


@pytest.mark.parametrize(
    ("n", "keywords"),
    [
        (math.inf, {"theta": [1, 3]}),
        (math.inf, {"delta": 0.7, "radius": 30, "masses": (math.inf, 1)}),
        (math.inf, {"theta": [0.01, 0.05], "radius": 30}),
        (math.inf, {"theta": [1, 2], "radius": 0.1, "potential": "log-tan"}),
        (3, {"theta": [1, 3]}),
    ],
)
def test_weak_coupling_keeps_relative_digits(n, keywords):
    def ratio(charge, tol=None):
        return tabulate(0.2, n, charges=(charge, 1), method="spectral", tol=tol, **keywords).ratio

    linear = 2 * ratio(1e-3, 1e-8) - ratio(2e-3, 1e-8)
    for charge in (1e-5, 1e-150):
        np.testing.assert_allclose(ratio(charge), linear, rtol=1e-5)


def test_ratio_for_tiny_charges_is_first_order_perturbation_theory():
    table = exact(0.2, theta=[1, 3], charges=(1e-9, 1))
    np.testing.assert_allclose(table.ratio, [1.0575, 1.0756], atol=5e-5)


def test_convergence_never_repeats_a_solution():
    tried = []

    def disagreeing_or_refused(efolds):
        tried.append(efolds)
        if efolds > 15:
            raise OutOfReachError("too dear")
        return Points(np.array([efolds]), np.zeros(1))

    with start_workers(Options.checked(1)) as workers:
        found, cause = converge(disagreeing_or_refused, 20, 1e-6, workers)
    assert tried == [20, 17, 14, 11]
    assert (found.action, cause) == (14, "too dear")
    assert np.isinf(found.errors).all()
