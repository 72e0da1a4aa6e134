"""A Simulation in a file, and its paths in a picture."""

import csv
import dataclasses
import io
import math
import pickle
import re
import shutil
import warnings
from collections.abc import Mapping

import h5py
import numpy as np
import pytest
from reference import DATA

import pcdmx
from pcdmx import Species, load

OLD = (DATA / "format-1" / "simulation.txt").read_text()
NEW = (DATA / "format-2" / "run.dat").read_text()


def bits(value):
    """Anything in a result, as something that is equal only if every bit and type is."""
    if isinstance(value, pcdmx.Simulation | pcdmx.Table):
        return {field.name: bits(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: bits(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(map(bits, value))
    if isinstance(value, np.ndarray):  # text does not keep the sign of a NaN
        return value.dtype, value.shape, np.where(np.isnan(value), np.nan, value).tobytes()
    return repr(value)


def simulate(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
        short = {"sweeps": 10, "warmup": 10, "chains": 8, "bins": 5, "rng": 2**70 + 1}
        return pcdmx.simulate(*arguments, **short | keywords)


@pytest.fixture
def loaded(tmp_path):
    def from_text(text):
        (tmp_path / "run.dat").write_text(text)
        return load(tmp_path / "run.dat")

    return from_text


@pytest.fixture(scope="module")
def runs():
    observe = {"z, mean/2": lambda r: r[..., 2].mean(axis=(1, 2)), "": lambda r: r[:, :, 0] ** 2}
    odd = [Species(1, 0, 2, ' a  "b"; $α, ', "fermi"), Species(2, 0, 2, "x"), (3, 0, 1, "x")]  # noqa: RUF001
    return {
        "links": simulate([(1, -1, 2, "e", "bose")], 0.2, 2, observe=observe),
        "odd names": simulate(odd, 3, 2),
        "alone": simulate([(1, 1, 1)], 1, 1, bins=1),
        "out of time": simulate([(1, 1, 2), (math.inf, 1, 1)], 1, 2, max_seconds=1e-9),
        "by pair": simulate(
            [(1, 1, 2), (1, 1, 1)],
            1,
            2,
            action="primitive",
            potential={(0, 0): "chord", (0, 1): "geodesic"},
            core=0.01,
        ),
        "centres": simulate(
            [Species(math.inf, 0, 2, positions=[(1, 2), (2, 3)]), (1, 0, 2, "", "bose")],
            1,
            2,
        ),
        "old text": load(DATA / "format-1" / "simulation.txt"),
    }


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
@pytest.mark.parametrize(
    "name", ["links", "odd names", "alone", "out of time", "by pair", "centres", "old text"]
)
def test_every_member_comes_back_to_the_last_bit(name, suffix, runs, tmp_path):
    runs[name].save(path := tmp_path / f"run{suffix}")
    assert bits(load(path)) == bits(runs[name])


def test_loaded_parameters_make_the_run_again(runs, tmp_path):
    runs["by pair"].save(tmp_path / "run.dat")
    assert bits(simulate(**load(tmp_path / "run.dat").parameters)) == bits(runs["by pair"])


def test_function_leaves_its_name(tmp_path):
    run = simulate(
        [(1, 1, 2)], 1, 2, action="primitive", potential={(0, 0): np.cos}, field={0: sum}
    )
    run.save(tmp_path / "run.h5")
    again = load(tmp_path / "run.h5")
    assert again.parameters["potential"] == {(0, 0): "<function cos>"}
    assert again.parameters["field"] == {0: "<function sum>"}
    assert again.energy == run.energy


def test_old_pickle_is_saved_with_its_names_and_tables(tmp_path):
    run = pickle.loads((DATA / "format-1" / "simulation.pickle").read_bytes())
    run.save(tmp_path / "run.dat")
    assert bits(load(tmp_path / "run.dat")) | {"parameters": 0} == bits(run) | {"parameters": 0}


def test_other_programs_find_the_numbers(runs, tmp_path):
    run = runs["links"]
    run.save(tmp_path / "run.dat")
    run.save(tmp_path / "run.h5")
    expected = [run.distance, run.correlation[0], run.correlation_error[0]]
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "run.dat").T, expected)
    with h5py.File(tmp_path / "run.h5") as file:
        np.testing.assert_array_equal(
            [file[n] for n in ("distance", "g_e-e", "error_e-e")], expected
        )
        np.testing.assert_array_equal(file["paths"], run.paths)
        assert (file["energy"][()], file["energy"].attrs["units"]) == (run.energy, b"hartree")
        assert file["parameters"].attrs["slices"] == 2


def test_text_of_format_1_loads_whole(loaded):
    run, columns = loaded(OLD), np.loadtxt(io.StringIO(OLD)).T
    assert run.species == (Species(1, -1, 2), Species(2, 1, 1))
    assert (run.energy, run.energy_error) == (0.41680833565845327, 0.0116442307655224)
    np.testing.assert_array_equal(run.distance, columns[0])
    np.testing.assert_array_equal(run.correlation, columns[1::2])
    np.testing.assert_array_equal(run.correlation_error, columns[2::2])
    assert run.converged
    assert run.parameters["action"] == "table"
    assert "0.417(12)" in str(run)


def test_log_with_the_summary_after_the_run_loads(loaded):
    assert bits(loaded(f"{OLD}{loaded(OLD)}\n")) == bits(loaded(OLD))


def test_text_of_format_1_that_measured_nothing_loads(loaded):
    run = loaded(re.sub(r"(?m)^( +\S+) .*", r"\1 nan inf nan inf", OLD))
    assert np.isnan(run.correlation).all()
    assert np.isposinf(run.correlation_error).all()


def test_files_of_format_2_load_whole(loaded):
    run = loaded(NEW)
    assert bits(load(DATA / "format-2" / "run.h5")) == bits(run)
    assert run.species == (Species(1, -1, 3, "e", "fermi"), Species(2, 0, 1, "n"))
    assert f"# energy = {run.energy!r}\n" in NEW
    assert f"# sign = {run.sign!r}\n" in NEW
    np.testing.assert_array_equal(run.correlation, np.loadtxt(io.StringIO(NEW)).T[1::2])
    np.testing.assert_allclose(np.linalg.norm(run.paths, axis=-1), np.ones((8, 4, 2)))
    assert np.isnan(run.condensate_fraction).tolist() == [True, True]
    assert (run.one_body.shape, dict(run.diagnostics)) == ((2, len(run.distance)), {})
    assert run.observed["height"][0].shape == (4,)
    assert run.tables[0].link_error < 0.01


@pytest.mark.parametrize("text", [OLD, NEW], ids=["format 1", "format 2"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("split_at", ["\n", ",", " "])
@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", ","), ("\t", ".")])
def test_spreadsheets_give_the_clean_run(separator, point, split_at, quoting, text, loaded):
    split_at = separator if split_at == "," else split_at
    rows = [
        re.split(f"{split_at}+", line) if line[0] == "#" else line.replace(".", point).split()
        for line in text.splitlines()
    ]
    writer = csv.writer(output := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows(row + [""] * (7 - len(row)) for row in rows)
    assert bits(loaded(output.getvalue())) == bits(loaded(text))


def rounded(text, pattern, lines=r"^[^#\n].*$"):
    def each(line):
        return re.sub(r"-?\d+\.\d+(e-?\d+)?", lambda word: pattern % float(word[0]), line[0])

    return re.sub(lines, each, text, flags=re.M)


@pytest.mark.parametrize("pattern", ["%.1f", "%.3g", "%.6e", "%.15g"])
def test_rounded_columns_lose_nothing_or_have_errors_that_cover_it(pattern, loaded):
    assert bits(loaded(rounded(NEW, pattern))) == bits(loaded(NEW))
    clean, run = loaded(OLD), loaded(rounded(OLD, pattern))
    moved = abs(run.correlation - clean.correlation)
    assert np.all(run.correlation_error >= 0.999 * (clean.correlation_error + moved))
    assert run.converged == (pattern in ("%.6e", "%.15g"))


def test_rounded_arrays_load_only_if_that_does_no_harm(loaded):
    arrays = r"^#  .*$"
    nearly = loaded(rounded(NEW, "%.15g", arrays))
    np.testing.assert_allclose(nearly.paths, loaded(NEW).paths, rtol=1e-14)
    with pytest.raises(ValueError, match="rounded"):
        loaded(rounded(NEW, "%.4g", arrays))


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (NEW, r"# t = 0.2", "# t = 0.3", "'header' does not match"),
        (NEW, r'"fermi"', '"bose"', "'header' does not match"),
        (NEW, r"# energy = ", "# energy = 1", "'energy' does not match"),
        (NEW, r"# sign = .*\n", "", "'sign' is missing"),
        (NEW, r"# sign = .*", "# sign = high", "sign='high'"),
        (NEW, r"# tables = .*\n", "", "tables is missing"),
        (NEW, r"(# array paths.*\n)(.*\n)(.*\n)", r"\1\3\2", "'paths' does not match"),
        (NEW, r"(# array paths.*\n).*\n", r"\1", "does not have its shape"),
        (NEW, r"# array checksums/paths.*\n.*\n", "", "'paths' has no checksum"),
        (NEW, r"(# columns.*\n +\S+ +)", r"\g<1>1", "in row 1, g_e-e should be"),
        (NEW, r"g_e-e error_e-e g_e-n", "g_e-n error_e-e g_e-e", "g_e-e should be"),
        (NEW, r"format 2", "format 4", "upgrade"),
        (NEW, r"format 2", "format 1", "format 1 has energy"),
        (OLD, r"format 1", "format 2", "missing"),
        (OLD, r"radius = 1.0", "radius = 2.0", "distance should be"),
        (OLD, r"1.0, 1\]", "1.0, 2]", "g_1-1"),
        (OLD, r"0.78233", "0.88233", "g_0-0 has the mean"),
        (OLD, r"(# columns.*\n).*\n", r"\1", "3 rows, not bins=4"),
        (OLD, r"# energy = .*\n", "", "format 1 has energy"),
        (OLD, r"t = 1.0", "t = -1.0", "t=-1"),
    ],
    ids=lambda value: value[:28],
)
def test_altered_text_names_the_cause(text, old, new, cause, loaded):
    with pytest.raises(ValueError, match=f"cannot load.*{cause}"):
        loaded(re.sub(old, new, text, count=1))


@pytest.mark.parametrize("name", ["format-1/simulation.txt", "format-2/run.dat", "format-2/run.h5"])
def test_truncated_file_is_refused(name, tmp_path):
    whole = (DATA / name).read_bytes()
    for length in np.linspace(0, len(whole) - 2, 12).astype(int):
        (tmp_path / "run").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            load(tmp_path / "run")


def test_altered_hdf5_is_refused_and_no_link_is_followed(runs, folder):
    for name in ("altered.h5", "linked.h5", "other.h5"):
        runs["links"].save(name)
    with h5py.File("altered.h5", "r+") as file:
        file["energy"][()] *= 1 + 1e-15
    with pytest.raises(ValueError, match="checksum"):
        load("altered.h5")
    with h5py.File("linked.h5", "r+") as file:
        del file["tables"]
        file["tables"] = h5py.ExternalLink("other.h5", "tables")
    with pytest.raises(ValueError, match="not a dataset of this file"):
        load("linked.h5")


def test_each_exchange_cycle_is_one_closed_curve_in_its_own_colour():
    run = simulate([Species(100, 0, 7, "_$b$", "bose")], 0.1, 3)
    following = np.tile([2, 4, 5, 3, 1, 0, 6], (8, 1))  # (0 2 5) (1 4) (3) (6)
    near_pole = run.paths * [0.2, 0.2, 0] + [0, 0, 1]
    paths = near_pole / np.linalg.norm(near_pole, axis=-1, keepdims=True)
    ax = dataclasses.replace(run, paths=paths, permutation=following).plot_paths(chain=2)
    ax.figure.canvas.draw()
    labels = [text.get_text().partition(", ")[2] for text in ax.get_legend().get_texts()]
    assert labels == ["cycle of 3", "cycle of 2", "no exchange"]
    curves = [line for line in ax.lines if np.isfinite(line.get_xdata()).all()]
    assert len({line.get_color() for line in curves}) == 3
    for line, cycle in zip(curves, [[0, 2, 5], [1, 4], [3], [6]], strict=True):
        drawn = np.c_[line.get_xydata(), np.sqrt(1 - (line.get_xydata() ** 2).sum(axis=1))]
        np.testing.assert_array_equal(drawn[0], drawn[-1])
        beads, true = drawn[: -1 : len(drawn) // (3 * len(cycle))], paths[2, cycle].reshape(-1, 3)
        np.testing.assert_allclose(beads @ beads.T, true @ true.T, atol=1e-12)  # up to a rotation


def height(r):
    return r[..., 2]


FROZEN_CALL = {
    "species": [Species(1, 0, 2, "b", "bose"), Species(1, 0, 2, "f", "fermi")],
    **{"t": 1, "slices": 4, "field": height, "nodes": "free", "chains": 8, "bins": 6, "rng": 1},
}


def test_files_of_format_3_load_whole():
    folder = DATA / "format-3"
    run, text = load(folder / "run.h5"), (folder / "run.dat").read_text()
    assert bits(load(folder / "run.dat")) == bits(run)
    assert f"# pressure = {run.pressure!r}\n" in text
    assert (run.nodes, run.one_body.shape, run.paths.shape) == ("free", (2, 6), (8, 4, 4, 3))
    assert 0 < run.condensate_fraction[0] < 1
    assert run.diagnostics.keys() == run.traces.keys() >= {"energy", "z b"}
    pickled = pickle.loads((folder / "run.pickle").read_bytes())
    assert bits(pickled.per_chain) == bits(run.per_chain)


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_checkpoint_of_format_3_keeps_its_sweeps(tmp_path):
    checkpoint = shutil.copy(DATA / "format-3" / "run.npz", tmp_path)
    run = pcdmx.simulate(**FROZEN_CALL, sweeps=16, warmup=40, checkpoint=checkpoint)
    assert run.energy == pytest.approx(load(DATA / "format-3" / "run.h5").energy, rel=1e-9)
