"""Options that several commands share. One that is not given is left to the function's default."""

import argparse
import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from pcdmx._cli.parser import Parser
from pcdmx._formats import text
from pcdmx._physics.potentials import NAMES
from pcdmx._support import arguments as check
from pcdmx._support.files import as_path


def number(word: str) -> float:
    """An integer stays one, so that a long seed keeps its digits."""
    return int(word) if re.fullmatch(r"[+-]?\d+", word) else text.number(word)


def path(word: str) -> Path:
    return as_path("path", word)


@contextlib.contextmanager
def naming(files: list[Path]) -> Iterator[None]:
    """A refusal of some runs then calls them by their files."""
    try:
        yield
    except (TypeError, ValueError) as error:
        message = re.sub(r"\bruns\[(\d+)\]", lambda at: str(files[int(at[1])]), str(error))
        raise ValueError(message) from None


def add_time(parser: Parser, links: str) -> None:
    time = parser.add_mutually_exclusive_group(required=True)
    time.add_argument("-t", type=number, help="the whole imaginary time")
    time.add_argument("--tau", type=number, help=f"the timestep, t / {links}")


def whole_time(t: float | None, tau: float | None, links: float) -> float:
    if t is not None:
        return t
    if check.positive("n", links, infinite=True) == float("inf"):
        raise ValueError("--tau needs a finite n; give the whole time with -t")
    return check.positive("tau", tau) * links


def add_sphere(parser: Parser) -> None:
    parser.add_argument("--radius", type=number, help="in bohr (1)")
    parser.add_argument("--potential", help=f"{', '.join(NAMES)} (geodesic)")


def add_pair(parser: Parser) -> None:
    add_sphere(parser)
    parser.add_argument("--masses", type=number, nargs=2, metavar="M", help="one may be inf (1 1)")
    parser.add_argument("--charges", type=number, nargs=2, metavar="Z", help="(1 1)")


def add_threads(parser: Parser) -> None:
    parser.add_argument("--threads", type=number, help="(all cores)")


def add_running(parser: Parser) -> None:
    parser.add_argument("--rng", "--seed", type=number, metavar="SEED", help="(a fresh one)")
    add_threads(parser)
    parser.add_argument("--max-seconds", type=number, metavar="S", help="stop after this long")
    parser.add_argument("--checkpoint", type=path, metavar="FILE", help="save to it, and resume")
    add_progress(parser)


def add_progress(parser: Parser) -> None:
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=sys.stderr.isatty(),
        help="draw a bar (on a terminal)",
    )


def add_plot(parser: Parser) -> None:
    parser.add_argument("--plot", type=path, metavar="FILE", help="draw a .png, .pdf or .svg")
