import codecs
import dataclasses
import math
import re
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from reference import DATA

from pcdmx import _formats, load, tabulate

FROZEN = DATA / "format-1"
SAMPLES = {
    "exact": {"t": 0.5, "n": math.inf, "masses": (math.inf, 1), "charges": (1, -1)},
    "sampled": {"t": 0.2, "n": 3, "theta": [0, 0.05, 1, 0.5], "core": 0.1, "rng": 2**70},
}
EDITS = {
    "utf-8 mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "blank lines": lambda text: text.replace("\n", " \n\n").encode(),
    "title": lambda text: f"R\u00e9sultats, run 3\n{text}".encode("cp1252"),
    "no last newline": lambda text: text.rstrip().encode(),
}


def contents(table):
    members = dataclasses.asdict(table) | {"parameters": dict(table.parameters)}
    return {
        k: (v.dtype, v.tobytes()) if isinstance(v, np.ndarray) else v for k, v in members.items()
    }


def loaded(content, folder, name="TABLE.DAT"):
    (folder / name).write_bytes(content)
    return load(folder / name)


@pytest.mark.parametrize("suffix", [".dat", ".h5", ".H5"])
@pytest.mark.parametrize("name", SAMPLES)
def test_every_bit_comes_back(name, suffix, tmp_path):
    table = dataclasses.replace(tabulate(**SAMPLES[name]), problems=('a "quoted"\nproblem',))
    table.save(tmp_path / f"p{suffix}")
    assert contents(load(tmp_path / f"p{suffix}")) == contents(table)


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
def test_table_of_a_function_comes_back_with_the_functions_name(suffix, tmp_path):
    table = tabulate(1, math.inf, potential=np.cos)
    table.save(tmp_path / f"p{suffix}")
    again = load(tmp_path / f"p{suffix}")
    assert again.parameters["potential"] == "<function cos>"
    assert again(0.123) == table(0.123)


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
@pytest.mark.parametrize("name", SAMPLES)
def test_frozen_samples_of_format_1_open_whole(name, suffix):
    table = load(FROZEN / f"{name}{suffix}")
    columns = [c for c in (getattr(table, key) for key in _formats.COLUMNS) if c is not None]
    np.testing.assert_array_equal(np.transpose(columns), np.loadtxt(FROZEN / f"{name}.dat"))
    for key, value in SAMPLES[name].items():
        np.testing.assert_array_equal(table.parameters[key], value)
    assert table(1.0) == pytest.approx(tabulate(**SAMPLES[name])(1.0), abs=1e-3)


def test_hdf5_writer_describes_the_table_to_other_codes(tmp_path):
    table = load(FROZEN / "exact.dat")
    table.save(tmp_path / "p.h5")
    with h5py.File(tmp_path / "p.h5") as file, h5py.File(FROZEN / "exact.h5") as released:
        assert (file.attrs["format"], file.attrs["format_version"]) == (b"pcdmx table", 1)
        assert (set(file), set(file.attrs)) == (set(released), set(released.attrs))
        assert (file.attrs["converged"], file.attrs["sha256"]) == (1, released.attrs["sha256"])
        for name in set(file) - {"header", "parameters"}:
            np.testing.assert_array_equal(file[name], released[name], strict=True)
            assert file[name].attrs["units"] == released[name].attrs["units"]
        np.testing.assert_equal(dict(file["parameters"].attrs), dict(released["parameters"].attrs))
        assert file["action_dt"].attrs["units"] == b"hartree"
        assert list(file["parameters"].attrs["masses"]) == [math.inf, 1]
        np.testing.assert_allclose(file["potential"][1:], -1 / file["distance"][1:])


