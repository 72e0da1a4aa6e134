"""The published program, compiled as it stands and run as its users run it."""

import os
import subprocess
import tempfile
from pathlib import Path

from legacy_fortran.adapt import program_text


def find_listing() -> Path:
    path = Path(os.environ.get("LISTING") or "../shared/paper/listing.f")
    if not path.is_file():
        raise SystemExit(f"{path} is missing; set LISTING to the paper's .f or .tex file")
    return path


def compile_program(folder: Path) -> Path:
    source, program = folder / "listing.f", folder / "listing"
    source.write_text(program_text(find_listing()))
    subprocess.run(["gfortran", "-O2", "-ffp-contract=off", source, "-o", program], check=True)
    return program


def run_program(program: Path, answers: str) -> tuple[list[str], str, bytes]:
    """The four-column lines that it prints, and the name and content of the file it writes."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [program], input=answers, cwd=folder, capture_output=True, text=True, check=True
        )
        (table,) = Path(folder).iterdir()
        rows = [line for line in done.stdout.splitlines() if len(line) == 4 * 26]
        return rows, table.name, table.read_bytes()
