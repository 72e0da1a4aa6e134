"""Simulate many particles; print their energy and pair correlations."""

import difflib
import itertools
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pcdmx
from pcdmx import _formats
from pcdmx._cli import options
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._physics.mixture import PARITIES
from pcdmx._results import plots, terminal
from pcdmx._results.run_record import as_record, short_text
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.files import is_stream, write_bytes

_SPECIES = "MASS CHARGE COUNT [NAME] [STATISTICS]"


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--species",
        nargs="+",
        action="append",
        required=True,
        metavar="WORD",
        help=f"{_SPECIES}, once for each species; as in `--species 1 -1 4 up fermi`",
    )
    parser.add_argument("--names", nargs="+", metavar="NAME", help="or one for each species here")
    parser.add_argument(
        "--statistics", nargs="+", metavar="RULE", help=f"likewise: {', '.join(PARITIES)}"
    )
    parser.add_argument(
        "--position",
        type=number,
        nargs=2,
        action="append",
        metavar=("THETA", "PHI"),
        help="once for each particle of infinite mass, in their order",
    )
    parser.add_argument(
        "--gravity", type=number, metavar="G", help="a field: G z for each particle"
    )
    parser.add_argument("--nodes", help="free: restrict the fermions, an approximation (none)")
    parser.add_argument("--start", type=options.path, metavar="FILE", help="a run to start from")
    options.add_time(parser, "slices")
    parser.add_argument("--slices", "-n", type=number, required=True, help="beads in each path")
    options.add_sphere(parser)
    parser.add_argument(
        "--action", help="pair, table, primitive (pair; table with diagonal tables)"
    )
    parser.add_argument("--tables", type=options.path, nargs="+", metavar="FILE", help="(made)")
    parser.add_argument("--core", type=number, help="hard-core distance, for every pair")
    parser.add_argument("--sweeps", type=number, help="measured, in each chain (2000)")
    parser.add_argument("--warmup", type=number, help="sweeps before those (until settled)")
    parser.add_argument("--chains", type=number, help="(64)")
    parser.add_argument("--bins", type=number, help="(50)")
    options.add_running(parser)
    add_output(parser)
    options.add_plot(parser)


def add_output(parser: Parser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        metavar="FILE",
        help="the whole run, as .h5 or text (the energy and g(d), to standard output)",
    )


def run(
    species: list[list[str]],
    slices: int,
    t: float | None = None,
    tau: float | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    position: list[list[float]] | None = None,
    gravity: float | None = None,
    **keywords: Any,
) -> None:
    if output:
        _formats.check_destination(output, any_name=True)
    if plot:
        plots.check_picture_path(plot)
    kinds = [_one_species(words) for words in species]
    if position:
        keywords["positions"] = _shared_out(position, kinds)
    if gravity is not None:
        keywords["field"] = _gravity(check.finite("gravity", gravity))
    result = pcdmx.simulate(kinds, options.whole_time(t, tau, slices), slices, **keywords)
    write_run(result, output)
    if plot:
        plots.save_drawing(result.plot, plot)


def write_run(result: "pcdmx.Simulation", output: Path | None) -> None:
    if output and is_stream(output) and not _formats.names_format(output):
        write_bytes(output, short_text(result).encode())
    elif output:
        _formats.write(output, as_record(result), any_name=True)
    elif sys.stdout.isatty():
        print(terminal.correlations(result), flush=True)
    else:
        print(short_text(result), end="", flush=True)  # whole, before the summary
    print(result, file=sys.stderr)


def _shared_out(places: list[list[float]], kinds: "list[pcdmx.Species]") -> list[Any]:
    counts = [kind.count * math.isinf(kind.mass) for kind in kinds]
    if sum(counts) != len(places):
        raise ValueError(
            f"--position is given {len(places)} times, for {sum(counts)} particles of infinite mass"
        )
    left = iter(places)
    return [list(itertools.islice(left, count)) or None for count in counts]


def _gravity(weight: float) -> Callable[[Floats], Floats]:
    def field(points: Floats) -> Floats:
        return weight * points[..., 2]

    field.__name__ = f"{weight!r} z"  # which is all that a file keeps
    return field


def _one_species(words: list[str]) -> "pcdmx.Species":
    given = f"--species {' '.join(words)}"
    if not 3 <= len(words) <= 5:
        raise ValueError(f"{given}: expected 3 to 5 words, {_SPECIES}")
    try:
        mass, charge, count = map(number, words[:3])
    except ValueError as error:
        raise ValueError(f"{given}: {error}; give {_SPECIES}") from None
    rest = words[3:]
    # A lone word such as "Fermi" or "bosons" must not pass for a name, and leave exchange out.
    if len(rest) == 1 and _is_like_statistics(rest[0]):
        if rest[0] not in PARITIES:
            raise ValueError(
                f"{given}: {rest[0]!r} looks like statistics, which must be one of "
                f"{', '.join(PARITIES)}; if it is a name, give those after it"
            )
        rest = ["", *rest]
    return pcdmx.Species(mass, charge, count, *rest)  # type: ignore[arg-type]


def _is_like_statistics(word: str) -> bool:
    word = word.lower()
    return word.startswith(("bos", "ferm", "bolt")) or bool(
        difflib.get_close_matches(word, PARITIES, cutoff=0.75)
    )