@pytest.mark.parametrize("name", SAMPLES)
def test_text_writer_still_writes_the_released_bytes(name, tmp_path):
    load(FROZEN / f"{name}.dat").save(tmp_path / "p.dat")
    assert (tmp_path / "p.dat").read_bytes() == (FROZEN / f"{name}.dat").read_bytes()


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
def test_another_kind_of_record_comes_back_with_its_arrays(suffix, tmp_path, monkeypatch):
    kind = _formats.Kind("walk", 2, "A walk", ("species", "seen"), {}, lambda record: record)
    monkeypatch.setitem(_formats.KINDS, "walk", kind)
    parameters = {"species": [[1, -1, 2, "e"], [2, 1, 1]], "seen": {"x": 1.5}}
    arrays = {"paths": np.arange(24).reshape(2, 3, 4) / 7, "one": np.array(3.0), "no": np.ones(0)}
    columns = {"z": np.arange(3.0), "g_0-0": np.ones(3)}
    record = _formats.Record(kind, columns, parameters, ("slow",), arrays, version=2)
    _formats.write(tmp_path / f"w{suffix}", record)
    np.testing.assert_equal(vars(_formats.read(tmp_path / f"w{suffix}")), vars(record))


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", ["sampled.dat", "table-ong-1.dat"])
def test_edited_text_gives_the_same_table(name, edit, tmp_path):
    edited = EDITS[edit]((FROZEN / name).read_text())
    assert contents(loaded(edited, tmp_path)) == contents(load(FROZEN / name))


@pytest.mark.parametrize("name", ["sampled.dat", "sampled.h5", "table-ong-1.dat"])
def test_no_truncation_gives_a_table(name, tmp_path):
    whole = (FROZEN / name).read_bytes().rstrip(b"\n")
    for size in {*range(0, len(whole), 37), *range(len(whole) - 60, len(whole))}:
        with pytest.raises(ValueError, match="cannot load.*(truncated|not a number)"):
            loaded(whole[:size], tmp_path)


def test_damaged_hdf5_is_refused_or_unchanged(tmp_path):
    whole = (FROZEN / "sampled.h5").read_bytes()
    expected, refused = contents(load(FROZEN / "sampled.h5")), 0
    for place in range(3, len(whole), 41):
        damaged = bytearray(whole)
        damaged[place] ^= 0x10
        try:
            assert contents(loaded(damaged, tmp_path)) == expected
        except ValueError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format 1", "format 4", "newer.*upgrade"),
        ("# end", "# end\n1 2 3 4 5 6 7", "ambiguous"),
        ("# n = 3", "# n = 3\n# n = 4", "ambiguous.*n again"),
        ("# rows = 4", "# rows = 5", "4 rows, not 5"),
        ("0.05 ", "0,05 ", "point for decimals"),
        ("# radius = 1.0", "# radius = 2.0", "altered"),
        ("# t = 0.2", "# t = __import__('os').getpid()", "not JSON"),
        ('"geodesic"', '"os.system"', "potential='os.system' is unknown"),
    ],
)
def test_altered_text_names_the_cause(old, new, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        loaded((FROZEN / "sampled.dat").read_text().replace(old, new).encode(), tmp_path)


def link_elsewhere(file):
    del file["action"]
    file["action"] = h5py.ExternalLink(str(FROZEN / "sampled.h5"), "action")


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda file: file.attrs.modify("format_version", 4), "newer.*upgrade"),
        (lambda file: file.attrs.pop("format"), "not a pcdmx table"),
        (lambda file: file.pop("samples"), "checksum"),
        (lambda file: file["parameters"].attrs.modify("t", 0.3), "two values for t"),
        (link_elsewhere, "not a dataset of this file"),
    ],
)
def test_altered_hdf5_names_the_cause(alter, cause, tmp_path):
    path = shutil.copy(FROZEN / "sampled.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        alter(file)
    with pytest.raises(ValueError, match=cause):
        load(path)


@pytest.mark.skipif(not shutil.which("gnuplot"), reason="needs gnuplot")
def test_gnuplot_reads_a_table():
    script = f"stats '{FROZEN / 'exact.dat'}' using 2:3 nooutput; print STATS_records, STATS_min_y"
    printed = subprocess.run(["gnuplot", "-e", script], capture_output=True, text=True).stderr
    table = load(FROZEN / "exact.dat")
    assert list(map(float, printed.split())) == pytest.approx([len(table.theta), table.action[0]])
