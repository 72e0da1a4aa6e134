import dataclasses
import functools
import math
import warnings

import numpy as np
import pytest
from reference import DATA

from pcdmx import ConvergenceWarning, load, tabulate

CONTACT = 1.1864748639
GRIDS = [
    *(np.arange(step, math.pi, step) for step in (0.05, 0.2, 0.5, 1.5)),
    *(np.linspace(0, math.pi, count) for count in (2, 3, 6, 21)),
    np.array([2.0, 0.1, 0.7, 0.1, 3.0, 0.72]),
    np.array([0.1, 0.45, 2.96]),
    np.arange(1, 5) * 0.6545,
    np.array([0.3, 0.35]),
    np.array([1.0]),
]
SYSTEMS = {
    "electrons": (0.2, math.inf, {}),
    "bound": (1, math.inf, {"masses": (1, math.inf), "charges": (1, -1), "radius": 2}),
    "barrier": (1, math.inf, {"charges": (5, 5)}),
    "deep": (0.3, math.inf, {"charges": (3, -3)}),
    "logarithm": (0.2, math.inf, {"potential": "log-tan"}),
    "bump": (0.1, math.inf, {"potential": lambda d: np.exp(-(((d - 1.25) / 0.2) ** 2))}),
    "sampled": (0.02, 16, {"samples": 4096, "rng": 0}),
    "core": (0.2, 8, {"core": 0.15, "charges": (1, -1), "samples": 4096, "rng": 0}),
}


@functools.cache
def truth(name):
    t, n, system = SYSTEMS[name]
    with warnings.catch_warnings(action="ignore"):
        return tabulate(t, n, theta=np.unique(np.concatenate([*GRIDS, [0.01, 3.13]])), **system)


def cut(table, angles):
    rows = np.searchsorted(table.theta, angles)
    columns = {k: v[rows] for k, v in vars(table).items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(table, **columns)


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
@pytest.mark.parametrize("name", SYSTEMS)
def test_error_covers_the_miss_on_any_grid(name):
    whole = truth(name)
    for grid in GRIDS:
        table = cut(whole, grid)
        error = table.error_at(whole.distance)
        seen = np.isfinite(error) & np.isfinite(whole.action)
        miss = np.abs(table(whole.distance[seen]) - whole.action[seen])
        assert np.all(miss <= error[seen] + 2 * whole.error[seen] + 1e-14), grid
        assert len(grid) <= 2 or np.isfinite(table.error_at(np.sort(table.distance)[-2:].mean()))


@pytest.mark.parametrize("delta", [0.5, 0.2])
def test_coarse_table_warns_and_its_error_is_of_the_misses_size(delta):
    table = tabulate(0.2, math.inf, delta=delta)
    with pytest.warns(ConvergenceWarning, match="too far apart"):
        miss = abs(table(0) - CONTACT)
    assert miss < table.error_at(0) < 30 * miss
    np.testing.assert_array_equal(table.error_at(table.distance), table.error)
    np.testing.assert_allclose(table(table.distance), table.action, rtol=1e-14)


@pytest.mark.parametrize("name", ["electrons", "bound", "logarithm", "bump"])
def test_default_exact_table_is_silent_and_near_its_tol(name):
    t, n, system = SYSTEMS[name]
    table, whole = tabulate(t, n, **system), truth(name)
    error = table.error_at(whole.distance)
    assert np.all(np.abs(table(whole.distance) - whole.action) <= error + whole.error)
    assert error.max() < 3e-6


def test_error_is_infinite_out_of_reach_and_unknown_for_the_listing():
    table = cut(truth("electrons"), np.array([0.3, 0.35]))
    assert table.error_at(2) == math.inf
    assert table.error_at(np.ones((2, 3))).shape == (2, 3)
    assert math.isnan(load(DATA / "format-1/table-ong-1.dat").error_at(1))


def test_rows_too_high_to_compute_stay_infinite():
    whole = truth("electrons")
    table = dataclasses.replace(whole, action=np.where(whole.theta < 0.12, np.inf, whole.action))
    assert np.all(table([0, 0.07, 0.1]) == math.inf)
    assert table.error_at(0.13) == math.inf
    assert table(1.01) == pytest.approx(whole(1.01), abs=1e-7)


def test_logarithm_at_a_hard_core_is_followed_to_the_wall():
    def flat_wall(d):  # the chance that a closed path misses a straight wall, by images
        with np.errstate(divide="ignore"):
            return -np.log(-np.expm1(-(np.maximum(d - 0.33, 0) ** 2) / 0.2))

    rows = cut(truth("electrons"), GRIDS[0])
    parameters = {**rows.parameters, "core": 0.33, "tol": 1e-3}
    table = dataclasses.replace(rows, action=flat_wall(rows.theta), parameters=parameters)
    d = 0.33 + np.geomspace(1e-9, 2, 30)
    assert np.all(np.abs(table(d) - flat_wall(d)) <= np.minimum(table.error_at(d), 1e-4))
    np.testing.assert_allclose(table(d[:9], nu=1), -2 / (d[:9] - 0.33), rtol=1e-5)
    assert np.all(table([0, 0.33]) == math.inf)
    assert np.all(table.error_at([0, 0.33]) == 0)
