"""The six answers that the published program reads from standard input."""

import re
import sys
from collections.abc import Iterator
from typing import Any

from pcdmx._formats import text
from pcdmx._physics.potentials import LISTING_NAMES
from pcdmx._support import arguments as check

# question: how many values answer it
QUESTIONS = {
    "timestep": 1,
    "two masses": 2,
    "two charges": 2,
    "iterations (n - 1)": 1,
    "Monte Carlo steps": 1,
    "potential (in, one, ong)": 1,
}
_VALUES = sum(QUESTIONS.values())
_NAME_LENGTH = 3  # the listing keeps no more of the potential's name
_MOST_BYTES = 2**20


def read_answers() -> tuple[float, list[float], list[float], int, int, str]:
    """Returns once it has them, whether or not the input has ended."""
    if sys.stdin is None:
        raise ValueError(f"standard input is closed; it must give: {'; '.join(QUESTIONS)}")
    words, dropped = _answers(_lines(sys.stdin.buffer), prompt=sys.stdin.isatty())
    name, rest = words[-1][:_NAME_LENGTH], words[-1][_NAME_LENGTH:]
    if rest and name in LISTING_NAMES:
        dropped.append(_loss(words[-1], [name], rest))
    for loss in dropped:
        print(f"pcdmx: warning: as in Fortran, {loss}", file=sys.stderr)
    try:
        tau, m1, m2, z1, z2, iterations, steps = map(text.number, words[:-1])
    except ValueError as error:
        raise ValueError(f"on standard input, {error}") from None
    return (
        check.positive("timestep", tau),
        [m1, m2],
        [z1, z2],
        check.whole("iterations", iterations, 1, 10),
        check.whole("steps", steps, 1, 10**15),
        check.choice("potential", name, LISTING_NAMES),
    )


def _answers(lines: Iterator[str], prompt: bool) -> tuple[list[str], list[str]]:
    """The values, and what was dropped.

    As Fortran reads, each answer starts on a new line, and the rest of its last line is dropped.
    But exactly as many values as are needed may be spread over the lines in any way.
    """
    taken: list[str] = []
    dropped: list[str] = []
    every_word: list[str] = []
    after_slashes: list[str] = []
    wanted = 0
    for question, count in QUESTIONS.items():
        if prompt:
            print(f"{question}: ", end="", file=sys.stderr, flush=True)
        wanted += count
        while len(taken) < wanted:
            if (line := next(lines, None)) is None:
                if len(every_word) == _VALUES:
                    return every_word, after_slashes
                raise ValueError(
                    "; ".join([f"standard input ended before the {question}", *dropped])
                )
            words, tail = _split(line)
            kept, spare = words[: wanted - len(taken)], words[wanted - len(taken) :]
            taken += kept
            every_word += words
            if spare or tail:
                dropped.append(_loss(line, kept, " ".join([*spare, tail]).strip()))
            if tail:
                after_slashes.append(_loss(line, words, tail))
            if _are_the_answers(every_word):
                return every_word, after_slashes
    return taken, dropped


def _are_the_answers(words: list[str]) -> bool:
    try:
        numbers = [text.number(word) for word in words[:-1]]
    except ValueError:
        return False
    return len(numbers) == _VALUES - 1 and words[-1][:_NAME_LENGTH] in LISTING_NAMES


def _loss(line: str, kept: list[str], lost: str) -> str:
    return f"{line[:80]!r} is read as {' '.join(kept) or 'nothing'}, and {lost[:80]!r} is dropped"


def _split(line: str) -> tuple[list[str], str]:
    """A line's values, with repeats such as 2*1.0 written out, and any text after a slash."""
    values, slash, tail = re.split("[!#]", line)[0].partition("/")
    words = []
    for word in re.findall(r"[^\s,;'\"]+", values):
        repeat = re.fullmatch(r"([1-9])\*(.+)", word)
        words += [repeat[2]] * int(repeat[1]) if repeat else [word]
    return words, (slash + tail).strip() if tail.strip() else ""


def _lines(stream: Any) -> Iterator[str]:
    """Each line as soon as it is whole, in any encoding that `text.decode` knows."""
    data, given = b"", 0
    while len(data) < _MOST_BYTES:
        chunk = stream.read1(_MOST_BYTES)
        data += chunk
        lines = re.split(r"[\r\n\x1a]", text.decode(data))
        whole = lines[:-1] if chunk else lines
        yield from (line.strip() for line in whole[given:] if line.strip())
        if not chunk:
            return
        given = len(whole)
    raise ValueError("the first megabyte of standard input does not hold the six answers")
