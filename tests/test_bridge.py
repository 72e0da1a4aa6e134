import math

import numpy as np
import pytest
import reference
from quadrature import fixed_centre_action

import pcdmx
from pcdmx import ConvergenceWarning, tabulate

FINITE = [pair for pair in reference.cases("sphere") if math.isfinite(pair[0]["n"])]


def assert_within_errors(table, expected):
    np.testing.assert_array_less(np.abs(table.action - expected), 4 * table.error + 1e-9)


@pytest.mark.parametrize(("arguments", "rows"), FINITE, ids=reference.label)
def test_reference_rows_are_met(arguments, rows, level):
    table = tabulate(**arguments, theta=rows["theta"], tol=2e-4, rng=1)
    assert table.converged
    assert table.error.max() <= 2e-4
    assert table.parameters["simd"] == level
    assert_within_errors(table, rows["action"])


@pytest.mark.parametrize(("n", "stop"), [(2, {}), (4, {"tol": 4e-4}), (7, {"samples": 5000})])
def test_error_bars_are_honest_over_200_seeds(n, stop):
    arguments, rows = reference.case("sphere", n=n)
    tables = [tabulate(**arguments, theta=rows["theta"], rng=seed, **stop) for seed in range(200)]
    deviations = np.array([(table.action - rows["action"]) / table.error for table in tables])
    rms = np.sqrt(np.mean(deviations**2, axis=0))
    assert np.all((rms > 0.8) & (rms < 1.25)), rms


@pytest.mark.parametrize("model", ["sphere", "chart", "listing", "square"])
def test_bits_do_not_depend_on_threads(model, level):
    first, *others = (
        tabulate(0.3, 5, model=model, delta=0.7, samples=20001, rng=5, threads=threads)
        for threads in (1, 2, 5)
    )
    assert list(first.samples) == [20001] * 4
    for table in others:
        assert table.action.tobytes() == first.action.tobytes()
        assert table.error.tobytes() == first.error.tobytes()


def test_parameters_make_the_table_again():
    first, other = (tabulate(0.2, 3, theta=[0.5, 0.1], samples=5000) for _ in range(2))
    arguments = {k: v for k, v in first.parameters.items() if k not in ("version", "simd")}
    assert list(tabulate(**arguments).action) == list(first.action) != list(other.action)


def test_a_generator_is_a_seed_and_moves_on():
    generator = np.random.default_rng(3)
    first, second, again = (
        tabulate(0.2, 3, theta=0.5, samples=5000, rng=rng).action[0]
        for rng in (generator, generator, np.random.default_rng(3))
    )
    assert first == again != second


@pytest.mark.parametrize(("t", "mass"), [(0.2, 1), (6, 1), (3, 40)])
@pytest.mark.parametrize(("charge", "core"), [(1, 0.0), (-1, 0.6), (0, 0.3)])
def test_one_infinite_mass_meets_quadrature(t, mass, charge, core):
    theta = [0.65, 1.0]
    expected = [fixed_centre_action(x, t, lambda d: charge / d, core, mass) for x in theta]
    for masses in ((math.inf, mass), (mass, math.inf)):
        table = tabulate(t, 2, masses=masses, charges=(charge, 1), core=core, theta=theta, rng=2)
        assert_within_errors(table, expected)


def test_many_links_approach_the_continuum():
    _, rows = reference.case("sphere", n=math.inf)
    table = tabulate(0.2, 256, theta=rows["theta"][4:6], samples=20000, rng=0)
    assert_within_errors(table, rows["action"][4:6])


def test_weak_interaction_keeps_its_relative_digits():
    table = tabulate(1e-3, 4, radius=1000, masses=(reference.PROTON,) * 2, theta=[1, 3], rng=0)
    np.testing.assert_allclose(table.ratio, 1, atol=1e-6)


