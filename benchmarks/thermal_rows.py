"""The pair action against the rows of thermal.csv, and the bosons of thermodynamics.csv."""

from reference import rows
from thermal import deviations, mean_cosine, row_arguments, thermodynamic_arguments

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


def condensates() -> None:
    for row in (row for row in rows("thermodynamics") if row["statistics"] == "bose"):
        rate = 40 if "aziz" in row["potential"] else 16
        slices, chains = round(rate * row["t"]), 16 if row["counts"] > 3 else 64
        run = simulate(**thermodynamic_arguments(row), slices=slices, chains=chains, rng=1)
        found = {"energy": (run.energy, run.energy_error)}
        found["condensate_fraction"] = run.condensate_fraction[0], run.condensate_fraction_error[0]
        if row["gravity"]:
            found["height"] = run.mean_position[0, 2], run.mean_position_error[0, 2]
        print(
            f"{row['counts']:3g} bosons, {slices} slices:",
            *(f"{name[:6]} {mean - row[name]:+.4f}({e:.4f})" for name, (mean, e) in found.items()),
            *run.problems,
        )


def main() -> None:
    condensates()
    for row in rows("thermal"):
        if row["counts"] == "1+1":
            for rate, allowed in ALLOWED.items():
                show(row, round(rate * row["t"]), 6000, allowed)
        elif row["strength"]:
            show(row, round(16 * row["t"]), 3000)
        else:
            show(row, 4, 1000)
