"""Reproduce the paper's Figure 1, Table I and flat square, beside the true sphere."""

import sys
from pathlib import Path

from pcdmx._cli import options
from pcdmx._cli.options import number
from pcdmx._cli.parser import Parser
from pcdmx._paper.figures import FIGURES
from pcdmx._paper.study import Study
from pcdmx._results import plots
from pcdmx._running import Options
from pcdmx._support import arguments as check
from pcdmx._support.files import write_text


def add_arguments(parser: Parser) -> None:
    parser.add_argument("-o", "--output", type=options.path, metavar="FOLDER", help="(paper)")
    parser.add_argument("--format", help="of the pictures: png, pdf, svg (png)")
    parser.add_argument("--tol", type=number, help="the largest error in P (3e-3)")
    parser.add_argument("--rng", "--seed", type=number, metavar="SEED", help="(1)")
    options.add_threads(parser)
    options.add_progress(parser)


def run(
    progress: bool,
    output: Path = Path("paper"),
    format: str = "png",
    tol: float = 3e-3,
    rng: int = 1,
    threads: int | None = None,
) -> None:
    tol, running = check.positive("tol", tol), Options.checked(threads, progress=progress)
    check.seed(rng)
    check.choice("format", format, ("png", "pdf", "svg"))
    pictures = {output / f"{name}.{format}": draw for name, draw in FIGURES.items()}
    (output / "tables").mkdir(parents=True, exist_ok=True)
    for path in pictures:
        plots.check_picture_path(path)

    study = Study.computed(tol, rng, running)
    for name, table in study.tables.items():
        table.save(output / "tables" / f"{name}.dat")
    write_text(output / "table1.txt", study.summary())
    for path, draw in pictures.items():
        plots.save(draw(study), path)
    print(study.summary(), end="")
    print(f"wrote {', '.join(map(str, pictures))} and {output / 'tables'}", file=sys.stderr)
