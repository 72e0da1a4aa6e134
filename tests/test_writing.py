import errno
import io
import os
import shlex
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest
from reference import DATA

from pcdmx import load, tabulate
from pcdmx._cli import main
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


@pytest.mark.parametrize("cause", [errno.EBUSY, errno.EPERM, errno.EXDEV])
def test_file_that_cannot_be_replaced_is_overwritten(cause, tmp_path, monkeypatch):
    """As the system answers for a bind mount, and for another user's file in a sticky folder."""
    (path := tmp_path / "p.dat").write_text("longer than the table\n" * 10**4)
    rename = Path.replace

    def refusing(old, new):
        if Path(new) == path:
            raise OSError(cause, os.strerror(cause))
        return rename(old, new)

    monkeypatch.setattr(Path, "replace", refusing)
    load(SAVED).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == [SAVED.read_text()]


@pytest.mark.skipif(os.getuid() != 0, reason="it takes two users")
@pytest.mark.parametrize("mode", [0o1777, 0o755], ids=["sticky", "read-only"])
def test_writable_file_is_saved_in_another_users_folder(mode, python):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, mode)
        (path := Path(folder, "p.dat")).write_text("old")
        path.chmod(0o666)
        done = python(f"""
            import os, pcdmx
            table = pcdmx.load({str(SAVED)!r})
            os.setuid(65534)
            table.save({str(path)!r})
        """)
        assert done.returncode == 0, done.stderr
        assert [file.read_text() for file in path.parent.iterdir()] == [SAVED.read_text()]


def test_failed_write_in_place_puts_the_old_content_back(tmp_path):
    resource = pytest.importorskip("resource")
    (path := tmp_path / "p.dat").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            files._overwrite(path, bytes(10**5))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "old"


def test_saving_removes_the_scratch_files_of_dead_writers_alone(tmp_path, python):
    python(f"""
        import os, pcdmx
        os.fsync = lambda _: os._exit(1)
        pcdmx.load({str(SAVED)!r}).save("killed.dat")
    """)
    assert len(os.listdir(tmp_path)) == 1
    old, recent, foreign = (tmp_path / f".pcdmx-{name}" for name in ("a" * 12, "b" * 12, "notes"))
    with files.replacing(tmp_path / "slow.dat") as living:
        for file in (old, recent, foreign):
            file.touch()
        for file in (old, foreign, living):
            os.utime(file, (0, 0))
        load(SAVED).save(tmp_path / "p.dat")
        assert set(tmp_path.iterdir()) == {recent, foreign, living, tmp_path / "p.dat"}


def test_only_a_leading_tilde_that_names_a_home_is_expanded(folder, monkeypatch):
    for name in ("home", "~"):
        (folder / name).mkdir()
    monkeypatch.setenv("HOME", str(folder / "home"))
    for name in ("~p.dat", "~/a.dat", "./~/b.dat"):
        line = f"tabulate -t 1 -n 2 --rng 1 --theta 1 -o {name} --checkpoint {name}.npz"
        assert main(line.split()) == 0
        load(name).save(name)
    found = {str(file.relative_to(folder)) for file in folder.rglob("*.dat*")}
    assert found == {
        name + suffix for name in ("~p.dat", "home/a.dat", "~/b.dat") for suffix in ("", ".npz")
    }


def in_a_shell(line):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    line = f"tabulate -n 2 --rng 1 --theta 1 --progress {line}"
    command = f"{shlex.quote(sys.executable)} -P -m pcdmx {line}"
    return subprocess.run(command, shell=True, capture_output=True, text=True, env=environment)


@pytest.mark.parametrize("streams", ["2>&-", "2>/dev/full", "<&- >&- 2>&-"])
def test_messages_that_cannot_be_written_change_nothing(streams, folder):
    done = in_a_shell(f"-t 2 -o '~p.dat' {streams}")
    assert (done.returncode, done.stdout) == (0, "")
    assert load("~p.dat").primitive == 2
    refused = in_a_shell(f"-t -2 {streams}")
    assert (refused.returncode, refused.stdout) == (2, "")


@pytest.mark.parametrize("output", [">/dev/full", "-o /dev/stdout >&-"])
def test_data_that_cannot_be_written_are_an_error(output):
    done = in_a_shell(f"-t 2 {output}")
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("pcdmx: error:")


def test_progress_needs_no_open_stream(monkeypatch):
    (closed := io.StringIO()).close()
    for stream in (None, closed):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            patch.setattr(sys, "stdout", stream)
            assert tabulate(2, 2, theta=1, rng=1, progress=True).converged
