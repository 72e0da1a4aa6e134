"""Draw saved tables, or saved simulations."""

import sys
from pathlib import Path
from typing import Any

import pcdmx
from pcdmx._cli import options
from pcdmx._cli.parser import Parser
from pcdmx._results import plots


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", type=options.path, nargs="+", metavar="FILE")
    parser.add_argument("--ratio", action="store_true", help="of tables: P / (t phi) instead of P")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--paths", action="store_true", help="of a run: its paths instead of g(d)")
    instead.add_argument("--density", action="store_true", help="of a run: a map of its density")
    instead.add_argument("--one-body", action="store_true", help="of runs: n(d) of their bosons")
    parser.add_argument("--chain", type=options.number, help="the chain whose paths are drawn (0)")
    parser.add_argument(
        "-o", "--output", type=options.path, metavar="FILE", help="(the first file's name, .png)"
    )


def run(
    files: list[Path],
    ratio: bool = False,
    paths: bool = False,
    density: bool = False,
    one_body: bool = False,
    chain: int | None = None,
    output: Path | None = None,
) -> None:
    output = output or files[0].parent / f"{files[0].stem}.png"
    plots.check_picture_path(output)
    results = [pcdmx.load(file) for file in files]
    tables = [result for result in results if isinstance(result, pcdmx.Table)]
    runs = [result for result in results if not isinstance(result, pcdmx.Table)]
    if tables and runs:
        raise ValueError("the files hold both tables and simulations; draw each kind on its own")
    if ratio and runs:
        raise ValueError(f"--ratio is for tables, and {files[0]} holds a simulation")
    if (paths or density) and len(runs) != 1:
        flag = "--paths" if paths else "--density"
        raise ValueError(f"{flag} draws one simulation; give one file of that kind")
    if one_body and tables:
        raise ValueError(f"--one-body is for simulations, and {files[0]} holds a table")
    if chain is not None and not paths:
        raise ValueError("--chain goes with --paths")

    if tables:
        plots.save_drawing(lambda ax: _draw_tables(ax, files, tables, ratio), output)
    elif paths:
        plots.save_drawing(lambda ax: runs[0].plot_paths(ax, chain=chain or 0), output)
    elif density:
        plots.save_drawing(runs[0].plot_density, output)
    elif one_body:
        plots.save_drawing(lambda ax: [each.plot_one_body(ax) for each in runs], output)
    else:
        plots.save_drawing(lambda ax: _draw_runs(ax, files, runs), output)
    print(f"wrote {output}", file=sys.stderr)


def _draw_tables(ax: Any, files: list[Path], tables: "list[pcdmx.Table]", ratio: bool) -> None:
    kinds = {tuple(table.parameters[name] for name in ("t", "n", "model")) for table in tables}
    for file, table in zip(files, tables, strict=True):
        label = {} if len(kinds) == len(tables) else {"label": plots.literal(file.stem)}
        table.plot(ax, ratio=ratio, **label)


def _draw_runs(ax: Any, files: list[Path], runs: "list[pcdmx.Simulation]") -> None:
    for file, result in zip(files, runs, strict=True):
        plots.draw_correlations(result, ax, f"{file.stem}: " if len(runs) > 1 else "")
