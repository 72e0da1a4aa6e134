"""Clocks, and the yardstick that turns times into ratios."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from legacy_fortran.program import compile_program, run_program


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def best(function: Callable[..., Any], *arguments: Any, repeats: int = 5, **keywords: Any) -> float:
    return min(timed(function, *arguments, **keywords)[0] for _ in range(repeats))


def yardstick() -> float:
    """Y: the published program's wall time for its n = 2 table at 100,000 steps."""
    return _yardsticks()[0]


def cpu_yardstick() -> float:
    return _yardsticks()[1]


@functools.cache
def _yardsticks() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        program, before = compile_program(Path(folder)), os.times().children_user
        seconds, _ = timed(run_program, program, "0.1\n1 1\n1 1\n1\n100000\nong\n")
    print(f"Y = {seconds:.1f} s")
    return seconds, os.times().children_user - before


def peak_megabytes(call: str) -> float:
    """Of a fresh Python that makes one call. Linux only."""
    code = f"import pcdmx; pcdmx.{call}; print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-P", "-Wignore", "-c", code], text=True)
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
