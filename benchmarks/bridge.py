"""Speed, scaling, memory and Ctrl-C of the Monte Carlo."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
from timing import best, peak_megabytes, yardstick

from pcdmx import _native, simulate, tabulate


def interrupt_delay(call: Callable[[], object], after: float) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    start = time.perf_counter()
    with contextlib.suppress(KeyboardInterrupt):
        call()
        timer.cancel()
        raise RuntimeError("the call ended before Ctrl-C; time a longer one")
    return time.perf_counter() - start - after


def main() -> None:
    y = yardstick()
    case = {"t": 0.2, "n": 7, "tol": 1e-4, "rng": 1}
    for level in _native.LEVELS:
        with mock.patch.dict(os.environ, PCDMX_SIMD=level):
            turns = [
                [best(tabulate, **case, threads=k, repeats=1) for k in (1, 2)] for _ in range(7)
            ]
        one, two = np.min(turns, axis=0)
        print(
            f"{level:9} n = 7 to 1e-4: {two:.2f} s = Y/{y / two:.1f}; two threads {one / two:.2f}x"
        )

    for n in (16, 64, 256):
        seconds = best(tabulate, 0.2, n, samples=100_000, rng=1, repeats=3)
        print(f"n = {n:3}, 104 distances: {seconds / (n - 1) * 1e3:.1f} ms a slice")
    for count in (1000, 3000, 10_000):
        seconds = best(tabulate, 0.2, 7, delta=math.pi / count, samples=50_000, rng=1, repeats=3)
        print(f"n = 7, {count:5} distances: {seconds / count * 1e3:.3f} ms a distance")
    for arguments in ("samples=10**5", "samples=10**7", "samples=10**5, delta=3.1415e-4"):
        print(f"{arguments}: {peak_megabytes(f'tabulate(0.2, 7, {arguments})'):.0f} MB")

    calls = {
        "bridge": lambda: tabulate(0.2, 256, samples=10**12, delta=3.1415e-4),
        "legacy": lambda: tabulate(0.2, 6, method="legacy"),
        "spectral": lambda: tabulate(205, math.inf, radius=69, charges=(1, -1)),
        "simulate": lambda: simulate([(1, 1, 64)], 1, 64, action="primitive", sweeps=10**6),
    }
    for name, call in calls.items():
        delay = max(interrupt_delay(call, after) for after in (1.1, 1.7, 2.3, 2.9))
        print(f"Ctrl-C ends {name} within {delay:.2f} s")
