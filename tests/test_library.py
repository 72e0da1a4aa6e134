"""The C and Fortran library, built as a user would build it."""

import ctypes
import math
import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import library
import link_formula
import manual
import mpmath
import numpy as np
import pytest
import reference
from reference import DATA
from test_link_evaluator import NAMES, links_for, table_of
from thermal_links import turned

import pcdmx

ROOT = Path(__file__).parents[1]
FROZEN = DATA / "format-2/links.dat"
needs_fortran = pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")


@pytest.fixture(scope="module")
def hydrogen_folder(tmp_path_factory):
    """With the table that the examples' first lines ask for."""
    folder = tmp_path_factory.mktemp("hydrogen")
    (line,) = re.findall(r"pcdmx (tabulate .*)", (ROOT / "examples/hydrogen.f90").read_text())
    assert line in (ROOT / "examples/hydrogen.c").read_text()
    subprocess.run([sys.executable, "-P", "-m", "pcdmx", *line.split()], cwd=folder, check=True)
    return folder


def fortran(source, folder):
    flags = (
        "-std=f2018",
        "-O2",
        "-Wall",
        "-Werror",
        "-fcheck=bounds",
        "-ffpe-trap=invalid,zero,overflow",
    )
    sources = library.INCLUDE / "pcdmx.f90", source, library.compiled()
    subprocess.run(["gfortran", *flags, *sources, "-o", "fortran"], cwd=folder, check=True)
    return folder / "fortran"


@pytest.mark.parametrize("language", ["c", pytest.param("f90", marks=needs_fortran)])
def test_example_finds_the_energy_of_hydrogen(language, hydrogen_folder):
    source = ROOT / f"examples/hydrogen.{language}"
    if language == "c":
        program = library.build(hydrogen_folder / "c", source, library.compiled())
    else:
        program = fortran(source, hydrogen_folder)
    printed = subprocess.check_output([program], cwd=hydrogen_folder, text=True)
    energy, error = map(float, re.fullmatch(r"energy +(\S+) \+- +(\S+)\n", printed).groups())
    assert error < 0.01
    assert energy == pytest.approx(-1.4114, abs=3 * error)


@needs_fortran
def test_fortran_module_passes_every_argument_on(tmp_path):
    program = fortran(Path(__file__).with_name("library_calls.f90"), tmp_path)
    table_of("hard discs").save(path := tmp_path / "discs.dat")
    done = subprocess.run([program, path], capture_output=True, text=True)
    *numbers, missing = done.stdout.splitlines()
    found = {line.split()[0]: np.array(line.split()[1:], float) for line in numbers}

    table, pole = table_of("hard discs"), (0, 0, 1)
    start, end = np.array([[(0.6, 0, 0.8), (1, 0, 0)], [(0.48, 0.64, 0.6), (0.8, 0.6, 0)]])
    ends, steps = (pole, start, pole, end), link_formula.angle(start, end)
    free = -np.log(pcdmx.free_density(steps, 0.5, radius=2))
    free_dt = library.shared().free_action(0.5, 1, 2, steps)[1]
    expected = {
        "parameters": [0.5, 0.6],
        "diagonal": [*table([1, 2]), *table([1, 2], nu=1)],
        "link": table.link(*ends)[0],
        "in_core": math.inf,
        "links": [*table.link(*ends), *table.link_dt(*ends)],
        "gradients": [*table.link(*ends), *table.link_gradient(*ends).ravel()],
        "free_link": free[0],
        "free_links": [*free, *free_dt],
        "free_action": [*free, *free_dt],
    }
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    assert missing.startswith("F cannot open missing.dat")
    assert done.returncode != 0
    assert "one entry for each input" in done.stderr


