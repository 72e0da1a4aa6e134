"""Run the benchmarks named on the command line, or all, on an otherwise idle machine."""

import importlib
import sys
from pathlib import Path

NAMES = """
    bridge bridge_targets bridge_range legacy against_vegas exact_speed exact_range exact_routes
    deep_well levels error_at links safe_links link_speed simulation thermal_rows settling
    timestep start_up random_potentials_draw verdicts film
    equation_of_state_rows equation_of_state_errors cluster
    restricted nodal_bending
""".split()

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its independent references
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(name)
        print(f"\n== {name}: {module.__doc__}")
        module.main()
