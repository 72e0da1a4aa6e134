import io
import math
import shutil
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from reference import DATA

import pcdmx
from pcdmx._cli import main
from pcdmx._paper import figures, study
from pcdmx._physics import request
from pcdmx._support.digits import with_error

pytestmark = pytest.mark.usefixtures("folder")


def test_version_names_the_vector_level(capsys, level):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert f"{pcdmx.__version__} ({level} kernels" in capsys.readouterr().out


def test_data_go_to_standard_output_and_fortran_numbers_work(capsys):
    line = (
        "tabulate --tau 5d-2 -n 4 --charges -1.D0 -1 --masses inf 2 --tol 1d-3 --rng 7 --delta .5"
    )
    assert main(line.split()) == 0
    printed = capsys.readouterr()
    expected = pcdmx.tabulate(0.2, 4, masses=(np.inf, 2), rng=7, delta=0.5)
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(printed.out))[:, 2], expected.action)
    assert not printed.err


def test_terminal_gets_a_table_that_fits_and_a_pipe_gets_every_digit(capsys, monkeypatch):
    line = "tabulate -t 0.2 -n 4 --rng 1 --delta 0.5".split()
    assert main(line) == 0
    rows = np.loadtxt(io.StringIO(capsys.readouterr().out))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(line) == 0
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    for action, error in rows[:, 2:4]:
        assert with_error(action, error) in shown


def test_table_and_pictures_are_written(folder, capsys):
    assert main("tabulate -t 0.2 -n 2 --delta 0.3 -o p.dat --plot p.pdf".split()) == 0
    assert main("plot p.dat p.dat --ratio".split()) == 0
    assert not capsys.readouterr().out
    assert (folder / "p.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(file.name for file in folder.iterdir()) == ["p.dat", "p.pdf", "p.png"]


def test_off_diagonal_flag_stores_whole_links():
    assert main("tabulate -t 0.1 -n inf --off-diagonal --tol 1e-4 -o p.dat".split()) == 0
    assert 0 < pcdmx.load("p.dat").link_error < 0.01


def test_levels_are_printed_and_drawn(folder, capsys):
    assert main("levels -L 1 --count 3 --potential chord --plot l.png".split()) == 0
    rows = np.loadtxt(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(rows[:, 1], pcdmx.levels(1, 3, potential="chord").energies, 1e-14)
    assert (folder / "l.png").exists()


def test_simulation_is_printed_and_drawn(folder, capsys):
    line = "simulate --species 1 -1 2 --species 2 -1d0 1 --tau .1 --slices 3 --action primitive"
    assert main([*line.split(), "--rng", "1", "--plot", "g.png"]) == 0
    printed = capsys.readouterr().out
    run = pcdmx.simulate([(1, -1, 2), (2, -1, 1)], 0.1 * 3, 3, action="primitive", rng=1)
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(printed)).T[1::2], run.correlation)
    assert f"# energy = {run.energy!r}" in printed
    assert (folder / "g.png").exists()


@pytest.mark.parametrize(
    "species",
    [
        "--species 1 0 2 up fermi --species 2 0 2 bose --species 3 0 1 p",
        "--species 1 0 2 up --species 2 0 2 --species 3 0 1 p --statistics fermi bose boltzmann",
    ],
)
def test_species_take_names_and_statistics(species):
    assert main(f"simulate {species} -t 0.2 -n 2 --sweeps 20 -o run.h5".split()) == 0
    assert pcdmx.load("run.h5").species == (
        pcdmx.Species(1, 0, 2, "up", "fermi"),
        pcdmx.Species(2, 0, 2, "", "bose"),
        pcdmx.Species(3, 0, 1, "p"),
    )


