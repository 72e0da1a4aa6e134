"""How `pcdmx legacy` reads its answers and writes its rows."""

import io
import signal
import subprocess
import sys

import pytest
from reference import DATA

from pcdmx._cli.answers import read_answers

TYPED = "0.1\n1 2\n3 4\n1\n1000\nong\n"
ANSWERS = (0.1, [1, 2], [3, 4], 1, 1000, "ong")


class OpenPipe(io.RawIOBase):
    """Gives a byte at a time, and never ends."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, buffer):
        byte = self.data.read(1)
        assert byte, "this would wait for ever"
        buffer[:1] = byte
        return 1


@pytest.fixture
def read(monkeypatch):
    def read(data):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(OpenPipe(data))))
        return read_answers()

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "typed",
    [
        TYPED,
        TYPED.replace("\n", "\r"),
        TYPED.replace("\n", " ! a/b, 5\r\n"),
        TYPED.replace("\n", " /\n"),
        " ".join(TYPED.split()) + "\n",
    ],
)
def test_answers_are_taken_without_waiting_for_the_end(typed, encoding, read, capsys):
    assert read(typed.encode(encoding)) == ANSWERS
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "index", "value", "warning"),
    [
        ((DATA / "legacy-fraction.in").read_bytes(), 0, 1, "'1/10' is read as 1, and '/10' is"),
        ((DATA / "legacy-thousands.in").read_bytes(), 4, 100, "read as 100, and '000' is"),
        (TYPED.replace("1 2", "1,5 2,5").encode(), 1, [1, 5], "read as 1 5, and '2 5' is"),
        (TYPED.replace("1000", "1 e3").encode(), 4, 1, "'e3' is"),
        (TYPED.replace("ong", "one_over_r").encode(), 5, "one", "'_over_r' is"),
        (b"0.1 1 2 3 4 1 1000 ong/2\n", 5, "ong", "'/2' is"),
    ],
)
def test_dropped_text_is_told(data, index, value, warning, read, capsys):
    assert read(data)[index] == value
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pcdmx: warning:")
    assert f"{warning} dropped" in line


def test_each_row_is_in_the_file_before_it_is_printed(folder):
    with subprocess.Popen(
        [sys.executable, "-m", "pcdmx", "legacy", "--threads", "1"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as child:
        try:
            child.stdin.write(b"0.1\n1 1\n1 1\n1\n1000000\nong\n")
            child.stdin.flush()
            printed = [child.stdout.readline() for _ in range(2)]
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL
    rows = (folder / "table-ong-1.dat").read_text().replace("D", "E").splitlines()[8:10]
    for row, line in zip(rows, printed, strict=True):
        expected = pytest.approx([*map(float, line.split())], rel=5e-3)
        assert [*map(float, row.split())] == expected
