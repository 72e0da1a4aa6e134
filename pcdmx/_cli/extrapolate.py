"""Take saved runs of one system to zero timestep; print each quantity's limit and its error."""

from pathlib import Path

import numpy as np

import pcdmx
from pcdmx._api.runs import checked_runs
from pcdmx._cli import options
from pcdmx._cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_argument("runs", type=options.path, nargs="+", metavar="FILE")
    parser.add_argument(
        "--name", dest="names", action="append", help="a scalar; may be repeated (energy)"
    )


def run(runs: list[Path], names: list[str] | None = None) -> None:
    with options.naming(runs):
        loaded = checked_runs(runs)
        found = {name: pcdmx.extrapolate(loaded, name) for name in names or ["energy"]}
    if arrays := [name for name, (value, _) in found.items() if np.size(value) > 1]:
        raise ValueError(f"--name {arrays[0]} is an array; use pcdmx.extrapolate in Python")
    for name, both in found.items():
        print(name, *np.ravel(both).tolist())
