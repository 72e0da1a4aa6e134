"""Our text format: commented header, columns of numbers, and a closing line."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pcdmx._formats import text
from pcdmx._formats.record import FORMAT_VERSION, UNITS, Record, check_version

SIGNATURE = re.compile(r"# ?pcdmx table, format (\d+)$")
_ENTRY = re.compile(r"# ?(\w+) ?= ?(.*)")
_COLUMN_NAMES = re.compile(r"# ?columns ?: ?(.*)")
_END = re.compile(r"# ?end$")


def columns_text(titles: list[str], entries: Mapping[str, Any], columns: Mapping[str, Any]) -> str:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = [
        *(f"# {title}" for title in titles),
        *(f"# {name} = {json.dumps(value)}" for name, value in entries.items()),
        f"# columns: {' '.join(columns)}",
        *(" ".join(f"{value!r:>23}" for value in row) for row in rows),
        "# end",
    ]
    return "\n".join(lines) + "\n"


def dumps(record: Record) -> str:
    titles = [
        f"pcdmx table, format {FORMAT_VERSION}",
        f"The pair action P = -ln(rho / rho_0). {UNITS}.",
    ]
    extent = {"problems": record.problems, "rows": len(record.columns["theta"])}
    return columns_text(titles, record.parameters | extent, record.columns)


def write(path: Path, record: Record) -> None:
    path.write_bytes(dumps(record).encode())


def parse(lines: list[tuple[int, str]]) -> Record:
    """Read the lines from the signature on."""
    signature = SIGNATURE.match(lines[0][1])
    assert signature is not None
    check_version(int(signature[1]))
    end = next((i for i, (_, line) in enumerate(lines) if _END.match(line)), None)
    if end is None:
        raise ValueError("it is truncated: the closing line '# end' is missing")
    for number, line in lines[end + 1 :]:
        if SIGNATURE.match(line) or re.match(r"[+-]?\.?\d", line):
            raise ValueError(f"it is ambiguous: more data follow its end, on line {number}")

    entries: dict[str, Any] = {}
    names: list[str] = []
    rows = []
    for number, line in lines[1:end]:
        if not line.startswith("#"):
            if not names:
                raise ValueError(f"line {number} comes before the line '# columns: ...'")
            rows.append(text.row(number, line, len(names)))
        elif match := _COLUMN_NAMES.match(line):
            if names or len(set(match[1].split())) < len(match[1].split()):
                raise ValueError(f"it is ambiguous: line {number} names a column again")
            names = match[1].split()
        elif match := _ENTRY.match(line):
            if match[1] in entries:
                raise ValueError(f"it is ambiguous: line {number} gives {match[1]} again")
            try:
                entries[match[1]] = json.loads(match[2])
            except ValueError:
                raise ValueError(f"on line {number}, {match[2][:40]!r} is not JSON") from None

    if "rows" not in entries or not isinstance(entries.get("problems"), list):
        raise ValueError("the header's rows or problems are missing")
    if (promised := entries.pop("rows")) != len(rows):
        raise ValueError(f"it has {len(rows)} rows, not {promised}; it is truncated or altered")
    problems = tuple(entries.pop("problems"))
    return Record(dict(zip(names, np.transpose(rows), strict=True)), entries, problems)
