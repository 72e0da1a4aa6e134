import csv
import io
import math
import re

import numpy as np
import pytest
from reference import DATA

from pcdmx import ConvergenceWarning, load, tabulate

EDITED, FROZEN = DATA / "edited", DATA / "format-1"
CLEAN = (EDITED / "note.dat").read_text().replace("# note = run on the cluster\n", "")


@pytest.fixture
def loaded(tmp_path):
    def from_text(text):
        (tmp_path / "p.dat").write_text(text)
        return load(tmp_path / "p.dat")

    return from_text


def same(a, b):
    np.testing.assert_equal(
        vars(a) | {"parameters": dict(a.parameters)}, vars(b) | {"parameters": dict(b.parameters)}
    )


def with_numbers(text, pattern):
    def row(match):
        return " ".join(pattern % float(word) for word in match[0].split())

    return re.sub(r"(?m)^[^#\n].*$", row, text)


@pytest.mark.parametrize("name", ["quoted", "csv", "savetxt", "note"])
def test_resaved_files_load_as_the_clean_table(name, loaded):
    same(load(EDITED / f"{name}.dat"), loaded(CLEAN))


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("comment_split_at", ["\n", ",", " "])
@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", "."), (";", ","), ("\t", ".")])
def test_spreadsheets_give_the_clean_table(separator, point, comment_split_at, quoting, loaded):
    split_at = separator if comment_split_at == "," else comment_split_at
    rows = [
        line.split(split_at) if line[0] == "#" else line.replace(".", point).split()
        for line in CLEAN.splitlines()
    ]
    writer = csv.writer(output := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows(row + [""] * (7 - len(row)) for row in rows)
    same(loaded(output.getvalue()), loaded(CLEAN))


def test_a_note_is_no_parameter(loaded):
    same(
        loaded(CLEAN.replace("# t =", "checked, twice\n# run = 3\n# run = 4\n# t =")), loaded(CLEAN)
    )


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("exact", "t = 0.5", "t = 0.5001"),
        ("exact", "n = Infinity", "n = 4"),
        ("exact", "[1.0, -1.0]", "[2.0, -1.0]"),
        ("exact", "[Infinity, 1.0]", "[1.0, 1.0]"),
        ("exact", "geodesic", "chord"),
        ("exact", "core = null", "core = 0.1"),
        ("exact", "delta = null", "delta = 0.03"),
        ("exact", '"sphere"', '"chart"'),
        ("sampled", "core = 0.1", "core = null"),
        ("sampled", "n = 3", "n = 1"),
        ("sampled", "n = 3", "n = Infinity"),
        ("sampled", "1.0, 0.5]", "1.0, 0.7]"),
        ("sampled", '"bridge"', '"spectral"'),
        ("table-ong-1", "=ong", "=one"),
    ],
)
def test_header_that_contradicts_its_columns_is_refused(name, old, new, loaded):
    with pytest.raises(ValueError, match="header contradicts its columns"):
        loaded((FROZEN / f"{name}.dat").read_text().replace(old, new))


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (EDITED / "edited-t.dat", "header contradicts its columns.*t=0.4"),
        (EDITED / "legacy-rounded.dat", "rounded to fewer"),
        (FROZEN / "bridge.npz", "checkpoint"),
        (FROZEN / "table.pickle", "pickle"),
    ],
)
def test_refusal_names_the_true_cause(path, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        load(path)
    assert "truncated" not in str(refusal.value)


def test_commas_may_all_have_become_separators(loaded):
    for separator in ";\t":
        text = (EDITED / "csv.dat").read_text().replace(",", separator)
        same(loaded(text), loaded(CLEAN))


def test_spreadsheets_failed_cell_is_named(loaded):
    with pytest.raises(ValueError, match="line 23 has a spreadsheet's #NAME"):
        loaded(CLEAN.replace("0.6 0.6", "#NAME? 0.6"))


def test_changed_digit_is_noticed(loaded):
    with pytest.raises(ValueError, match="row 2 the action is not"):
        loaded(CLEAN.replace("0.361164", "0.361165"))


def test_rounded_file_has_errors_that_cover_the_rounding(tmp_path):
    table = load(EDITED / "rounded.dat")
    d = np.linspace(0, math.pi, 200)
    truth = tabulate(0.2, math.inf)
    assert not table.converged
    assert np.all(np.abs(table.action - truth(table.distance)) <= table.error)
    assert 0.005 <= table.error.min() <= table.error.max() < 0.2
    with pytest.warns(ConvergenceWarning):
        assert np.all(np.abs(table(d) - truth(d)) <= table.error_at(d))
    table.save(tmp_path / "again.dat")
    np.testing.assert_array_equal(load(tmp_path / "again.dat").error, table.error)


@pytest.mark.parametrize("pattern", ["%.3f", "%.6f", "%.4g", "%.6e", "%.10g", "%.15g"])
@pytest.mark.parametrize("name", ["exact", "sampled"])
def test_any_rounding_is_covered(name, pattern, loaded):
    whole = load(FROZEN / f"{name}.dat")
    table = loaded(with_numbers((FROZEN / f"{name}.dat").read_text(), pattern))
    finite = np.isfinite(whole.action)
    miss = np.abs(table.action[finite] - whole(table.distance[finite]))
    assert np.all(miss + 0.998 * whole.error[finite] <= table.error[finite])
    assert not table.converged or table.error.max() <= whole.parameters["tol"]
    assert table.converged or pattern not in ("%.10g", "%.15g")


@pytest.mark.parametrize(
    "system",
    [
        {"n": 1},
        {"n": 4, "charges": (0, 1)},
        {"n": 3, "charges": (0, 1), "model": "listing", "samples": 2048},
        {"n": 3, "charges": (0, 1), "masses": (1e4, 1e4), "core": 0.1},
    ],
)
def test_numbers_that_are_short_by_nature_are_not_taken_as_rounded(system, tmp_path):
    table = tabulate(0.2, theta=[0.5, 1, 2], rng=0, **system)
    table.save(tmp_path / "p.dat")
    same(load(tmp_path / "p.dat"), table)


def test_action_that_was_rounded_to_zero_is_covered(loaded, tmp_path):
    table = tabulate(0.2, 4, theta=[0.5, 1, 2], charges=(1e-4, 1), tol=1e-8, rng=0)
    table.save(tmp_path / "whole.dat")
    rounded = loaded(with_numbers((tmp_path / "whole.dat").read_text(), "%.3f"))
    assert not rounded.action.any()
    assert np.all(table.action <= rounded.error)
    assert not rounded.converged


def through_pandas(text, separator, gap=""):
    def row(match):
        return separator.join(gap if word == "nan" else word for word in match[0].split())

    return re.sub(r"(?m)^[^#\n].*$", row, text)


def test_table_with_a_core_loads_after_pandas():
    table = load(EDITED / "pandas.dat")
    np.testing.assert_array_equal(table.ratio[:3], [math.nan, math.inf, 4.267515630243791])
    assert table.action_dt[0] == 0
    assert table.converged


@pytest.mark.parametrize("gap", ["", '""', "NA"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_empty_cells_are_nan_wherever_they_stand(separator, gap, loaded, tmp_path):
    tabulate(0.2, 1, theta=[0, 0.4, 1], core=0.5).save(tmp_path / "core.dat")
    tabulate(0.2, math.inf, theta=[1, 2], charges=(0, 1)).save(tmp_path / "free.dat")
    with pytest.warns(ConvergenceWarning):
        tabulate(0.2, math.inf, theta=[1, 2], max_seconds=1e-9).save(tmp_path / "late.dat")
    for name in ("core", "free", "late"):
        text = (tmp_path / f"{name}.dat").read_text()
        assert " nan" in text
        same(loaded(through_pandas(text, separator, gap)), loaded(text))


@pytest.mark.parametrize(
    ("cell", "name"),
    [("6.645810096122255e-08", "error"), ("0.8280899160792368", "action_dt")],
)
def test_number_that_was_deleted_is_not_taken_for_nan(cell, name, loaded):
    with pytest.raises(ValueError, match=f"line 25, {name} is empty"):
        loaded((EDITED / "pandas.dat").read_text().replace(cell, ""))
