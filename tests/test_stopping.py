"""SIGTERM, and two runs on one checkpoint."""

import errno
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import pcdmx
from pcdmx._running import Options, checkpoints, claims, driver, run
from pcdmx._support import files, processes

pytestmark = pytest.mark.usefixtures("folder")


@dataclass
class Counting:
    """A job of five steps, which calls `meanwhile` during its fourth."""

    meanwhile: object = int

    def start(self):
        return {"count": np.array(0)}

    def step(self, state):
        if state["count"] == 3:
            self.meanwhile()
        return None if state["count"] == 5 else {"count": state["count"] + 1}

    def fraction_done(self, state):
        return state["count"] / 5


def count(meanwhile=int, checkpoint="run.npz"):
    return run(Counting(meanwhile), {}, Options.checked(1, checkpoint=checkpoint))[0]["count"]


def saved_count():
    with np.load("run.npz") as stored:
        return stored["count"]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_sigterm_saves_the_latest_state_and_then_ends_the_process(folder):
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            count(lambda: signal.raise_signal(signal.SIGTERM))
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
    assert saved_count() == 3
    assert os.listdir() == ["run.npz"]


def test_hosts_own_sigterm_handler_is_left_alone():
    heard = []
    former = signal.signal(signal.SIGTERM, lambda *_: heard.append("SIGTERM"))
    try:
        assert count(lambda: signal.raise_signal(signal.SIGTERM)) == 5
    finally:
        signal.signal(signal.SIGTERM, former)
    assert heard == ["SIGTERM"]
    count(checkpoint="other.npz")
    assert signal.getsignal(signal.SIGTERM) == former


def test_second_run_is_refused_under_any_name(folder):
    (folder / "alias.npz").symlink_to("run.npz")

    def second():
        for name in ("run.npz", "alias.npz"):
            with pytest.raises(ValueError, match=f"{name} is in use.*process {os.getpid()}"):
                count(checkpoint=name)

    assert count(second) == saved_count() == 5


def test_claim_of_another_process_holds_until_it_is_killed(folder, monkeypatch):
    monkeypatch.setattr(claims, "_SECONDS_TO_LAPSE", np.inf)
    line = "-m pcdmx tabulate -t 0.2 -n 7 --samples 1e14 --threads 1 --checkpoint run.npz"
    arguments = {"t": 0.2, "n": 7, "samples": 10**14, "checkpoint": "run.npz", "max_seconds": 1e-9}
    with subprocess.Popen([sys.executable, *line.split()]) as child:
        try:
            while not (folder / "run.npz").exists() and child.poll() is None:
                time.sleep(0.01)
            with pytest.raises(ValueError, match=f"in use.*process {child.pid}"):
                pcdmx.tabulate(**arguments)
        finally:
            child.kill()
    with pytest.warns(pcdmx.ConvergenceWarning, match="max_seconds"):
        pcdmx.tabulate(**arguments)
    assert not list(folder.glob("*.lock"))


def test_claim_from_another_machine_holds_while_it_is_renewed(folder, monkeypatch):
    monkeypatch.setattr(processes, "machine", lambda: None)
    with claims.claimed(folder / "run.npz") as renew, ThreadPoolExecutor(1) as pool:
        second = pool.submit(count)
        while not second.done():
            renew()
            time.sleep(0.01)
        with pytest.raises(ValueError, match="in use by another run"):
            second.result()


def test_run_that_stood_still_yields_to_the_one_that_took_over(monkeypatch):
    monkeypatch.setattr(processes, "machine", lambda: None)
    monkeypatch.setattr(claims, "_SECONDS_TO_LAPSE", 0.01)

    def overtaken_and_stopped():
        assert count() == 5
        raise KeyboardInterrupt

    with pytest.raises(ValueError, match="taken over by another run"):
        count(overtaken_and_stopped)
    assert saved_count() == 5


def test_pipe_is_no_checkpoint():
    os.mkfifo("pipe")
    with pytest.raises(OSError, match="ordinary file"):
        count(checkpoint="pipe")


def test_claim_is_renewed_during_one_long_step(monkeypatch):
    monkeypatch.setattr(claims, "_SECONDS_BETWEEN_RENEWALS", 0.01)
    monkeypatch.setattr(processes, "machine", lambda: None)

    def second_run_from_another_machine():
        with pytest.raises(ValueError, match="in use by another run"):
            count()

    assert count(second_run_from_another_machine) == saved_count() == 5


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_child_forked_during_a_run_dies_of_sigterm_at_once():
    statuses = []

    def fork_and_terminate():
        if (child := os.fork()) == 0:
            try:
                time.sleep(10)
            finally:
                os._exit(0)
        os.kill(child, signal.SIGTERM)
        statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

    assert count(fork_and_terminate) == 5
    assert statuses == [-signal.SIGTERM]
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_child_that_exits_leaves_its_parents_checkpoint_and_claim_alone(monkeypatch):
    monkeypatch.setattr(driver, "_SECONDS_BETWEEN_SAVES", np.inf)
    parent = os.getpid()

    def fork_and_exit():
        if (child := os.fork()) == 0:
            sys.exit()
        os.waitpid(child, 0)
        assert saved_count() < 3

    try:
        assert count(fork_and_exit) == 5
    finally:
        if os.getpid() != parent:
            os._exit(0)


def test_relative_checkpoint_stays_put_when_the_folder_changes(folder):
    (folder / "other").mkdir()
    assert count(lambda: os.chdir("other")) == 5
    assert os.listdir() == []
    with ThreadPoolExecutor(1, initializer=os.chdir, initargs=[folder]) as elsewhere:
        case = {"t": 0.2, "n": 2, "theta": 1, "rng": 1, "checkpoint": "case.npz"}
        pcdmx.sweep([case], executor=elsewhere)
    assert os.listdir(folder / "other") == ["case.npz"]


def test_damage_to_any_byte_of_a_checkpoint_is_named_or_harmless(folder):
    state = {"count": np.array(3), "sums": np.array([0.5, 2.0])}
    checkpoints.save(path := folder / "run.npz", {"rng": 1}, state)
    whole, refusals = path.read_bytes(), set()
    for place in range(len(whole)):
        for bits in (0x0C, 0x81):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bits]) + whole[place + 1 :])
            try:
                np.testing.assert_equal(checkpoints.stored(path, {"rng": 1}).state, state)
            except ValueError as error:
                refusals.add(str(error).partition(";")[0])
    assert refusals == {f"{path} is not a pcdmx checkpoint, or is damaged"}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("place", ["this machine", "another", "a bind mount"])
def test_run_killed_while_it_saves_goes_on_and_leaves_nothing(place, monkeypatch):
    monkeypatch.setattr(driver, "_SECONDS_BETWEEN_SAVES", np.inf)

    def die(*_):
        signal.raise_signal(signal.SIGKILL)

    def die_half_way(path, data):
        path.write_bytes(data[:100])
        die()

    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    def fatal_save():
        if place == "a bind mount":
            rename = Path.replace
            Path.replace = lambda old, new: (busy if new.name == "run.npz" else rename)(old, new)
            files._overwrite = die_half_way
        else:
            os.fsync = die
        raise KeyboardInterrupt

    if (child := os.fork()) == 0:
        try:
            if place == "another":
                processes.machine = lambda: "another"
            count(fatal_save)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert len(os.listdir()) == 3
    monkeypatch.setattr(claims, "_SECONDS_TO_LAPSE", 0.01)
    kept = checkpoints.stored(Path("run.npz"), {}).state["count"]
    assert kept == (3 if place == "a bind mount" else 1)
    assert count() == 5
    assert os.listdir() == ["run.npz"]