def test_joined_library_stands_alone_and_exports_only_its_header(tmp_path):
    joined = tmp_path / "pcdmx.c"
    subprocess.run([sys.executable, ROOT / "tools/join_library.py", library.SOURCE, joined])
    header = Path(shutil.copy(library.INCLUDE / "pcdmx.h", tmp_path))
    subprocess.run(["cc", "-std=c99", "-fsyntax-only", *library.STRICT, joined], check=True)
    names = subprocess.check_output(["nm", "-g", "--defined-only", library.compiled()], text=True)
    assert set(names.split()[2::3]) == set(re.findall(r"(pcdmx_\w+)\(", header.read_text()))
    fast = subprocess.run(["cc", "-Ofast", "-E", joined], capture_output=True, text=True)
    assert "-fno-fast-math" in fast.stderr


@pytest.mark.parametrize("flags", [(), ("-DPCDMX_NO_AVX", "-O0")], ids=["plain", "one lane"])
@pytest.mark.parametrize("name", NAMES)
def test_links_follow_the_formula_of_the_manual(name, flags, tmp_path):
    table_of(name).save(path := tmp_path / "p.dat")
    table, vectors = library.shared(*flags).open(path), links_for(table_of(name), 333, seed=1)
    expected = link_formula.links(path, vectors)
    np.testing.assert_allclose(table.links(vectors), expected, rtol=1e-9, atol=1e-9)
    action, gradient = table.gradients(vectors[:, :666])
    np.testing.assert_allclose(action, expected[0][:666], rtol=1e-9, atol=1e-9)
    ours = table_of(name).link_gradient(*vectors[:, :666])
    np.testing.assert_allclose(gradient, ours, rtol=1e-6, atol=1e-7)


def test_a_point_with_nan_spoils_its_own_link_alone():
    table, vectors = library.shared().open(FROZEN), links_for(table_of("format 2"), 4, seed=2)
    expected = np.array(table.links(vectors))
    for point in range(4):
        vectors[point, 3 * point, point % 3] = expected[:, 3 * point] = math.nan
    np.testing.assert_array_equal(table.links(vectors), expected)
    assert np.isnan(table.gradients(vectors)[1][::3]).all()


def legendre_sum(theta, s):
    """-ln(kernel) on the unit sphere, and its derivative in s, with all the digits that cancel."""
    with mpmath.workdps(30 + int(theta**2 / (4 * s) / 2.3)):
        x, s = mpmath.cos(theta), mpmath.mpf(s)
        previous, legendre, total, energy = 0, 1, 0, 0
        for k in range(int(math.sqrt(2.4 * mpmath.mp.dps / s)) + 2):
            term = (2 * k + 1) * legendre * mpmath.exp(-s * k * (k + 1))
            total, energy = total + term, energy + k * (k + 1) * term
            previous, legendre = legendre, ((2 * k + 1) * x * legendre - k * previous) / (k + 1)
        return float(-mpmath.log(total / (4 * mpmath.pi))), float(energy / total)


@pytest.mark.parametrize("s", [0.004, 0.05, 0.2499, 0.2501, 3])
def test_free_action_is_the_sum_over_harmonics(s):
    mass, radius, theta = 3, 2, [0, 1e-5, 0.3, 1.5, 2.5, 3.1, math.pi - 1e-4, math.pi]
    action, action_ds = np.transpose([legendre_sum(angle, s) for angle in theta])
    found = library.shared().free_action(2 * mass * radius**2 * s, mass, radius, theta)
    expected = action + 2 * math.log(radius), action_ds / (2 * mass * radius**2)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-11)


def test_free_action_of_a_heavy_particle_meets_the_plane():
    t, mass, radius, d = 0.1, reference.PROTON, 1e5, np.array([0, 0.01, 0.1])
    expected = math.log(2 * math.pi * t / mass) + mass * d**2 / (2 * t)
    found = library.shared().free_action(t, mass, radius, d / radius)
    np.testing.assert_allclose(found, [expected, 1 / t - mass * d**2 / (2 * t * t)], rtol=1e-10)


