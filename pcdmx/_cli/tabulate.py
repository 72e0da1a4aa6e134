"""Tabulate the pair action."""

import sys
from pathlib import Path
from typing import Any

import pcdmx
from pcdmx import _formats
from pcdmx._cli import options
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._formats import dat
from pcdmx._physics.system import MODELS
from pcdmx._results import plots, terminal
from pcdmx._results.table import as_record


def add_arguments(parser: Parser) -> None:
    options.add_time(parser, "n")
    parser.add_argument("-n", type=number, required=True, help="links; inf for the exact action")
    options.add_pair(parser)
    parser.add_argument("--core", type=number, help="hard-core distance; a hard wall at n = inf")
    parser.add_argument("--theta", type=number, nargs="+", help="angles in radians")
    parser.add_argument("--delta", type=number, help="step in angle (0.03; adaptive at n = inf)")
    parser.add_argument("--model", help=f"{', '.join(MODELS)} (sphere)")
    parser.add_argument("--method", help="auto, bridge, spectral, legacy (auto)")
    parser.add_argument("--tol", type=number, help="error in P (1e-3; spectral 1e-6)")
    parser.add_argument("--samples", type=number, help="paths to take instead of aiming at tol")
    parser.add_argument(
        "--off-diagonal", action="store_true", help="also hold the action of whole links (n = inf)"
    )
    options.add_running(parser)
    parser.add_argument(
        "-o", "--output", type=options.path, metavar="FILE", help=".dat or .h5 (standard output)"
    )
    options.add_plot(parser)


def run(
    n: float,
    t: float | None = None,
    tau: float | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    **keywords: Any,
) -> None:
    if output:
        _formats.check_destination(output)
    if plot:
        plots.check_picture_path(plot)
    table = pcdmx.tabulate(options.whole_time(t, tau, n), n, **keywords)
    if output:
        table.save(output)
        print(table, file=sys.stderr)
    elif sys.stdout.isatty():
        print(terminal.whole_table(table).rstrip())
    else:
        sys.stdout.write(dat.dumps(as_record(table)))
    if plot:
        plots.save_drawing(table.plot, plot)