def test_centres_gravity_and_a_start_are_mirrored(folder, capsys):
    line = "simulate --species inf 0 2 --species 1 0 2 bose --position 0 0 --position 2 1 -t 1 -n 2"
    line += " --gravity 0.5 --sweeps 50 --rng 1"
    assert main(f"{line} -o hot.h5".split()) == 0
    assert main(f"{line} --start hot.h5 -o cold.dat".split()) == 0
    species = [pcdmx.Species(math.inf, 0, 2, positions=[(0, 0), (2, 1)]), (1, 0, 2, "", "bose")]
    same = pcdmx.simulate(
        species, 1, 2, field=lambda r: r[..., 2] / 2, start="hot.h5", sweeps=50, rng=1
    )
    assert pcdmx.load("cold.dat").energy == same.energy
    assert same.parameters["positions"] == pcdmx.load("cold.dat").parameters["positions"]
    assert main("plot hot.h5 cold.dat --one-body -o n.png".split()) == 0
    assert main("plot cold.dat --density".split()) == 0
    assert (folder / "n.png").read_bytes() != (folder / "cold.png").read_bytes()
    assert main(f"{line} --position 1 1".split()) == 2
    assert "3 times, for 2 particles" in capsys.readouterr().err


def test_pipe_gets_the_lines_of_the_release(capfd):
    released = (DATA / "format-1" / "simulation.txt").read_text()
    line = "simulate --species 1 0 2 --species 2 0 1 -t 1 -n 2 --sweeps 20 --bins 4 --rng 1".split()
    assert main(line) == 0
    printed = capfd.readouterr().out
    for ours, theirs in zip(printed.splitlines(), released.splitlines(), strict=True):
        assert ours.split(" = ")[0] == theirs.split(" = ")[0] or not theirs.startswith("#")
    assert main([*line, "-o", "/dev/stdout"]) == 0
    assert capfd.readouterr().out == printed


@pytest.mark.parametrize("rest", ["-t 0.3 --sweeps 50", "-t 9 --sweeps 50", "-t 30 --sweeps 2"])
def test_printed_fermions_load_however_small_their_sign(rest, folder, capsys):
    for seed in range(8):
        line = f"simulate --species 1 0 3 up fermi -n 2 --chains 8 --rng {seed} {rest}".split()
        main(line)
        (folder / "short").write_text(capsys.readouterr().out)
        short = pcdmx.load("short")
        with warnings.catch_warnings(action="ignore"):
            run = pcdmx.simulate(**short.parameters)
        assert str(short) == str(run)
        np.testing.assert_array_equal(short.correlation, run.correlation)


def test_run_goes_whole_to_any_name_and_narrow_to_a_terminal(capsys, monkeypatch):
    line = f"simulate {'--species 1 0 2 ' * 3} -t 0.2 -n 2 --sweeps 20 --bins 5 --rng 1".split()
    assert main([*line, "-o", "run.txt"]) == 0
    run = pcdmx.load("run.txt")
    assert run.paths.shape == (64, 6, 2, 3)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(line) == 0
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    for g, error in zip(run.correlation.flat, run.correlation_error.flat, strict=True):
        assert with_error(g, error) in shown


