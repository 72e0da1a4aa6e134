"""Add up independent runs of one system, and judge their convergence anew."""

from pathlib import Path

import pcdmx
from pcdmx import _formats
from pcdmx._cli import options
from pcdmx._cli.parser import Parser
from pcdmx._cli.simulate import add_output, write_run
from pcdmx._support.files import real_path


def add_arguments(parser: Parser) -> None:
    parser.add_argument("runs", type=options.path, nargs="+", metavar="FILE")
    add_output(parser)


def run(runs: list[Path], output: Path | None = None) -> None:
    if output:
        _formats.check_destination(output, any_name=True)
        if real_path(output) in map(real_path, runs):
            raise ValueError(
                f"{output} is both a run to add and the output; move it, or name another"
            )
    with options.naming(runs):
        result = pcdmx.combine(runs)
    write_run(result, output)
