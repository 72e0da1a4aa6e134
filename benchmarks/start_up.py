"""The time to start a command, against that to import NumPy."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pcdmx
from pcdmx import _native

REPEATS = 9
ANSWERS = b"0.1\n1 1\n1 1\n1\n1000\nong\n"
# command: its target, in imports of NumPy
TARGETS = {
    "--version": 2.5,
    "--help": 2.5,
    "tabulate --help": 2.5,
    "tabulate -t 0.2 -n 4": None,
    "legacy": None,
}
RELEASED_TABLE_SECONDS = 1.9  # version 0.1.0, on the machine of docs/performance.md


def plain_copy(folder: Path) -> None:
    """The package as a wheel lays it out. An editable install would rebuild at each import."""
    source = Path(pcdmx.__file__).parent
    kernels = Path(_native.kernels.cpu.__file__).parent.glob("*.so")
    files = {file.relative_to(source): file for file in source.rglob("*.*")}
    for name, file in (files | {Path("_native", file.name): file for file in kernels}).items():
        (folder / "pcdmx" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "pcdmx" / name).write_bytes(file.read_bytes())


def seconds(arguments: list[str], folder: str) -> tuple[float, float]:
    """The least wall and CPU times. With -S, no install's hook is run."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, *sys.path])}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    walls, cpus = [], []
    for _ in range(REPEATS):
        start, used = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [sys.executable, "-S", *arguments],
            input=ANSWERS,
            capture_output=True,
            cwd=folder,
            env=environment,
            check=True,
        )
        walls.append(time.perf_counter() - start)
        cpus.append(sum(os.times()[2:4]) - used)
    return min(walls), min(cpus)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain_copy(Path(folder))
        numpy, cpu = seconds(["-c", "import numpy"], folder)
        print(f"{'import numpy':28}{numpy:6.3f} s (CPU {cpu:.2f} s)")
        for command, most in TARGETS.items():
            wall, cpu = seconds(["-m", "pcdmx", *command.split()], folder)
            target = f"; target {most} times" if most else ""
            if command.startswith("tabulate -t"):
                target = f"; target {RELEASED_TABLE_SECONDS / 2} s"
            print(
                f"pcdmx {command:22}{wall:6.3f} s (CPU {cpu:.2f} s), "
                f"{wall / numpy:.1f} times{target}"
            )


if __name__ == "__main__":
    main()
