"""SIGTERM, and two runs on one checkpoint."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

import pcdmx
from pcdmx._running import Options, claims, run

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
    monkeypatch.setattr(claims, "_machine", lambda: None)
    with claims.claimed(folder / "run.npz") as renew, ThreadPoolExecutor(1) as pool:
        second = pool.submit(count)
        while not second.done():
            renew()
            time.sleep(0.01)
        with pytest.raises(ValueError, match="in use by another run"):
            second.result()


def test_run_that_stood_still_yields_to_the_one_that_took_over(monkeypatch):
    monkeypatch.setattr(claims, "_machine", lambda: None)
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
