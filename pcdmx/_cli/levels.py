"""Find the pair's lowest energy levels."""

from pathlib import Path
from typing import Any

import pcdmx
from pcdmx._cli import options
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._results import plots


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--momentum", "-L", "-m", type=number, help="total L, or m if a mass is inf (0)"
    )
    parser.add_argument("--count", type=number, help="how many levels (5)")
    options.add_pair(parser)
    parser.add_argument("--tol", type=number, help="error in the energies (1e-8)")
    options.add_threads(parser)
    options.add_plot(parser)


def run(momentum: int = 0, count: int = 5, plot: Path | None = None, **keywords: Any) -> None:
    if plot:
        plots.check_picture_path(plot)
    levels = pcdmx.levels(momentum, count, **keywords)
    print(levels)
    if plot:
        plots.save_drawing(levels.plot, plot)
