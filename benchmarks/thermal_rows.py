"""The pair action against every row of tests/data/thermal.csv, with no extrapolation."""

from reference import rows
from thermal import deviations, mean_cosine, row_arguments

from pcdmx import simulate

ALLOWED = {8: 0.01, 16: 0.003}  # in the energy of a "1+1" row, by 1 / timestep


def show(row: dict, slices: int, sweeps: int, allowed: float = 0) -> None:
    observe = {"cosine": mean_cosine} if row["strength"] else None
    run = simulate(**row_arguments(row), slices=slices, sweeps=sweeps, observe=observe, rng=slices)
    found = deviations(run, row)
    worst = max(
        (abs(miss) - allowed * (name == "energy")) / error for name, (miss, error) in found.items()
    )
    print(
        f"{row['counts']!s:5} {row['statistics']:9} {row['potential']:8} t = {row['t']:<3g} "
        f"{slices:2} slices:",
        *(f"{name[:6]} {miss:+.4f}({error:.4f})" for name, (miss, error) in found.items()),
        f"| {max(worst, 0):.1f} errors past {allowed} (target 4)",
        *run.problems,
    )


def main() -> None:
    for row in rows("thermal"):
        if row["counts"] == "1+1":
            for rate, allowed in ALLOWED.items():
                show(row, round(rate * row["t"]), 6000, allowed)
        elif row["strength"]:
            show(row, round(16 * row["t"]), 3000)
        else:
            show(row, 4, 1000)
