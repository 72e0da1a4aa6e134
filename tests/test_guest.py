"""pcdmx leaves the process that it runs in as it found it."""

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import threadpoolctl

import pcdmx
from pcdmx import _native
from pcdmx._running import threads
from pcdmx._running.blas import serial_blas, serial_blas_in_worker

SAMPLE = "pcdmx.tabulate(0.2, 3, theta=1, samples=20000, rng=1, threads=2)"


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads():
    """Set by a thread that ends, so that, as in a fresh process, none controls the limit."""
    import scipy.linalg  # noqa: F401

    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpoolctl.threadpool_limits, 3, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limits.restore_original_limits).result()


@pytest.mark.usefixtures("three_blas_threads")
def test_blas_limit_is_lifted_though_the_first_user_leaves_first():
    first, second = serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert other.submit(blas_threads).result() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {3}
        with threadpoolctl.threadpool_limits(2, "blas"):  # no worker has kept control
            assert blas_threads() == {2}


@pytest.mark.usefixtures("three_blas_threads")
def test_sweep_on_threads_keeps_the_callers_blas_limit():
    cases = [{"t": t, "n": math.inf, "theta": 1} for t in (3, 2, 1)]
    with ThreadPoolExecutor(2) as pool:
        pcdmx.sweep(cases, executor=pool)
        assert blas_threads() == {3}
        with threadpoolctl.threadpool_limits(2, "blas"):
            with serial_blas():
                assert blas_threads() == {1}
            assert blas_threads() == {2}


@pytest.mark.usefixtures("three_blas_threads")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_child_forked_during_another_threads_solve_has_the_hosts_blas_limit():
    solve = serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(solve.__enter__).result()
        if (child := os.fork()) == 0:
            os._exit(max(blas_threads()))
        other.submit(solve.__exit__, None, None, None).result()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3


def test_blas_whose_limits_are_per_thread_is_limited_in_each(monkeypatch):
    class LikeMkl(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = LikeMkl()
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(threadpoolctl, "ThreadpoolController", lambda: found)
    with serial_blas(), ThreadPoolExecutor(1, initializer=serial_blas_in_worker) as pool:
        assert pool.submit(getattr, library, "num_threads").result() == library.num_threads == 1
    assert library.num_threads == 4


@pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="one core"
)
def test_omp_places_pins_no_caller_and_bars_fix_no_start_method(python):
    code = f"""
        import concurrent.futures, multiprocessing, os
        before = os.sched_getaffinity(0)
        import pcdmx
        def cores_after_a_call():
            {SAMPLE}
            return os.sched_getaffinity(0)
        assert cores_after_a_call() == before
        assert concurrent.futures.ThreadPoolExecutor().submit(cores_after_a_call).result() == before
        pcdmx.tabulate(0.2, 2, theta=1, progress=True)
        assert multiprocessing.get_start_method(allow_none=True) is None
    """
    done = python(code, OMP_PLACES="threads")
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(not _native.OPENMP, reason="built without OpenMP")
@pytest.mark.parametrize("before_the_fork", ["import pcdmx", "pass"])
def test_forked_child_finishes_after_another_library_used_libgomp(before_the_fork, python):
    done = python(f"""
        import ctypes, os, signal
        {before_the_fork}
        work = ctypes.cast(ctypes.CDLL(None).getpid, ctypes.c_void_p)
        ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
        if os.fork() == 0:
            signal.alarm(60)
            import pcdmx
            print({SAMPLE}.action[0], flush=True)
            os._exit(0)
        os.wait()
    """)
    if "libgomp.so.1: cannot open" in done.stderr:
        pytest.skip("no libgomp")
    assert float(done.stdout) == eval(SAMPLE).action[0]


def test_default_threads_follow_omp_num_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert threads.thread_count(None) == 3


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b/c", {"a/cpu.max": "200 100", "a/b/cpu.max": "300 100", "x/cpu.max": "1 9"}, 2),
        ("0::/a/b", {"a/cpu.max": "max 100", "a/b/cpu.max": "300 100"}, 3),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/job/step",
            {"cpu/job/cpu.cfs_quota_us": "400", "cpu/job/cpu.cfs_period_us": "100"}
            | {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"},
            4,
        ),
        # A container that is told its group's path on the host, but has it mounted at the top.
        ("1:cpu:/docker/1f", {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 0.5),
    ],
)
def test_quota_is_the_least_of_all_groups_above(membership, files, cores, tmp_path):
    files = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert threads._cpu_quota(tmp_path) == cores
