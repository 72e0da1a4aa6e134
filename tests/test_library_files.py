"""What the C library reads, and what it refuses."""

import functools
import gzip
import math
import os
import re
import subprocess
from pathlib import Path

import library
import numpy as np
import pytest
from reference import DATA
from test_link_evaluator import links_for, table_of

import pcdmx

RELEASED = ["format-1/exact.dat", "format-1/sampled.dat", "format-2/links.dat", "format-3/core.dat"]
SAMPLED = {"n": 2, "delta": 0.2, "tol": 0.03, "rng": 1}
FIXED = {"t": 0.5, "n": math.inf, "masses": (math.inf, 1)}
DIAGONALS = {
    "exact": {"t": 0.5, "n": math.inf, "charges": (1, -1), "radius": 2},
    "log-tan": {"t": 0.5, "n": math.inf, "potential": "log-tan"},
    "function": {"t": 0.5, "n": math.inf, "potential": lambda d: np.cos(3 * d)},
    "step": {**FIXED, "potential": lambda d: np.where(d < 1, 3.0, 0), "tol": 1e-2},
    "barrier": {**FIXED, "potential": lambda d: d**-12, "tol": 1e-2},
    "core": {**FIXED, "core": 0.5},
    "three rows": {"t": 0.5, "n": math.inf, "theta": [2, 1, 1.5, 1]},
    "primitive": {"t": 0.5, "n": 1, "potential": "log-sin"},
    "sampled": {"t": 0.2, "potential": "chord", **SAMPLED},
    "sampled core": {"t": 0.2, "charges": (1, -1), "core": 0.5, **SAMPLED},
    "chart": {"t": 0.2, "model": "chart", **SAMPLED},
}
SANITIZED = "-O0", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
pytestmark = pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The path of a released file, or of a new table."""

    @functools.cache
    def path_of(name):
        if name in RELEASED:
            return DATA / name
        table = pcdmx.tabulate(**DIAGONALS[name]) if name in DIAGONALS else table_of(name)
        table.save(path := tmp_path_factory.mktemp("table") / "p.dat")
        return path

    return path_of


def values(table):
    vectors = links_for(table_of("format 2"), 10, seed=1)
    return np.r_[np.ravel(table.diagonal(np.linspace(0, 3, 40))), np.ravel(table.links(vectors))]


@pytest.mark.parametrize("name", [*RELEASED, *DIAGONALS])
def test_diagonal_is_that_of_python(name, saved):
    table, opened = pcdmx.load(saved(name)), library.shared().open(saved(name))
    p = table.parameters
    d = np.r_[table.distance, np.linspace(table.distance.min(), table.distance.max(), 500)]
    action, action_dt, slope = opened.diagonal(d)
    np.testing.assert_allclose(action, table(d), rtol=1e-11, atol=1e-11)
    finite = np.isfinite(action)
    assert name != "barrier" or np.isinf(table.action[1:]).any()
    np.testing.assert_allclose(slope[finite], table(d, nu=1)[finite], rtol=1e-8, atol=1e-8)
    rows = slice(len(table.theta))
    expected = math.nan if table.action_dt is None else table.action_dt[finite[rows]]
    np.testing.assert_allclose(action_dt[rows][finite[rows]], expected, rtol=0, atol=1e-11)
    names = "t", "n", "radius", "mass1", "mass2", "charge1", "charge2", "core"
    expected = [p["t"], p["n"], p["radius"], *p["masses"], *p["charges"], p["core"] or 0]
    assert [opened[name] for name in names] == expected
    assert (opened.problems == "") == table.converged


def test_diagonal_between_the_rows_is_the_exact_action(saved):
    theta = np.random.default_rng(1).uniform(0, math.pi, 20)
    exact = pcdmx.tabulate(**DIAGONALS["exact"], theta=theta, tol=1e-8)
    action, action_dt, _ = library.shared().open(saved("exact")).diagonal(exact.distance)
    np.testing.assert_allclose([action, action_dt], [exact.action, exact.action_dt], atol=1e-5)


def test_released_links_keep_their_values():
    points = np.array([(0.2, 0), (0.9, 0.3), (0.2, 0), (1.1, 0.1)]).T[..., None]
    sine, cosine = np.sin(points), np.cos(points)
    vectors = np.stack([sine[0] * cosine[1], sine[0] * sine[1], cosine[0]], axis=-1)
    found = library.shared().open(DATA / "format-2/links.dat").links(vectors)
    assert np.ravel(found) == pytest.approx([-0.7534350154649945, -1.923138912170389], abs=1e-12)


@pytest.mark.parametrize("name", ["format-1/exact.h5", "format-2/links.h5", "format-3/core.h5"])
def test_released_hdf5_opens_once_python_has_saved_it_as_text(name, tmp_path):
    c = library.shared()
    with pytest.raises(ValueError, match="HDF5; load it in Python"):
        c.open(DATA / name)
    pcdmx.load(DATA / name).save(path := tmp_path / "p.dat")
    expected = values(c.open((DATA / name).with_suffix(".dat")))
    np.testing.assert_array_equal(values(c.open(path)), expected)


def test_table_of_the_published_program_opens_once_converted(tmp_path):
    with pytest.raises(ValueError, match="pcdmx.load and save convert it"):
        library.shared().open(DATA / "format-1/table-ong-1.dat")
    (table := pcdmx.load(DATA / "format-1/table-ong-1.dat")).save(path := tmp_path / "p.dat")
    opened = library.shared().open(path)
    np.testing.assert_allclose(opened.diagonal(table.distance)[0], table.action)
    assert table.problems[0][:20] in opened.problems


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.rstrip().replace(" ", "\t").encode(),
        lambda text: re.sub(r"(\d)e([-+])", r"\1D\2", text).encode(),
        lambda text: ("Table 1\n" + text.replace("\n", "\n\n# run = 3, café\n", 1)).encode(),
    ],
    ids=["Windows", "old Mac", "UTF-16", "tabs", "Fortran", "notes"],
)
@pytest.mark.parametrize("name", ["format-2/links.dat", "hard discs"])
def test_harmless_changes_change_nothing(name, rewrite, saved):
    c, path = library.shared(), saved(name)
    np.testing.assert_array_equal(values(c.open(rewrite(path.read_text()))), values(c.open(path)))


def with_cell(row, column, change):
    def edit(text):
        lines = text.splitlines()
        index = [i for i, line in enumerate(lines) if not line.startswith("#")][row]
        cells = lines[index].split()
        cells[column] = change(cells[column])
        return "\n".join([*lines[:index], " ".join(cells), *lines[index + 1 :]])

    return edit


def scaled(factor):
    return lambda cell: repr(float(cell) * factor)


def replaced(pattern, new):
    return lambda text: re.sub(pattern, new, text, count=1)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[:-2000], "truncated"),
        (lambda text: text + text, "more data follow its end"),
        (lambda text: text[:3000] + "\0" * 512 + text[3512:], "byte 3001 is zero"),
        (lambda text: re.sub(r"(\.\d{6})\d+", r"\1", text), "rounded"),
        (lambda text: text.replace(".", ","), "decimal commas"),
        (replaced(r"format \d", "format 4"), "upgrade pcdmx"),
        (replaced(r"format \d", "format 1"), "altered"),
        (replaced("# t = ", "# t = 1"), "altered|edited"),
        (replaced("# t = ", "# t = 1\n# t = "), "gives t again"),
        (replaced("# radius = ", "# radius = 1"), "altered|edited"),
        (replaced("# radius.*", ""), "lacks radius"),
        (replaced(r"Infinity, 1.0\]", "Infinity, 1.001]"), "altered|edited"),
        (replaced(r"-1.0\]", "1.0]"), "altered|edited"),
        (replaced("geodesic", "chord"), "altered|edited"),
        (replaced("core = null", "core = 0.1"), "altered|edited"),
        (replaced("action error", "error action"), "altered"),
        (replaced(r"\n *\d.*", ""), r"rows, not \d"),
        (with_cell(9, 0, scaled(1 + 1e-9)), "altered|'theta'"),
        (with_cell(9, 2, scaled(1 + 1e-9)), "row 10 the action|'action'"),
        (with_cell(0, 2, scaled(1.001)), "first row|'action'"),
        (with_cell(9, 6, scaled(1.1)), "action_dt"),
        (with_cell(9, 2, lambda cell: "1.2.3"), "'1.2.3' is not a number"),
        (with_cell(9, 2, lambda cell: ""), "6 values, not 7"),
        (replaced(r"(link_series: .*\n#\s*-?)", r"\g<1>1"), "checksum"),
        (replaced(r"link_series: shape ", "link_series: shape 99999999999"), "shape"),
        (replaced(r"# array link_limits.*\n.*\n", ""), "link_limits is missing|in its place"),
    ],
)
@pytest.mark.parametrize("name", ["format-2/links.dat", "hydrogen"])
def test_damage_is_refused_with_its_cause(name, edit, cause, saved):
    with pytest.raises(ValueError, match=cause):
        library.shared().open(edit(saved(name).read_text()).encode())


def test_a_new_table_needs_its_checksums(saved):
    text = saved("exact").read_text()
    assert library.shared().open(text.encode())["t"] == 0.5
    with pytest.raises(ValueError, match="lacks crc32"):
        library.shared().open(re.sub("# crc32.*", "", text).encode())


def test_what_is_no_table_is_named(tmp_path):
    pcdmx.tabulate(0.2, 1, potential=np.cos).save(tmp_path / "function.dat")
    for source, cause in [
        (tmp_path / "missing.dat", "cannot open .*missing.dat: No such file"),
        (tmp_path, "directory"),
        (tmp_path / "function.dat", "tabulate with n=inf"),
        (DATA / "format-2/run.dat", "holds a simulation"),
        (DATA / "format-1/bridge.npz", "checkpoint"),
        (DATA / "format-1/table.pickle", "pickle"),
        (gzip.compress(b"table"), "gzip"),
    ]:
        with pytest.raises(ValueError, match=cause):
            library.shared().open(source)


def test_every_truncation_is_refused():
    text = (DATA / "format-1/sampled.dat").read_bytes().rstrip()
    for size in range(len(text)):
        with pytest.raises(ValueError, match="truncated|damaged"):
            library.shared().open(text[:size])


def test_fuzzing_under_the_sanitizers(saved, tmp_path):
    """FUZZ_COPIES sets the copies of each table. `make sanitize` asks for many more."""
    source, copies = Path(__file__).with_name("fuzz_library.c"), os.getenv("FUZZ_COPIES", "100")
    program = library.build(tmp_path / "fuzz", *SANITIZED, source)
    new = ["hard discs", "three rows", "sampled core"]
    for mode, names in ("damaged", new), ("forged", new + RELEASED):
        counts = []
        for name in names:
            line = [program, saved(name), "1", copies, mode]
            done = subprocess.run(line, capture_output=True, errors="replace", env={})
            assert done.returncode == 0, done.stderr
            counts.append(re.fullmatch(r"(\d+) opened, (\d+) refused\n", done.stdout).groups())
        assert np.array(counts, int).sum(axis=0).all()
