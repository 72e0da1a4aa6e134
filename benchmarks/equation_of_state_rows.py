"""Pressure and heat capacity against thermodynamics.csv, and against sums for cores and steps."""

import math
import sys
import warnings
from typing import Any

from equation_of_state import CORES_AND_STEPS, exact_state, two_bodies
from reference import rows
from thermal import thermodynamic_arguments

import pcdmx

ALLOWED = {"pressure": 0.01, "heat_capacity": 0.04}  # beyond four errors
LEAST_SIGN = 0.02  # below it, this many sweeps give no number


def show(label: str, exact: dict, **arguments: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcdmx.ConvergenceWarning)
        run = pcdmx.simulate(**arguments, rng=1)
    words = [f"{label:38} {arguments['slices']:3} slices, sign {run.sign:5.2f}:"]
    if run.sign < LEAST_SIGN or math.isinf(run.pressure_error):
        print(*words, "the sign allows no number")
        return
    for name, allowed in ALLOWED.items():
        miss, error = getattr(run, name) / exact[name] - 1, getattr(run, f"{name}_error")
        past = max(abs(miss) - allowed, 0) * exact[name] / error
        words.append(f"{name[:4]} {miss:+7.2%} +- {error / exact[name]:6.2%} ({past:.1f})")
    print(*words, *(problem[:60] for problem in run.problems))


def main(effort: float = 1) -> None:
    print("In brackets: the errors past 1% of the pressure, or 4% of the heat capacity (target 4)")
    for row in rows("thermodynamics"):
        ideal = row["potential"] == "geodesic" and not (row["z1z2"] or row["gravity"])
        slices = 4 if ideal else round((40 if "aziz" in row["potential"] else 16) * row["t"])
        many = not isinstance(row["counts"], str) and row["counts"] > 30
        size = {"slices": slices, "chains": 16 if many else 64}
        label = f"{row['counts']} {row['statistics']}, {row['potential'][:12]}, t = {row['t']:g}"
        show(label, row, **thermodynamic_arguments(row), **size, sweeps=round(2000 * effort))
    for name, system in CORES_AND_STEPS.items():
        exact = exact_state(t=1, **system)._asdict()
        show(name, exact, **two_bodies(**system), t=1, slices=16, sweeps=round(8000 * effort))


if __name__ == "__main__":
    main(float(sys.argv[1]))
