"""Text as editors, spreadsheets, Windows and Fortran leave it."""

import codecs
import contextlib
import re
from typing import TypeAlias

Lines: TypeAlias = list[tuple[int, str]]  # each with its number in the file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORTRAN_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[deq]([+-]?\d+)|([+-]\d+))?", re.I | re.A)
FAILED_CELL = re.compile(r"#(NAME\?|N/A|(DIV/0|VALUE|REF|NUM|NULL)!)")
_GAPS = ("", "NA", "<NA>")  # what pandas and R make of NaN
_SPECIAL = re.compile(r"[+-]?(inf|infinity|nan)", re.I)
_PLAIN_ROW = re.compile(r"(# )?[-0-9][-+0-9.e ]*")  # as we write them, and may have a million of


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    # All that we read is ASCII, so a title in some code page does no harm.
    return data.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "")


def raw_lines(data: bytes) -> list[str]:
    return re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))


def numbered_lines(lines: list[str]) -> Lines:
    """The lines that are not blank, with each run of white space made one space."""
    tidy = ((number, " ".join(line.split())) for number, line in enumerate(lines, 1))
    return [(number, line) for number, line in tidy if line]


def unpacked(lines: Lines) -> Lines:
    """The lines without a spreadsheet's quotes and empty cells, or savetxt's second '#'."""
    tidy = ((number, _unpack(line)) for number, line in lines)
    return [(number, line) for number, line in tidy if line]


def _unpack(line: str) -> str:
    if _PLAIN_ROW.fullmatch(line):
        return line
    line = line.strip(",; `")
    if not line.startswith(("#", '"#', '" #')):
        return line.replace('"', "").strip(",; ")
    # A comment may lie in one cell, or have been split at its commas, or at its spaces.
    by_word = re.match(r'"?#"?([,;])', line)
    if line.startswith('"') or by_word or re.search(r'= "[\[{]*""', line):
        separator = by_word[1] if by_word else ",; "
        parts = re.findall(rf'"((?:[^"]|"")*)"|([^"{separator}]+)|([{separator}]+)', line)
        line = "".join(
            quoted.replace('""', '"') + bare + (" " if by_word and gap else gap)
            for quoted, bare, gap in parts
        )
    return re.sub(r"^(# ?)+#", "#", " ".join(line.split()).strip(",; "))


def cells(line: str) -> list[str]:
    """A row's values, between spaces, commas or semicolons."""
    if ";" in line:
        # Where semicolons part the values, a comma is a decimal point, unless there are points too.
        return re.split(" ?; ?", line if "." in line else line.replace(",", "."))
    parted = re.split(" ?, ?", line)
    return line.split() if any(" " in cell for cell in parted) else parted


def number(word: str) -> float:
    """A real as Python or Fortran writes it: 1e-3, 1.d-3, or 0.1-100 with no letter."""
    word = word.strip().replace("\u2212", "-")
    if _SPECIAL.fullmatch(word):
        return float(word)
    if match := _FORTRAN_REAL.fullmatch(word):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    hint = "; use spaces between values and a point for decimals" if set(word) & set(",;") else ""
    raise ValueError(f"{word[:40]!r} is not a number{hint}")


def is_data(line: str) -> bool:
    return len(words := cells(line)) >= 4 and all(map(_FORTRAN_REAL.fullmatch, words))


def check_title(lines: Lines) -> None:
    """Anything may stand above a header, except rows of numbers."""
    for line_number, line in lines:
        if is_data(line):
            raise ValueError(f"it is ambiguous: line {line_number} has data above the header")


def row(line_number: int, line: str, width: int) -> list[float]:
    if _PLAIN_ROW.fullmatch(line) and len(words := line.split()) == width:
        with contextlib.suppress(ValueError):
            return list(map(float, words))
    if failed := FAILED_CELL.search(line):
        raise ValueError(f"line {line_number} has a spreadsheet's {failed[0]} in place of a number")
    try:
        values = [number(word) for word in cells(line.partition("#")[0].strip(",; "))]
    except ValueError as error:
        raise ValueError(f"on line {line_number}, {error}") from None
    if len(values) != width:
        cause = "it is truncated or altered" if len(values) < width else "it was altered"
        if len(values) > width and "," in line and "." not in line:
            cause = "use a point for decimals"
        raise ValueError(f"line {line_number} has {len(values)} values, not {width}; {cause}")
    return values


def row_with_gaps(
    line_number: int, line: str, width: int, raw: list[str]
) -> tuple[list[float], list[int]]:
    """A row with NaN for its empty cells, and their places. `raw` has kept every separator."""
    try:
        return row(line_number, line, width), []
    except ValueError:
        line = raw[line_number - 1].replace('"', "")
        separator = next((mark for mark in ";\t," if mark in line), " ")
        words = [word.strip() for word in line.lstrip(f"{separator} ").split(separator)]
        gaps = [place for place, word in enumerate(words[:width]) if word in _GAPS]
        aligned = separator == " " and 1 in gaps  # by runs of spaces, which are no empty cells
        if not gaps or aligned or len(words) < width or any(words[width:]):
            raise
    filled = ("nan" if word in _GAPS else word for word in words[:width])
    return row(line_number, (";" if separator == ";" else " ").join(filled), width), gaps
