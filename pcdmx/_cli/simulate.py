"""Simulate many charges; print their energy and pair correlations."""

import sys
from pathlib import Path
from typing import Any

import pcdmx
from pcdmx import _formats
from pcdmx._cli import options
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._formats import dat
from pcdmx._results import plots
from pcdmx._support.files import write_text


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--species",
        type=number,
        nargs=3,
        action="append",
        required=True,
        metavar=("MASS", "CHARGE", "COUNT"),
        help="once for each species",
    )
    options.add_time(parser, "slices")
    parser.add_argument("--slices", "-n", type=number, required=True, help="beads in each path")
    options.add_sphere(parser)
    parser.add_argument("--action", help="table, primitive (table)")
    parser.add_argument("--tables", type=options.path, nargs="+", metavar="FILE", help="(made)")
    parser.add_argument("--core", type=number, help="hard-core distance, for the primitive action")
    parser.add_argument("--sweeps", type=number, help="measured, in each chain (2000)")
    parser.add_argument("--warmup", type=number, help="sweeps before those (a quarter as many)")
    parser.add_argument("--chains", type=number, help="(64)")
    parser.add_argument("--bins", type=number, help="(50)")
    options.add_running(parser)
    parser.add_argument(
        "-o", "--output", type=options.path, metavar="FILE", help="text (standard output)"
    )
    options.add_plot(parser)


def run(
    species: list[Any],
    slices: int,
    t: float | None = None,
    tau: float | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    **keywords: Any,
) -> None:
    if output:
        _formats.check_text_destination(output)
    if plot:
        plots.check_picture_path(plot)
    result = pcdmx.simulate(species, options.whole_time(t, tau, slices), slices, **keywords)
    if output:
        write_text(output, _as_text(result))
    else:
        sys.stdout.write(_as_text(result))
    print(result, file=sys.stderr)
    if plot:
        plots.save_drawing(result.plot, plot)


def _as_text(result: "pcdmx.Simulation") -> str:
    averages = {name: getattr(result, name) for name in ("energy", "energy_error", "problems")}
    columns = {"distance": result.distance}
    for label, g, error in zip(
        result.labels, result.correlation, result.correlation_error, strict=True
    ):
        columns |= {f"g_{label}": g, f"error_{label}": error}
    return dat.columns_text(
        ["pcdmx simulation, format 1"], {**result.parameters, **averages}, columns
    )
