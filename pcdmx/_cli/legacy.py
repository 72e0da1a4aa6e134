"""Stand in for the published program: its answers on standard input, its table file."""

import dataclasses
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcdmx._cli import options
from pcdmx._cli.options import Parser, number
from pcdmx._formats import listing, text
from pcdmx._legacy import sampler
from pcdmx._physics.potentials import LISTING_NAMES
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._running import Options
from pcdmx._support import arguments as check
from pcdmx._support.files import check_writable, replacing
from pcdmx._support.problems import warn_of

# question: how many values answer it
_QUESTIONS = {
    "timestep": 1,
    "two masses": 2,
    "two charges": 2,
    "iterations (n - 1)": 1,
    "Monte Carlo steps": 1,
    "potential (in, one, ong)": 1,
}


def add_arguments(parser: Parser) -> None:
    parser.epilog = f"Standard input gives, in order: {'; '.join(_QUESTIONS)}."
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
    tau, masses, charges, iterations, steps, kind = _read_answers()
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
    rows: list[tuple[Any, ...]] = []

    def print_row(theta: float, action: float) -> None:
        angle = np.arccos(np.cos(np.array(theta)))  # as the listing measures it
        primitive = _signed_primitive(system, request.t, angle)
        with np.errstate(divide="ignore", invalid="ignore"):
            rows.append((radius * angle, action, primitive, action / primitive))
        print(listing.list_directed(rows[-1]), flush=True)

    try:
        warn_of(sampler.solve(request, running, print_row).problems)
    finally:
        if rows:  # like the listing, keep the rows of a run that is stopped
            header = [[radius], [tau], masses, charges, [request.t]]
            with replacing(path) as scratch:
                scratch.write_bytes(listing.dumps(header, kind, rows).encode())


def _signed_primitive(system: System, t: float, angle: Any) -> Any:
    """t phi, with the sign that the listing's zero has when a charge is zero."""
    potential = system.named_potential("the listing")
    return (
        t * potential.strength * dataclasses.replace(potential, charge_product=1, radius=1)(angle)
    )


def _read_answers() -> tuple[float, list[float], list[float], int, int, str]:
    if sys.stdin.isatty():
        words = _by_line(sys.stdin, prompt=True)
    else:
        lines = [line for _, line in text.numbered_lines(sys.stdin.buffer.read())]
        words = [word for line in lines for word in _words(line)]
        if len(words) != sum(_QUESTIONS.values()):
            words = _by_line(lines, prompt=False)
    try:
        tau, m1, m2, z1, z2, iterations, steps = map(text.number, words[:-1])
    except ValueError as error:
        raise ValueError(f"on standard input, {error}") from None
    return (
        check.positive("timestep", tau),
        [m1, m2],
        [z1, z2],
        check.whole("iterations", iterations, 1, 10),
        check.whole("steps", steps, 1, 10**15),
        check.choice("potential", words[-1][:3], LISTING_NAMES),
    )


def _by_line(lines: Iterable[str], prompt: bool) -> list[str]:
    """As Fortran reads: each answer starts on a new line, and the rest of its last is dropped."""
    remaining = iter(lines)
    words = []
    for question, count in _QUESTIONS.items():
        if prompt:
            print(f"{question}: ", end="", file=sys.stderr, flush=True)
        answer: list[str] = []
        while len(answer) < count:
            if (line := next(remaining, None)) is None:
                raise ValueError(f"standard input ended before the {question}")
            answer += _words(line)
        words += answer[:count]
    return words


def _words(line: str) -> Iterator[str]:
    """The values on a line, less quotes and comments, with repeats such as 2*1.0 written out."""
    for word in re.findall(r"[^\s,;'\"]+", re.split("[!#/]", line)[0]):
        repeat = re.fullmatch(r"([1-9])\*(.+)", word)
        yield from [repeat[2]] * int(repeat[1]) if repeat else [word]