def test_no_charge_gives_zero_and_one_link_the_primitive():
    assert not tabulate(0.2, 5, charges=(0, 1), theta=[0, 1]).action.any()
    table = tabulate(0.2, 1, charges=(-1, 2), radius=2)
    np.testing.assert_allclose(table.action, -0.4 / table.distance)
    assert len(table.theta) == 104


def test_ratio_tends_to_one_over_n_at_contact():
    table = tabulate(0.2, 4, theta=[0, 1e-7], rng=0)
    assert table.action[0] == math.inf
    np.testing.assert_allclose(table.ratio, 0.25, rtol=1e-4)


def test_action_is_infinite_inside_a_core():
    table = tabulate(0.2, 3, charges=(1, -1), core=0.2, radius=2, theta=[0, 0.05, 0.15], rng=0)
    assert list(table.action[:2]) == [math.inf] * 2
    assert table.action[2] < 0
    assert table.converged


def test_large_action_does_not_underflow():
    table = tabulate(1, 4, charges=(5e3, 1), masses=(1e9, 1e9), theta=1.0, rng=0)
    assert table.action[0] == pytest.approx(5e3, rel=1e-5)


def test_hopeless_run_says_so_early_and_finishes_its_cheap_angles():
    with pytest.warns(ConvergenceWarning, match="at theta = 0.03, tol=2e-07 is out of reach"):
        table = tabulate(0.2, 7, charges=(0.5, 1), theta=[0.03, 2.7], tol=2e-7, rng=0)
    assert not table.converged
    assert table.error[0] > 2e-7 >= table.error[1]


def test_time_limit_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_seconds=0.05 ran out"):
        table = tabulate(0.2, 7, tol=1e-7, max_seconds=0.05, rng=0)
    assert np.isfinite(table.action).all()


def test_a_few_heavy_paths_are_reported():
    with pytest.warns(ConvergenceWarning, match="a few paths carry the weight"):
        tabulate(
            0.5, 32, masses=(reference.PROTON,) * 2, theta=1e-3, model="chart", samples=20000, rng=0
        )


def test_a_core_that_no_path_escapes_is_reported():
    with pytest.warns(ConvergenceWarning, match="no path with any weight"):
        table = tabulate(0.2, 30, core=3.1, theta=3.12, samples=1000, rng=0)
    assert table.error[0] == math.inf


def test_unseen_collapse_onto_a_core_is_reported():
    """The sample looks calm, but the true P is hugely negative."""
    truth = fixed_centre_action(2.0, 0.2, lambda d: -1 / d, core=1e-3)
    with pytest.warns(ConvergenceWarning, match="too rare to draw"):
        table = tabulate(
            0.2,
            2,
            masses=(math.inf, 1),
            charges=(1, -1),
            core=1e-3,
            theta=2.0,
            samples=10**5,
            rng=0,
        )
    assert truth < -30 < -1 < table.action[0]
    assert table.error[0] > 30


def test_infinite_variance_is_reported():
    with pytest.warns(ConvergenceWarning, match="infinite variance.*n above 6"):
        tabulate(3, 2, charges=(1, -1), potential="log-sin", theta=1, samples=10**4, rng=0)


def test_a_long_tail_is_reported_where_the_well_is_in_reach():
    system = {"charges": (12, 1), "potential": "log-tan", "theta": 0.3, "tol": 0.04, "rng": 25}
    with pytest.warns(ConvergenceWarning, match="long tail.*n above 12"):
        assert not tabulate(1, 8, **system).converged
    assert tabulate(1, 8, radius=10, **system).converged


def test_listing_names_are_aliases():
    for alias, name in (("ong", "geodesic"), ("one", "chord"), ("in", "log-tan")):
        assert tabulate(0.2, 1, potential=alias).parameters["potential"] == name


def test_progress_goes_to_standard_error(capsys):
    pcdmx.tabulate(0.2, 2, theta=1, progress=True)
    printed = capsys.readouterr()
    assert "tabulate   0%" in printed.err
    assert not printed.out
