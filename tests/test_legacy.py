"""Parity with the published program: recorded, live, and through our own Fortran."""

import contextlib
import io
import json
import math
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, case

import legacy_fortran
import pcdmx
from legacy_fortran import PUBLISHED, REFERENCE, adapt
from pcdmx import ConvergenceWarning, _native, tabulate
from pcdmx._cli import main
from pcdmx._legacy import sampler
from pcdmx._physics.system import System

RECORDED = json.loads((DATA / "published.json").read_text())
LOOPS, RUNS = RECORDED["loops"], RECORDED["runs"]
needs_listing = pytest.mark.skipif(
    PUBLISHED is None and not os.environ.get("PCDMX_REQUIRE_LISTING"),
    reason="set LISTING to the published program",
)
ORACLES = [
    pytest.param(REFERENCE, id="ours"),
    pytest.param(PUBLISHED, id="published", marks=needs_listing),
]


def legacy(**arguments):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        table = tabulate(**arguments, method="legacy")
    return table.action, table.samples


def assert_same(found, action, counts, tol=1e-10):
    np.testing.assert_array_equal(found[1], counts)
    np.testing.assert_allclose(found[0], action, rtol=0, atol=tol)


@pytest.mark.parametrize("loop", LOOPS)
def test_recorded_outputs_are_met_on_any_threads(loop, level):
    for threads in (1, 3):
        assert_same(legacy(**loop["arguments"], threads=threads), loop["action"], loop["counts"])


@pytest.mark.parametrize("oracle", ORACLES)
def test_oracles_meet_the_recorded_outputs(oracle):
    for loop in LOOPS:
        assert_same(legacy_fortran.run(oracle, **loop["arguments"]), loop["action"], loop["counts"])


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("seed", range(12))
def test_random_systems_match_live(oracle, seed):
    random = np.random.default_rng(seed)
    n, radius = 2 + seed % 4, random.uniform(0.3, 3)
    arguments = {
        "t": n * random.uniform(0.02, 0.1),
        "n": n,
        "radius": radius,
        "masses": tuple(random.uniform(0.5, 2, 2) / radius**2 / (n - 1) ** 3),
        "charges": (random.choice([-1, 1]), random.uniform(0.5, 2)),
        "core": random.uniform(0.1, 0.3),
        "potential": ["ong", "one", "in"][seed % 3],
        "delta": random.uniform(0.4, 0.9),
        "samples": 2000,
        "tol": 0.5,
        "rng": int(random.integers(2**31 - 1)),
    }
    assert_same(legacy(**arguments), *legacy_fortran.run(oracle, **arguments))


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("kind", ["ong", "one", "in "])
def test_integrand_functions_match_one_by_one(oracle, kind, level):
    random = np.random.default_rng(0)
    for _ in range(300):
        tau, a, m1, m2, z = random.uniform(0.1, 2, 5)
        start, end = random.uniform(0, np.pi, (2, 4)) * [1, 2, 1, 2]
        start[0] *= random.choice([1, 1, 1e-2, 1e-4, 0])
        system = System.checked(a, (m1, m2), (z, 1), kind.strip())
        found = _native.kernel("legacy").integrand_parts(
            sampler.Listing.of(system, 2 * tau, 2), start, end
        )
        slices = [at.reshape(2, 2).T for at in (start, end)]
        (d, phi), (dp, _) = (REFERENCE.pair(kind, a, z, at) for at in slices)
        if oracle is REFERENCE:
            link = oracle.link_weights(kind, tau, a, (m1, m2), z, *slices)
            expected = (oracle.curvature(a, start[0]), phi, *link)
        else:
            e, ep = 2 * a * np.sin(np.array([d, dp]) / 2 / a)
            expected = (
                oracle.vr(a, m1, start[0]),
                oracle.pot(kind, a, z, 1, d, e),
                oracle.rho(kind, tau, a, m1, m2, z, 1, *start, *end, d, e, dp, ep),
                oracle.rhoid(tau, a, m1, m2, *start, *end),
            )
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-300)


@needs_listing
def test_free_series_is_the_listings_at_unit_mass():
    for t, a in np.random.default_rng(0).uniform((0.01, 1), (1, 3), (50, 2)):
        assert pcdmx.free_series(t, radius=a) == pytest.approx(PUBLISHED.rho0(a, 1, t), rel=1e-11)