@pytest.mark.parametrize("masses", [(1, 3), (reference.PROTON, 0.2)])
def test_free_links_are_those_of_each_particle(masses, tmp_path):
    t, radius, theta = 0.3, 1.5, np.r_[np.linspace(0, math.pi, 100), 1e-6, 0.01]
    pcdmx.tabulate(t, 1, radius=radius, masses=masses, theta=[1]).save(path := tmp_path / "p.dat")
    start = np.tile([0.6, 0, 0.8], (len(theta), 1))
    end = turned(start, theta, np.random.default_rng(3))
    for particle, mass in enumerate(masses, 1):
        found = library.shared().open(path).free_links(particle, start, end)
        expected = library.shared().free_action(t, mass, radius, theta)
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def test_a_call_that_cannot_be_answered_gives_nan_and_a_reason():
    c, r = library.shared(), np.array([[0, 0, 1]])
    links, diagonal = c.open(FROZEN), c.open(DATA / "format-1/exact.dat")
    closed = library.OpenTable(c.c, ctypes.c_void_p())
    for call, reason in [
        (lambda: diagonal.links([r, r, r, r]), "--off-diagonal"),
        (lambda: diagonal.gradients([r, r, r, r]), "--off-diagonal"),
        (lambda: closed.links([r, r, r, r]), "not open"),
        (lambda: links.diagonal([-1]), "outside"),
        (lambda: closed.diagonal([1]), "not open"),
        (lambda: links.diagonal([math.nan]), "outside"),
        (lambda: links.free_links(1, r, r), "particle 1 is fixed"),
        (lambda: links.free_links(0, r, r), "1 and 2"),
        (lambda: c.free_action(0, 1, 1, [1]), "t=0"),
        (lambda: c.free_action(1, 1, 1, [4]), "outside"),
        (lambda: [links["beta"]], "no parameter 'beta'"),
    ]:
        assert all(np.isnan(values).all() for values in call())
        assert reason in c.error


def test_each_thread_has_its_own_error():
    c = library.shared()
    c.free_action(-1, 1, 1, [1])
    thread = threading.Thread(target=c.free_action, args=(-2, 1, 1, [1]))
    thread.start()
    thread.join()
    assert "t=-1" in c.error


def test_numba_calls_the_library_as_the_manual_shows(folder, monkeypatch, capsys):
    pytest.importorskip("numba")
    code = manual.blocks(ROOT / "docs/library.md", "python")
    shutil.copy(library.shared().path, folder / "libpcdmx.so")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: None)  # the library is built already
    exec(code, {})
    assert capsys.readouterr().out == "True\n"


def test_command_prints_the_folder(tmp_path):
    line = [sys.executable, "-P", "-m", "pcdmx", "include"]
    folder = subprocess.check_output(line, cwd=tmp_path, text=True).strip()
    assert {"pcdmx.h", "pcdmx.c", "pcdmx.f90"} <= set(os.listdir(folder))


def test_ring_summed_over_a_grid_has_the_energy_of_hydrogen(hydrogen_folder):
    """The examples' ring of four beads, with no noise: a matrix for each order in the azimuth."""
    table = library.shared().open(hydrogen_folder / "hydrogen.dat")
    x, weights = np.polynomial.legendre.leggauss(48)
    theta, turns = math.pi / 2 * (x + 1), 64
    start, end, phi = np.meshgrid(theta, theta, 2 * math.pi * np.arange(turns) / turns)
    r = np.stack([np.sin(start), 0 * start, np.cos(start)], -1).reshape(-1, 3)
    rp = np.stack([np.sin(end) * np.cos(phi), np.sin(end) * np.sin(phi), np.cos(end)], -1)
    rp, pole = rp.reshape(-1, 3), np.broadcast_to([0, 0, 1], r.shape)
    both = np.add(table.links([pole, r, pole, rp]), table.free_links(2, r, rp))
    action, action_dt = both.reshape(2, *phi.shape)
    density = np.exp(-action) * (math.pi**2 / turns * weights * np.sin(theta))[:, None]
    link, marked = (np.fft.fft(f).real.transpose(2, 0, 1) for f in (density, density * action_dt))
    others = np.linalg.matrix_power(link, 3)
    energy = np.einsum("mij,mji->", marked, others) / np.einsum("mij,mji->", link, others)
    assert energy == pytest.approx(-1.411427, abs=1e-4)
