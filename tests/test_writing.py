import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from reference import DATA

from pcdmx import load
from pcdmx._support import files

SAVED = DATA / "format-1/exact.dat"


def test_appended_log_is_written_and_not_replaced(tmp_path):
    log = tmp_path / "job.log"
    log.write_text("before\n")
    script = f"import pcdmx; print('a'); pcdmx.load({str(SAVED)!r}).save('/dev/stdout'); print('b')"
    with log.open("a") as output:
        subprocess.run([sys.executable, "-c", script], stdout=output, cwd=tmp_path, check=True)
    assert log.read_text() == f"before\na\n{SAVED.read_text()}b\n"


def test_open_file_keeps_its_place_even_behind_a_link(tmp_path):
    with (tmp_path / "log").open("wb", buffering=0) as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"1")
        files.check_writable(tmp_path / "link")
        with files.replacing(tmp_path / "link") as scratch:
            scratch.write_text("2")
        log.write(b"3")
    assert (tmp_path / "log").read_text() == "123"


@pytest.mark.parametrize("name", ["pipe.dat", "pipe.h5"])
def test_named_pipe_is_written_and_stays_a_pipe(name, tmp_path):
    os.mkfifo(pipe := tmp_path / name)
    files.check_writable(pipe)
    writer = threading.Thread(target=load(SAVED).save, args=[pipe])
    writer.start()
    assert load(pipe).action.tobytes() == load(SAVED).action.tobytes()
    writer.join()
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["p.dat", "p.h5"])
def test_failed_write_names_the_file_and_keeps_the_old_one(name, tmp_path):
    resource = pytest.importorskip("resource")
    table, path = load(SAVED), tmp_path / name
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(OSError, match=f"cannot write .*{name}: File too large"):
            table.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_output_that_is_cut_short_fails_even_unbuffered(tmp_path):
    resource = pytest.importorskip("resource")
    script = (
        "import resource, sys, pcdmx._cli\n"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, (4096, 4096))\n"
        "sys.exit(pcdmx._cli.main(['tabulate', '-t', '0.2', '-n', '1']))"
    )
    with (tmp_path / "p.dat").open("w") as output:
        command = [sys.executable, "-u", "-c", script]
        ended = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, cwd=tmp_path)
    assert ended.returncode == 2
    assert ended.stderr.count(b"\n") == 1
    assert b"File too large" in ended.stderr


def test_bad_destinations_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot write .*none/p\.dat"):
        load(SAVED).save(tmp_path / "none/p.dat")
    with pytest.raises(OSError, match="it is a folder"):
        files.check_writable(tmp_path)
    with SAVED.open() as reading, pytest.raises(OSError, match="cannot write /dev/fd"):
        files.check_writable(Path(f"/dev/fd/{reading.fileno()}"))
