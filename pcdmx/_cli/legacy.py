"""Stand in for the published program: its answers on standard input, its table file."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from pcdmx._cli import options
from pcdmx._cli.answers import QUESTIONS, read_answers
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._formats import listing
from pcdmx._legacy import sampler
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._running import Options
from pcdmx._support.files import check_writable
from pcdmx._support.problems import warn_of


def add_arguments(parser: Parser) -> None:
    parser.epilog = f"Standard input gives, in order: {'; '.join(QUESTIONS)}."
    parser.add_argument("--radius", type=number, help="the listing's a (1)")
    parser.add_argument("--delta", type=number, help="its delta (0.03)")
    parser.add_argument("--tol", type=number, help="its epsmc (0.3)")
    parser.add_argument("--core", type=number, help="its epsd (1e-6)")
    parser.add_argument("--rng", "--seed", type=number, metavar="SEED", help="as given to srand")
    options.add_threads(parser)


def run(
    radius: float = 1.0,
    delta: float | None = None,
    tol: float | None = None,
    core: float | None = None,
    rng: int | None = None,
    threads: int | None = None,
) -> None:
    tau, masses, charges, iterations, steps, kind = read_answers()
    links = iterations + 1
    system, running = System.checked(radius, masses, charges, kind, core), Options.checked(threads)
    request = Request.checked(
        system,
        tau * links,
        links,
        delta=delta,
        method="legacy",
        tol=tol,
        samples=steps,
        rng=rng,
        options=running,
    )
    radius = system.radius
    path = Path(f"table-{kind}-{iterations}.dat")
    check_writable(path)
    header = [[radius], [tau], masses, charges, [request.t]]
    rows_written = 0

    def write_row(theta: float, action: float) -> None:
        nonlocal rows_written
        angle = np.arccos(np.cos(np.array(theta)))  # as the listing measures it
        primitive = _signed_primitive(system, request.t, angle)
        with np.errstate(divide="ignore", invalid="ignore"):
            row = (radius * angle, action, primitive, action / primitive)
        table = listing.dumps(header, kind, [row])
        if rows_written:
            _write(path, table.splitlines(keepends=True)[-1], "ab")
        else:  # an earlier table is kept until there is a row to take its place
            _write(path, table, "wb")
        rows_written += 1
        print(listing.list_directed(row), flush=True)

    warn_of(sampler.solve(request, running, write_row).problems)


def _signed_primitive(system: System, t: float, angle: Any) -> Any:
    """t phi, with the sign that the listing's zero has when a charge is zero."""
    potential = system.named_potential("the listing")
    return (
        t * potential.strength * dataclasses.replace(potential, charge_product=1, radius=1)(angle)
    )


def _write(path: Path, content: str, mode: str) -> None:
    """In place, so that `tail -f` follows it and a run that is killed keeps its rows."""
    try:
        with path.open(mode) as file:
            file.write(content.encode())
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
