"""Tables that hold links, in files."""

import math
import pickle
import re

import numpy as np
import pytest
from reference import DATA
from test_links import table_of, wild_links
from thermal_links import polar

import pcdmx

FROZEN = DATA / "format-2"
LINK = (0.2, 0), (0.9, 0.3), (0.2, 0), (1.1, 0.1)


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
@pytest.mark.parametrize("name", ["electrons", "long timestep", "function"])
def test_links_come_back_to_the_last_bit(name, suffix, tmp_path):
    table, ends = table_of(name), polar(wild_links(200, seed=1))
    if name == "function":
        ends[2] = ends[0]
    table.save(path := tmp_path / f"p{suffix}")
    loaded = pcdmx.load(path)
    assert np.array_equal(loaded.link(*ends), table.link(*ends))
    assert np.array_equal(loaded.link_dt(*ends), table.link_dt(*ends))
    assert (loaded.link_error, loaded.converged) == (table.link_error, True)


@pytest.mark.parametrize("name", ["links.dat", "links.h5", "links.pickle"])
def test_frozen_links_keep_their_meaning(name):
    path = FROZEN / name
    table = pickle.loads(path.read_bytes()) if name.endswith("pickle") else pcdmx.load(path)
    assert table.link(*LINK) == pytest.approx(-0.7534350154649945, abs=1e-12)
    assert table.link_dt(*LINK) == pytest.approx(-1.923138912170389, abs=1e-12)
    exact = pcdmx.action(*LINK, 0.5, math.inf, masses=(math.inf, 1), charges=(1, -1))
    assert table.link(*LINK) == pytest.approx(exact.value, abs=table.link_error)


@pytest.mark.parametrize("name", ["core.dat", "core.h5", "core.pickle"])
def test_frozen_links_with_a_core_keep_their_meaning(name):
    path = DATA / "format-3" / name
    table = pickle.loads(path.read_bytes()) if name.endswith("pickle") else pcdmx.load(path)
    assert table.link(*LINK) == pytest.approx(0.06763344939518057, abs=1e-12)
    assert table.link_dt(*LINK) == pytest.approx(0.19359755237194887, abs=1e-12)
    exact = pcdmx.action(*LINK, 0.5, math.inf, masses=(math.inf, 1), charges=(1, -1), core=0.4)
    assert table.link(*LINK) == pytest.approx(exact.value, abs=table.link_error)
    assert table.link((0, 0), (0.3, 0), (0, 0), (1, 0)) == math.inf
    assert table.parameters["version"] == "0.3.0"


def test_links_of_format_2_are_saved_again_as_they_were(tmp_path):
    old, ends = pcdmx.load(FROZEN / "links.dat"), wild_links(200, seed=1)
    ends[2] = ends[0]
    old.save(tmp_path / "again.dat")
    assert np.array_equal(pcdmx.load(tmp_path / "again.dat").link(*ends), old.link(*ends))


def test_only_a_table_with_links_takes_a_later_format(tmp_path):
    table_of("hydrogen").save(tmp_path / "links.dat")
    assert (tmp_path / "links.dat").read_text().startswith("# pcdmx table, format 3\n")
    pcdmx.tabulate(2, math.inf).save(tmp_path / "diagonal.dat")
    text = (tmp_path / "diagonal.dat").read_text()
    assert text.startswith("# pcdmx table, format 1\n")
    assert "off_diagonal" not in text
    assert (FROZEN / "links.dat").read_text().startswith("# pcdmx table, format 2\n")
    assert np.loadtxt(FROZEN / "links.dat").shape[1] == 7


def rounded_arrays(text):
    columns, mark, arrays = text.partition("# array link_series")
    return columns + mark + re.sub(r"(\.\d{6})\d+", r"\1", arrays)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (rounded_arrays, "rounded or altered"),
        (lambda text: re.sub(r"(link_error: shape\n#).*", r"\1 1e-9", text), "rounded or altered"),
        (lambda text: re.sub(r"# array link_limits.*\n.*\n", "", text), "link_limits is missing"),
        (lambda text: re.sub(r"(?s)# array.*# end", "# end", text), "is missing"),
        (lambda text: text.replace("Infinity, 1.0]", "Infinity, 1.001]"), "masses were altered"),
        (lambda text: text.replace("format 2", "format 1"), "goes with format 2"),
        (lambda text: text.replace("format 2", "format 3"), "link_floor is missing"),
        (lambda text: text.replace("format 2", "format 4"), "upgrade pcdmx"),
        (lambda text: text[:-2000], "truncated"),
    ],
)
def test_altered_links_are_refused(edit, cause, tmp_path):
    (path := tmp_path / "p.dat").write_text(edit((FROZEN / "links.dat").read_text()))
    with pytest.raises(ValueError, match=cause):
        pcdmx.load(path)
