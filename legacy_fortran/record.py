"""Record the published program's outputs for the tests: make record."""

import json
import sys
import tempfile
from pathlib import Path

from legacy_fortran import PUBLISHED, run
from legacy_fortran.program import compile_program, run_program

_COARSE = {"delta": 0.45, "samples": 3000}
CASES = [
    {"t": 0.2, "n": 2, "samples": 2000},
    *({"t": 0.2, "n": 2, "rng": seed, **_COARSE} for seed in (0, 7, -5, 2**31 - 2)),
    {"t": 0.2, "n": 3, "potential": "one", "tol": 0.7, "rng": 11, **_COARSE},
    {"t": 0.2, "n": 4, "tol": 0.9, "rng": 12, "delta": 1.2, "samples": 3000},
    {"t": 0.2, "n": 4, "masses": [0.03, 0.02], "potential": "in", "rng": 12, **_COARSE},
    {"t": 0.2, "n": 5, "masses": [0.01, 0.02], "rng": 13, **_COARSE},
    {"t": 0.3, "n": 7, "masses": [0.01, 0.01], "potential": "one", "rng": 14, **_COARSE},
    {"t": 0.5, "n": 11, "masses": [0.01, 0.01], "potential": "in", "radius": 0.7, **_COARSE},
    {"t": 0.5, "n": 2, "masses": [2.5, 0.7], "charges": [2, 1.5], "radius": 1.3, **_COARSE},
    {"t": 0.2, "n": 2, "charges": [1, -1], "core": 0.1, "delta": 0.07, "samples": 3000},
    {"t": 0.6, "n": 3, "charges": [-1, 1], "core": 0.1, "potential": "one", "tol": 0.6, **_COARSE},
    {"t": 0.4, "n": 2, "charges": [-1, 2], "potential": "in", "rng": 17, **_COARSE},
    # Links underflow, so attempts are rejected.
    {"t": 0.02, "n": 2, "tol": 0.6, "rng": 18, **_COARSE},
    {"t": 0.06, "n": 3, "tol": 0.9, "rng": 19, **_COARSE},
    {"t": 0.2, "n": 2, "masses": [20, 1], "charges": [30, 1], "tol": 0.6, "rng": 20, **_COARSE},
    # Whole paths underflow, and so do their squares.
    {"t": 0.002, "n": 2, "delta": 0.2, "samples": 1, "tol": 0.9, "rng": 21},
]
ANSWERS = [
    "0.1\n1 1\n1 1\n1\n3000\nong\n",
    "0.15\n0.5 0.05\n-1 0.25\n2\n500\nin\n",
    "5.d-2\n0.25 1d-20\n1d-120 1\n1\n100\none\n",
    "0.2\n1 1\n0 -1\n1\n20\nin\n",
]


def main(destination: Path) -> None:
    if PUBLISHED is None:
        raise SystemExit("the published program was not built; set LISTING to its text")
    loops = []
    for arguments in CASES:
        action, counts = run(PUBLISHED, **arguments)
        loops.append({"arguments": arguments, "action": action.tolist(), "counts": counts.tolist()})
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        program = compile_program(Path(folder))
        for answers in ANSWERS:
            rows, name, content = run_program(program, answers)
            runs.append({"answers": answers, "rows": rows, "name": name, "file": content.decode()})
    destination.write_text(json.dumps({"loops": loops, "runs": runs}, indent=0) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
