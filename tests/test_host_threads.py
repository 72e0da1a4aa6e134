"""pcdmx works in any thread, whatever the host has set, and its threads hold up no other."""

import ast
import math
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pcdmx
from pcdmx._running import Options
from pcdmx._spectral.workers import OutOfReachError, start_workers

PATIENCE = 30  # seconds; reached only if a test fails


def every_kind_of_call(folder):
    """Short times and far points, at which densities underflow."""
    ends = (0.2, 0), (0.9, 0.3), (0.5, 1), (1.1, 0.1)
    table = pcdmx.tabulate(0.02, math.inf, masses=(math.inf, 1), threads=1)
    sampled = pcdmx.tabulate(0.01, 4, theta=[1e-300, 1], samples=4096, rng=1, threads=1)
    spectrum = pcdmx.levels(0, 2, threads=1)
    run = pcdmx.simulate([(1, 1, 2)], 0.01, 4, action="primitive", sweeps=20, rng=1, threads=1)
    table.save(folder / "table.dat")
    run.save(folder / "run.dat")
    return [
        pcdmx.free_density([0, 3], 1e-3),
        pcdmx.free_series(1e-30),
        pcdmx.cusp(),
        pcdmx.action(*ends, 0.01, 4, samples=4096, rng=1, threads=1).value,
        pcdmx.load(folder / "table.dat")([1e-300, 1], nu=1),
        pcdmx.load(folder / "run.dat").correlation,
        table.error_at([1e-300, 1]),
        sampled.action,
        spectrum.density,
        *map(str, (table, sampled, spectrum, run)),
    ]


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
def test_seterr_changes_no_result_and_is_left_as_it_was(tmp_path):
    expected = every_kind_of_call(tmp_path)
    for setting in ("raise", "warn"):
        with np.errstate(all=setting):
            found = every_kind_of_call(tmp_path)
            assert set(np.geterr().values()) == {setting}
        np.testing.assert_equal(found, expected)


def test_seterr_in_an_executors_threads_changes_no_table():
    case = {"t": 0.02, "n": math.inf, "theta": [0.1, 3], "masses": (math.inf, 1), "threads": 1}
    with ThreadPoolExecutor(1, initializer=np.seterr, initargs=("raise",)) as pool:
        (table,) = pcdmx.sweep([case], executor=pool)
        assert pool.submit(np.geterr).result()["under"] == "raise"
    np.testing.assert_array_equal(table.action, pcdmx.tabulate(**case).action)


def test_every_public_function_sets_its_own_errstate():
    members = {name: getattr(pcdmx, name) for name in pcdmx.__all__ if name != "get_include"}
    functions = {name: f for name, f in members.items() if hasattr(f, "__code__")}
    assert "tabulate" in functions
    assert [name for name, f in functions.items() if f.__code__.co_name != "with_defaults"] == []


def test_warnings_point_at_the_callers_line():
    with pytest.warns(pcdmx.ConvergenceWarning) as caught:
        pcdmx.tabulate(0.2, 2, theta=[1, 2, 3], threads=1)(0.3)
    with pytest.warns(RuntimeWarning) as failed:
        pcdmx.sweep([{"t": -1, "n": 1}])
    assert {warning.filename for warning in [*caught, *failed]} == {__file__}


def test_thread_that_outlives_the_main_one_gets_the_same_numbers(python):
    calls = """[
        pcdmx.tabulate(1, float("inf"), theta=1, threads=2).action[0],
        pcdmx.sweep([{"t": 0.2, "n": 3, "theta": 1, "samples": 4096, "rng": 1}])[0].action[0],
    ]""".replace("\n", "")
    done = python(f"""
        import threading
        def late():
            threading.main_thread().join()
            import numpy
            numpy.seterr(all="raise")
            import pcdmx
            print([float(value) for value in {calls}])
        threading.Thread(target=late).start()
    """)
    assert done.stdout, done.stderr
    assert ast.literal_eval(done.stdout) == pytest.approx(eval(calls), rel=1e-12)


def test_first_use_of_one_table_does_not_hold_up_another(monkeypatch):
    from pcdmx._physics.interpolation import Interpolant

    tables = [pcdmx.load(Path(__file__).parent / "data/format-1/exact.dat") for _ in range(2)]
    both_inside, build = threading.Barrier(2, timeout=PATIENCE), Interpolant.__init__
    first_call = threading.local()

    def meet_and_build(*arguments, **keywords):
        if not vars(first_call):
            first_call.made = True
            both_inside.wait()
        build(*arguments, **keywords)

    monkeypatch.setattr(Interpolant, "__init__", meet_and_build)
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda table: table(table.distance[3]), tables))
    assert values == pytest.approx([tables[0].action[3]] * 2)


@pytest.mark.parametrize("threads", [1, 3])
def test_nested_maps_keep_their_order_and_leave_no_thread(threads):
    before = set(threading.enumerate())
    with start_workers(Options.checked(threads)) as workers:
        rows = workers.map(lambda i: list(workers.map(lambda j: (i, j), range(i))), range(9))
        assert list(rows) == [[(i, j) for j in range(i)] for i in range(9)]
    assert set(threading.enumerate()) <= before


def test_nested_map_is_shared_among_idle_threads():
    all_three = threading.Barrier(3, timeout=PATIENCE)
    with start_workers(Options.checked(3)) as workers:
        (places,) = workers.map(lambda _: set(workers.map(all_three.wait, [None] * 3)), [0])
    assert places == {0, 1, 2}


def test_error_in_a_nested_task_reaches_the_caller_and_stops_the_rest():
    begun = []

    def inverse(number):
        begun.append(number)
        return 1 / number

    with start_workers(Options.checked(1)) as workers, pytest.raises(ZeroDivisionError):
        list(workers.map(lambda numbers: list(workers.map(inverse, numbers)), [(2, 0, 1)]))
    assert begun == [2, 0]


def test_queue_keeps_no_result_alive():
    def is_freed(_):
        return weakref.ref(next(iter(list(workers.map(np.zeros, [1])))))() is None

    with start_workers(Options.checked(1)) as workers:
        assert list(workers.map(is_freed, [0])) == [True]


def test_no_task_begins_after_the_deadline():
    with start_workers(Options.checked(2, 1e-9)) as workers, pytest.raises(OutOfReachError):
        list(workers.map(pytest.fail, ["begun"]))