def test_saved_runs_are_drawn_but_not_with_tables(folder, capsys):
    for name in ("run.h5", "simulation.txt", "exact.dat"):
        shutil.copy(next(DATA.glob(f"format-*/{name}")), folder)
    assert main("plot run.h5 simulation.txt".split()) == 0
    assert main("plot run.h5 --paths --chain 3 -o paths.svg".split()) == 0
    assert (folder / "run.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (folder / "paths.svg").read_text()
    for line, cause in {
        "run.h5 exact.dat": "both tables and simulations",
        "run.h5 --ratio": "--ratio is for tables",
        "exact.dat --paths": "one simulation",
        "simulation.txt --paths": "no paths",
        "run.h5 --paths --chain 99": "chain=99",
    }.items():
        assert main(["plot", *line.split()]) == 2
        assert cause in capsys.readouterr().err


def test_paper_gives_table_one_and_its_pictures(folder, capsys, monkeypatch):
    for module in (study, figures):
        monkeypatch.setattr(module, "LINKS", range(2, 4))
        monkeypatch.setattr(module, "RADII", (0.5, 1.0))
    monkeypatch.setattr(request, "_LISTING_SAMPLES", 1000)
    assert main("paper --tol 0.02".split()) == 0
    rows = np.loadtxt(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(rows[:, 1:3], [[5.50, 5.51], [4.31, 4.14]], atol=0.02)
    for n, _, _, _, sphere, error, *_ in rows:
        exact = pcdmx.tabulate(0.2, n, theta=[0.03, 0.06], method="spectral").action @ [2, -1]
        assert abs(sphere - exact) < 4 * error + 1e-4
    assert len(list(folder.glob("paper/*.png"))) == 3
    assert pcdmx.load("paper/tables/sphere-ninf-geodesic-a1.dat").converged


def test_shortfall_is_one_warning_line(capsys):
    assert main("tabulate -t 0.2 -n 4 --tol 1e-8 --max-seconds 0.01".split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pcdmx: warning:")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("tabulate -n 4", "-t --tau"),
        ("tabulate -t -1 -n 4", "t=-1"),
        ("tabulate -t 0,2 -n 4", "'0,2'"),
        ("tabulate -t 1 -n 2.5", "n=2.5"),
        ("tabulate --tau 1 -n inf", "--tau needs a finite n"),
        ("tabulate -t 1 -n 4 --potential cord", "did you mean 'chord'"),
        ("tabulate -t 1 -n 9 --samples 1e14 -o missing/p.dat", "cannot write"),
        ("tabulate -t 1 -n 9 --samples 1e14 -o p.xls", "no format of pcdmx"),
        ("tabulate -t 1 -n 9 --samples 1e14 --plot p.dat", "no picture format"),
        ("plot missing.dat", "missing.dat"),
        ("levels --count 0", "count=0"),
        ("simulate --species 1 1 -t 1 --slices 4", "expected 3"),
        ("simulate --species 1 1 2 -t 1 --slices 4 --sweeps 1e11 -o missing/g", "cannot write"),
        ("simulate --species 1 1 2 Fermi -t 1 --slices 4", "'Fermi' looks like statistics"),
        ("simulate --species 1 1 2 bosons -t 1 --slices 4", "'bosons' looks like statistics"),
        ("simulate --species 1 1 2 fermi e -t 1 --slices 4", "statistics='e'"),
        ("simulate --species e 1 1 2 -t 1 --slices 4", "'e' is not a number"),
        ("simulate --species 1 1 2 --statistics bose bose -t 1 --slices 4", "a list of 1"),
        ("paper --format doc", "format='doc'"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(line, cause, capsys):
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    (message,) = printed.err.splitlines()
    assert cause in message
    assert not printed.out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_endless_run_dies_quietly_of_the_signal(number, folder):
    line = "-m pcdmx tabulate -t 0.2 -n 7 --samples 1e14 --checkpoint run.npz"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            while not (folder / "run.npz").exists() and child.poll() is None:
                time.sleep(0.01)
            child.send_signal(number)
            assert child.communicate(timeout=60)[1] == "pcdmx: interrupted\n"
        finally:
            child.kill()
    assert child.returncode == -number
    assert [file.name for file in folder.iterdir()] == ["run.npz"]


def test_ctrl_c_does_not_wait_for_busy_threads(python):
    done = python("""
        import threading, pcdmx
        from pcdmx._cli import main
        def stuck(*arguments):
            threading.Thread(target=threading.Event().wait).start()
            raise KeyboardInterrupt
        pcdmx.levels = stuck
        main(["levels"])
    """)
    assert done.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    "fault",
    [
        lambda *_: np.ones(2) + np.ones(3),
        lambda *_: np.linalg.inv(np.zeros((2, 2))),
        lambda *_: pcdmx.tabulate(),
        lambda *_: pcdmx._support.arguments.whole("count", 1, None, None),  # within our own code
        lambda *_: {}["key"],
    ],
)
def test_internal_error_is_not_called_bad_input(fault, monkeypatch, capsys):
    monkeypatch.setattr(pcdmx, "levels", fault)
    assert main(["levels"]) == 1
    told = capsys.readouterr().err
    assert "Traceback" in told
    assert "internal error" in told.splitlines()[-1]


def test_progress_bar_is_labelled_and_cleared(capsys):
    assert main("tabulate -t 0.2 -n 2 --theta 1 --progress".split()) == 0
    *drawn, last, after = capsys.readouterr().err.split("\r")
    assert drawn[1].startswith("tabulate")
    assert last.isspace()
    assert not after


def test_closed_output_is_refused_before_the_work(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout", None)
    assert main(["tabulate", "-t", "0.2", "-n", "2"]) == 2
    assert "standard output is closed" in capsys.readouterr().err
