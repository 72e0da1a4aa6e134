import math
import pickle

import numpy as np
import pytest
import reference

from pcdmx import ConvergenceWarning, tabulate


@pytest.fixture(scope="module")
def table():
    return tabulate(0.2, 4, delta=0.07, tol=2e-4, rng=0)


def test_table_and_its_pickle_are_immutable(table):
    copy = pickle.loads(pickle.dumps(table))
    assert copy.parameters == table.parameters
    assert copy.action.tobytes() == table.action.tobytes()
    for each in (table, copy):
        with pytest.raises(AttributeError):
            each.action = None
        with pytest.raises(ValueError, match="read-only"):
            each.action[0] = 0
        with pytest.raises(TypeError):
            each.parameters["t"] = 1


def test_interpolation_holds_near_contact_and_the_antipode(table):
    _, rows = reference.case("sphere", n=4)
    np.testing.assert_allclose(table(rows["theta"]), rows["action"], atol=8e-4)
    assert table(0) == math.inf
    assert table(np.ones((2, 3))).shape == (2, 3)
    assert isinstance(table(math.pi), float)


@pytest.mark.parametrize("potential", ["geodesic", "chord", "log-tan", "log-sin"])
def test_slope_is_the_derivative(potential):
    table = tabulate(0.4, 2, radius=2, potential=potential, samples=4096, rng=0)
    d = np.array([0.01, 0.5, 3, 6.2])
    np.testing.assert_allclose(
        table(d, nu=1), (table(d + 1e-6) - table(d - 1e-6)) / 2e-6, rtol=1e-5
    )


def test_rows_may_be_unsorted_and_repeated():
    table = tabulate(0.2, 2, theta=[0.6, 0.4, 0.5, 0.4], rng=0)
    np.testing.assert_allclose(table(table.distance), table.action)


def test_no_extrapolation_far_past_the_rows(table):
    with pytest.raises(ValueError, match="d=2 is outside this table"):
        tabulate(0.2, 2, theta=[0.4, 0.5], rng=0)(2.0)
    for bad in (-0.1, 3.2, math.nan):
        with pytest.raises(ValueError, match="must lie in"):
            table(bad)


def test_rows_too_sparse_for_a_proton_give_a_warning():
    table = tabulate(0.01, 4, masses=(reference.PROTON,) * 2, rng=0)
    assert table(1.0) == pytest.approx(0.01, rel=1e-3)
    with pytest.warns(ConvergenceWarning, match="too far apart"):
        table(0.005)


def test_summary_is_short(table):
    assert "t = 0.2, n = 4" in str(table)
    assert len(str(table).splitlines()) < 12


def test_plot_shows_the_rows(table):
    ax = table.plot(color="red", lw=2)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table.action)
    assert "bohr" in ax.get_xlabel()
    assert table.plot(ax, ratio=True) is ax
