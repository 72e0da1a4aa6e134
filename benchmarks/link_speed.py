"""What a link costs, in time and memory, from Python and from C."""

import math
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import library
import numpy as np
import thermal_links
from timing import yardstick

import pcdmx

LINKS, DISTINCT = 10_000_000, 100_000
CASES = {
    "e-e": {"t": 1 / 8},
    "hydrogen": {"t": 1 / 4, "masses": (math.inf, 1), "charges": (1, -1)},
    "hard discs": {
        "t": 1 / 2,
        "masses": (math.inf, 1),
        "charges": (0, 0),
        "radius": 2,
        "core": 0.6,
    },
}
# Linux only. The table is loaded first, so its evaluator's making counts too.
MEMORY = """
import sys, numpy as np, pcdmx
def status(name):
    return int(open("/proc/self/status").read().partition(name + ":")[2].split()[0]) * 1024
table, ends = pcdmx.load(sys.argv[1]), np.fromfile(sys.argv[2]).reshape(-1, 4, 3)
before = status("VmRSS")
found = table.link(*ends.swapaxes(0, 1))
print((status("VmHWM") - before - found.nbytes) / 1e6)
"""


def least_time(table: pcdmx.Table, points: Sequence[Any], calls: int) -> float:
    """Of the processor, for one call."""
    timer = timeit.Timer(lambda: table.link(*points), timer=time.process_time)
    return min(timer.repeat(7, calls)) / calls


def in_bulk(seconds: float) -> str:
    return f"{seconds / LINKS * 1e9:.0f} ns a link, Y/{yardstick() / seconds:.0f} (target Y/15)"


def from_python(table: pcdmx.Table, ends: np.ndarray) -> None:
    for name, points in ("vectors", ends), ("angles", thermal_links.polar(ends[:DISTINCT])):
        points = np.resize(points, (LINKS, *points.shape[1:])).swapaxes(0, 1)
        seconds = least_time(table, points, calls=1)
        alone = [
            least_time(table, one, calls=2000) * 1e6
            for one in (list(points[:, 0]), list(map(tuple, points[:, 0].tolist())))
        ]
        print(
            f"  Python, {name}: {in_bulk(seconds)}; one link {alone[0]:.2f} us from arrays, "
            f"{alone[1]:.2f} from tuples (target 5)"
        )


def from_c(program: Path, table: Path, ends: Path) -> None:
    printed = subprocess.check_output([program, table, ends, str(LINKS)], text=True)
    bulk, single, with_dt, gradient, free = map(float, printed.split())
    print(
        f"  C: {in_bulk(bulk * LINKS)}; one link {single * 1e9:.0f} ns, {single / bulk:.1f} times "
        f"that (target 3)\n     with dP/dt {with_dt * 1e9:.0f} ns, with the gradient "
        f"{gradient * 1e9:.0f}, a free step {free * 1e9:.0f}"
    )


def main() -> None:
    yardstick()
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), Path(__file__).with_suffix(".c")
        program = library.build(folder / "speed", source, library.SOURCE)
        paths = folder / "p.dat", folder / "ends"
        for case, system in CASES.items():
            table = pcdmx.tabulate(**system, n=math.inf, off_diagonal=True)
            drawn = thermal_links.drawn(table, DISTINCT, seed=1).swapaxes(0, 1)
            ends = np.resize(drawn, (LINKS, 4, 3))
            table.save(paths[0])
            ends.tofile(paths[1])
            print(case)
            from_python(table, ends)
            del ends
            extra = float(subprocess.check_output([sys.executable, "-P", "-c", MEMORY, *paths]))
            print(f"  Python's memory beyond the input and output: {extra:.1f} MB (target 50)")
            from_c(program, *paths)
