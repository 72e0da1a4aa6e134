import math
import pickle
import shutil

import numpy as np
import pytest
import reference

from pcdmx import ConvergenceWarning, tabulate
from pcdmx._results import plots, terminal
from pcdmx._support.digits import with_error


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


@pytest.mark.parametrize("name", ["_run", "a$b", r"$\bad$", "_$x$"])
def test_users_name_stays_text_in_a_legend(name, table):
    ax = table.plot(plots.figure().add_subplot(), label=plots.literal(name))
    ax.figure.draw_without_rendering()
    shown = ax.get_legend().get_texts()[0].get_text()
    assert shown.removeprefix("${}$").replace(r"\$", "$") == name


def test_pgf_without_tex_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(ValueError, match="needs TeX"):
        plots.check_picture_path(tmp_path / "p.pgf")


def test_whole_table_fits_a_terminal(table):
    lines = terminal.whole_table(table).splitlines()
    assert max(map(len, lines)) <= 80
    printed = [float(line.split()[1].partition("(")[0]) for line in lines[3:-1]]
    assert np.all(np.abs(printed - table.action) <= table.error)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.6208137, 7.7e-5, "0.62081(8)"),
        (1.186474864, 1.1e-7, "1.18647486(11)"),
        (-5.462, 0.0096, "-5.462(10)"),
        (3.2149e-9, 4e-11, "3.21(4)e-09"),
        (123456.0, 400.0, "1.235(4)e+05"),
        (-1e-5, 0.05, "0.00(5)"),
        (1 / 3, 1e-30, "0.333333333333333(1)"),
        (0.4, 0.0, "0.4"),
        (3.84, math.nan, "3.84(?)"),
        (math.inf, 0.0, "inf"),
    ],
)
def test_digits_match_the_error(value, error, text):
    assert with_error(value, error) == text
