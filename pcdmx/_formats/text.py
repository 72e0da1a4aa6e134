"""Text as editors, Windows and Fortran leave it."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORTRAN_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[deq]([+-]?\d+)|([+-]\d+))?", re.I | re.A)
_SPECIAL = re.compile(r"[+-]?(inf|infinity|nan)", re.I)


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    # All that we read is ASCII, so a title in some code page does no harm.
    return data.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "")


def numbered_lines(data: bytes) -> list[tuple[int, str]]:
    """The lines that are not blank, with each run of white space made one space."""
    lines = re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))
    tidy = ((number, " ".join(line.split())) for number, line in enumerate(lines, 1))
    return [(number, line) for number, line in tidy if line]


def number(word: str) -> float:
    """A real as Python or Fortran writes it: 1e-3, 1.d-3, or 0.1-100 with no letter."""
    word = word.strip().replace("\u2212", "-")
    if _SPECIAL.fullmatch(word):
        return float(word)
    if match := _FORTRAN_REAL.fullmatch(word):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    hint = "; use spaces between values and a point for decimals" if set(word) & set(",;") else ""
    raise ValueError(f"{word[:40]!r} is not a number{hint}")


def check_title(lines: list[tuple[int, str]]) -> None:
    """Anything may stand above a header, except rows of numbers."""
    for line_number, line in lines:
        if len(words := line.split()) >= 4 and all(map(_FORTRAN_REAL.fullmatch, words)):
            raise ValueError(f"it is ambiguous: line {line_number} has data above the header")


def row(line_number: int, line: str, width: int) -> list[float]:
    try:
        values = [number(word) for word in line.split()]
    except ValueError as error:
        raise ValueError(f"on line {line_number}, {error}") from None
    if len(values) != width:
        raise ValueError(
            f"line {line_number} has {len(values)} values, not {width}; it is truncated or altered"
        )
    return values
