"""Draw saved tables."""

import sys
from pathlib import Path
from typing import Any

import pcdmx
from pcdmx._cli import options
from pcdmx._cli.parser import Parser
from pcdmx._results import plots


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", type=options.path, nargs="+", metavar="TABLE")
    parser.add_argument("--ratio", action="store_true", help="draw P / (t phi) instead of P")
    parser.add_argument(
        "-o", "--output", type=options.path, metavar="FILE", help="(the first table's name, .png)"
    )


def run(files: list[Path], ratio: bool = False, output: Path | None = None) -> None:
    output = output or files[0].with_suffix(".png")
    plots.check_picture_path(output)
    tables = [pcdmx.load(file) for file in files]
    kinds = {tuple(table.parameters[name] for name in ("t", "n", "model")) for table in tables}

    def draw(ax: Any) -> None:
        for file, table in zip(files, tables, strict=True):
            label = {} if len(kinds) == len(tables) else {"label": plots.literal(file.stem)}
            table.plot(ax, ratio=ratio, **label)

    plots.save_drawing(draw, output)
    print(f"wrote {output}", file=sys.stderr)
