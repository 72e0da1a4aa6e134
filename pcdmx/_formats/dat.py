"""Our text format: a commented header, columns of numbers, any arrays, and a closing line."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdmx._formats import text
from pcdmx._formats.record import UNITS, Kind, Record, kind_named
from pcdmx._formats.text import Lines
from pcdmx._support import arguments as check

SIGNATURE = re.compile(r"# ?pcdmx (\w+)[,;]? ?format (\d+)$")
_ENTRY = re.compile(r"# ?(\w+) ?= ?(.*)")
_COLUMN_NAMES = re.compile(r"# ?columns ?: ?(.*)")
_ARRAY = re.compile(r"# ?array ([\w/]+) ?: ?shape((?: \d+)*)$")
_END = re.compile(r"# ?end([,;].*)?$")
_NUMBERS = re.compile(r"[+-]?\.?\d(?![^#]*[a-z]{4})")  # and not a log's "64 chains of ..."
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[^][{}:,; "]+|[^; ]')
_WORD = re.compile(r"[A-Za-z<][\w <>.-]*|\d+\.\d+\.[\w.+]+")  # a string that has lost its quotes


def dumps(record: Record, *, bare: bool = False) -> str:
    """`bare` text has no title and no count of its rows."""
    kind, columns = record.kind, record.columns
    scalars = {name: float(record.arrays[name]) for name in kind.scalars if name in record.arrays}
    entries = record.parameters | scalars | {"problems": record.problems}
    if not bare:
        entries |= kind.text_entries(record)
        entries["rows"] = len(next(iter(columns.values())))
    lines = [
        f"# pcdmx {kind.name}, format {record.version}",
        *([] if bare else [f"# {kind.title}. {UNITS}."]),
        *(f"# {name} = {_json(value)}" for name, value in entries.items()),
        f"# columns: {' '.join(columns)}",
        *map(_row, zip(*(column.tolist() for column in columns.values()), strict=True)),
    ]
    for name, array in record.arrays.items():
        if name in scalars:
            continue
        # Its rows are comments too, so that loadtxt and gnuplot still see the columns alone.
        lines.append(f"# array {name}: shape {' '.join(map(str, array.shape))}".rstrip())
        if array.size:
            rows = array.reshape(-1, array.shape[-1] if array.ndim else 1)
            lines += (f"# {_row(row)}" for row in rows.tolist())
    return "\n".join([*lines, "# end", ""])


def _json(value: Any) -> str:
    """Reading makes one space of many, so a string's further spaces are escaped."""
    return json.dumps(value).replace("  ", r" \u0020")


def _row(values: Iterable[float]) -> str:
    return " ".join(f"{value!r:>23}" for value in values)


def encode(record: Record) -> bytes:
    return dumps(record).encode()


def parse(lines: Lines, raw: list[str], kinds: Mapping[str, Kind]) -> Record:
    """Read the lines from the signature on."""
    signature = SIGNATURE.match(lines[0][1])
    assert signature is not None
    version = int(signature[2])
    kind = kind_named(signature[1], version, kinds)
    body = _up_to_end(lines)
    starts = [index for index, (_, line) in enumerate(body) if _ARRAY.match(line)]
    main, *blocks = (body[a:b] for a, b in zip([0, *starts], [*starts, len(body)], strict=True))

    entries = _entries(main, (*kind.entries, "problems", "rows"))
    problems = entries.pop("problems", None)
    if not (isinstance(problems, list) and all(isinstance(each, str) for each in problems)):
        raise ValueError("the header's list of problems is missing")
    names, rows = _columns(main, raw, kind, converged=not problems)
    if "rows" not in entries and kind.counts_rows:
        raise ValueError("the header's count of rows is missing")
    if (promised := entries.pop("rows", len(rows))) != len(rows):
        raise ValueError(f"it has {len(rows)} rows, not {promised}, so it was altered")
    columns = dict(zip(names, np.reshape(rows, (len(rows), len(names))).T, strict=True))
    scalars = {n: np.array(check.real(n, entries.pop(n))) for n in kind.scalars if n in entries}
    arrays = scalars | dict(map(_array, blocks))
    if len(arrays) < len(scalars) + len(blocks):
        raise ValueError("it is ambiguous: two arrays have one name")
    return Record(kind, columns, entries, tuple(problems), arrays, version)


def _up_to_end(lines: Lines) -> Lines:
    end = next((i for i, (_, line) in enumerate(lines) if _END.match(line)), None)
    if end is None:
        raise ValueError("it is truncated, or its closing line '# end' was removed")
    for number, line in lines[end + 1 :]:
        if SIGNATURE.match(line) or _NUMBERS.match(line):
            raise ValueError(f"it is ambiguous: more data follow its end, on line {number}")
    return lines[1:end]


def _entries(lines: Lines, known: tuple[str, ...]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for number, name, value in _assignments(lines):
        if name not in known:
            continue
        if name in entries:
            raise ValueError(f"it is ambiguous: line {number} gives {name} again")
        try:
            entries[name] = json.loads(_with_commas(value))
        except (ValueError, RecursionError):
            if not _WORD.fullmatch(value):
                raise ValueError(f"on line {number}, {value[:40]!r} is not JSON") from None
            entries[name] = value
    return entries


def _with_commas(value: str) -> str:
    """JSON whose commas were lost, or became semicolons, when it was split into cells."""
    tokens = _JSON_TOKEN.findall(value)
    return "".join(
        token + "," * (token not in "[{:," and following not in "]}:,")
        for token, following in zip(tokens, [*tokens[1:], ","], strict=False)
    )


def _assignments(lines: Lines) -> Iterator[tuple[int, str, str]]:
    return ((number, m[1], m[2]) for number, line in lines if (m := _ENTRY.match(line)))


def _columns(
    lines: Lines, raw: list[str], kind: Kind, converged: bool
) -> tuple[list[str], list[list[float]]]:
    """An empty cell is NaN. A result that converged has one only where its kind says so."""
    names: list[str] = []
    rows = []
    for number, line in lines:
        if not line.startswith("#") or text.FAILED_CELL.match(line):
            if not names and text.is_data(line):
                raise ValueError(f"line {number} comes before the line '# columns: ...'")
            if names and text.cells(line) != names:  # not a note, nor a row of headings
                values, gaps = text.row_with_gaps(number, line, len(names), raw)
                rows.append(values)
                for name in (names[gap] for gap in gaps if converged):
                    if name not in kind.undefined(dict(zip(names, values, strict=True))):
                        raise ValueError(f"on line {number}, {name} is empty, so it was altered")
        elif match := _COLUMN_NAMES.match(line):
            found = text.cells(match[1])
            if names or len(set(found)) < len(found):
                raise ValueError(f"it is ambiguous: line {number} names a column again")
            names = found
    return names, rows


def _array(lines: Lines) -> tuple[str, NDArray[Any]]:
    heading = _ARRAY.match(lines[0][1])
    assert heading is not None
    name, shape = heading[1], tuple(map(int, heading[2].split()))
    rows = [text.row(n, line.lstrip("# "), shape[-1] if shape else 1) for n, line in lines[1:]]
    if np.size(rows) != math.prod(shape):
        raise ValueError(f"the array {name} does not have its shape {shape}, so it was altered")
    return name, np.reshape(np.array(rows, float), shape)