@needs_listing
def test_the_program_can_be_taken_from_the_paper(tmp_path):
    text = adapt.program_text(Path(os.environ.get("LISTING") or "../shared/paper/listing.f"))
    (tmp_path / "paper.tex").write_text(f"Words.\n\\begin{{verbatim}}\n{text}\\end{{verbatim}}\n")
    assert adapt.program_text(tmp_path / "paper.tex") == text
    with pytest.raises(SystemExit, match="not the published listing"):
        adapt.as_subroutine("      end\n")


def test_table_one_is_reproduced():
    for n, contact in ((2, 5.50), (3, 4.31)):
        table = tabulate(0.2, n, method="legacy", theta=np.float32(0.03) * np.array([1.0, 2.0]))
        assert table.action @ [2, -1] == pytest.approx(contact, abs=0.015)


def test_errors_are_honest():
    _, rows = case("flat_chart", model="listing", n=2)
    seeds = np.random.default_rng(0).integers(1, 2**31 - 1, 200)
    tables = [
        tabulate(0.2, 2, method="legacy", theta=rows["theta"][:4], samples=20000, rng=s)
        for s in seeds
    ]
    deviations = [(table.action - rows["action"][:4]) / table.error for table in tables]
    assert 0.8 < np.sqrt(np.mean(np.square(deviations))) < 1.25


def test_a_spent_period_is_reported(monkeypatch):
    monkeypatch.setattr(sampler, "_PERIOD", 6 * 10**4)
    with pytest.warns(ConvergenceWarning, match="at theta = 2, the generator's period"):
        tabulate(0.2, 2, method="legacy", theta=[1, 2], samples=10**4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"charges": (1, -30)}, "overflow"),
        ({"charges": (1, 1e6)}, "underflowed"),
        ({"theta": 0}, "infinite at theta=0"),
    ],
)
def test_endless_loops_are_refused(arguments, cause, monkeypatch):
    monkeypatch.setattr(sampler, "_PATIENCE", 10**6)
    with pytest.raises(ValueError, match=f"{cause}.*loop for ever"):
        tabulate(0.2, 2, method="legacy", **arguments)


def run_command(answers, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(answers.encode())))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        return main(["legacy"]), printed.getvalue().splitlines()


@pytest.mark.parametrize("run", RUNS)
def test_command_writes_the_same_bytes_and_columns(run, folder, monkeypatch):
    status, rows = run_command(run["answers"], monkeypatch)
    assert status == 0
    assert (folder / run["name"]).read_bytes() == run["file"].encode()
    zeroed = str.maketrans("123456789", "0" * 9)
    assert [row.translate(zeroed) for row in rows] == [row.translate(zeroed) for row in run["rows"]]
    np.testing.assert_allclose(np.loadtxt(rows), np.loadtxt(run["rows"]), rtol=1e-9)
    table = pcdmx.load(run["name"])
    np.testing.assert_allclose(table.action, np.loadtxt(rows)[:, 1], rtol=5e-3)
    np.testing.assert_allclose(table.distance, np.loadtxt(rows)[:, 0], rtol=1e-9)
    assert math.isnan(table.error[0])


@pytest.mark.parametrize(
    "answers",
    [
        "1.d-1\r\n1,1\r\n1.0, 1.0\r\n1\r\n3000\r\n'ong'\r\n",
        "0.1 1 1 1 1 1 3000 ong",
        "\ufeff0.1\n1\n1\n\n2*1d0\n1\n3000\nong\n",
        "0.1 timestep\n1 1 masses\n1 1 ! charges\n1 5\n3000\nong\nmore\n",
    ],
)
def test_answers_may_be_typed_as_fortran_takes_them(answers, folder, monkeypatch):
    assert run_command(answers, monkeypatch)[0] == 0
    assert (folder / "table-ong-1.dat").read_text() == RUNS[0]["file"]


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ("0.1\n1 1\n", "ended before the two charges"),
        ("0.1 1 1 1 1 11 100 ong", "iterations=11"),
        ("0.1 1 x 1 1 1 100 ong", "'x' is not a number"),
        ("0.1 1 1 1 1 1 100 onh", "potential='onh'"),
    ],
)
def test_bad_answers_are_named_and_write_nothing(answers, cause, folder, monkeypatch, capsys):
    assert run_command(answers, monkeypatch) == (2, [])
    assert cause in capsys.readouterr().err
    assert not list(folder.iterdir())
