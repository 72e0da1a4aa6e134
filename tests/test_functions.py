"""A function as people write it gives the result of its clean form, or a message."""

import copy
import io
import json
import math
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.special import gammainc

import pcdmx
from pcdmx import ConvergenceWarning, simulate, sweep, tabulate
from pcdmx._physics.survey import surveyed

ANGLES = np.linspace(0.05, 3.1, 40)
RUN = {"t": 0.5, "slices": 4, "action": "primitive", "sweeps": 400, "chains": 16, "rng": 1}


def seen(potential, **keywords):
    """One link's action at t = 1 is the potential."""
    return tabulate(1, 1, potential=potential, theta=ANGLES, **keywords).action


def screened(d):
    return np.exp(-d) / d


def in_place(d):
    d *= 0.529177
    return 1 / d if d < 1 else 1 / d**2


def summed(d):
    return np.sum([np.exp(-d), np.exp(-2 * d)])


def arrays_only(d):
    values = np.zeros(len(d))
    values[d < 1] = 1 - d[d < 1]
    return values


def sometimes_int(d):
    return 0 if d < 2 else 0.5 * d


VECTORIZED = np.vectorize(sometimes_int)
SHELL = np.vectorize(lambda d: 0.5 if abs(d - ANGLES[9]) < 2e-4 else 0)


class Holder:
    def __init__(self):
        self.shell = np.vectorize(lambda d: 0.5 if abs(d - ANGLES[9]) < 2e-4 else 0)

    def __call__(self, d):
        return 2.0 * self.shell(d)


FORMS = {
    "in place": (in_place, lambda d: (0.529177 * d) ** np.where(0.529177 * d < 1, -1.0, -2.0)),
    "summed": (summed, lambda d: np.exp(-d) + np.exp(-2 * d)),
    "arrays only": (arrays_only, lambda d: np.maximum(1 - d, 0)),
    "vectorized": (VECTORIZED, lambda d: 0.5 * d * (d >= 2)),
    "vectorized within": (lambda d: 0.3 * VECTORIZED(d), lambda d: 0.15 * d * (d >= 2)),
    "vectorized shell": (lambda d: 2 * SHELL(d), lambda d: 1.0 * (d == ANGLES[9])),
    "vectorized member": (Holder(), lambda d: 1.0 * (d == ANGLES[9])),
    "vectorized method": (Holder().__call__, lambda d: 1.0 * (d == ANGLES[9])),
    "whole numbers in a list": (lambda d: [int(x < 1) for x in d], lambda d: 1.0 * (d < 1)),
    "wall for all": (
        lambda d: math.inf if np.all(d < 0.5) else 1 / d,
        lambda d: np.where(d < 0.5, np.inf, 1 / d),
    ),
    "overflow in a repulsion": (lambda d: math.exp(0.1 / d), lambda d: np.exp(0.1 / d)),
    "vectorized pole": (np.vectorize(lambda d: math.exp(-d) / d), screened),
    "normed": (lambda d: d / (1 + np.linalg.norm(d)), lambda d: d / (1 + d)),
    "constant": (lambda d: 3, lambda d: 3 + 0 * d),
    "nothing masked": (lambda d: np.ma.exp(-d), lambda d: np.exp(-d)),
    "0 / 0 on a step": (lambda d: (d - 1) / np.abs(d - 1), lambda d: np.sign(d - 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_function_gives_the_values_of_its_clean_form(form):
    written, clean = FORMS[form]
    np.testing.assert_allclose(seen(written), clean(ANGLES), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("phi", "theta", "right"), [(in_place, 2, 0.181753), (summed, 1, 0.1033096)]
)
def test_the_exact_action_is_that_of_the_clean_form(phi, theta, right):
    table = tabulate(0.2, math.inf, potential=phi, theta=theta, tol=1e-5)
    assert table.action[0] == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize("n", [4, math.inf])
def test_noise_deep_inside_a_wall_changes_nothing(n):
    def clean(d):
        return 2 * (d**-12 - d**-6)

    def noisy(d):
        return clean(d) * (1 + 1e-3 * (d < 0.4) * np.cos(1e9 * np.log(d)))

    case = {"radius": 2, "masses": (math.inf, 1), "theta": [0.55, 1], "tol": 1e-3, "rng": 0}
    found, right = (tabulate(0.2, n, potential=phi, **case).action for phi in (noisy, clean))
    np.testing.assert_allclose(found, right, atol=1e-5)
    if n == math.inf:  # a whole table ends where the noise begins, 30 or more above its least P
        table = tabulate(0.2, n, potential=noisy, radius=2, masses=(math.inf, 1))
        np.testing.assert_allclose(table([1.1, 2]), right, atol=1e-3)
        assert table(0.4) == math.inf
        assert 30 < table(table.distance[np.isfinite(table.action)][0]) < 78


@pytest.mark.parametrize("terms", [3, 6])
@pytest.mark.parametrize("radius", [4, 10, 300])
def test_tang_and_toennies_damping_may_be_written_as_they_print_it(terms, radius):
    def helium(damping):
        dispersion = list(enumerate([1.461, 14.11, 183.6, 3.1e3, 6.8e4, 1.9e6][:terms], 3))
        return lambda d: (
            41.96 * np.exp(-2.523 * d)
            - sum(c * damping(2 * k, 2.523 * d) / d ** (2 * k) for k, c in dispersion)
        )

    def printed(n, x):
        return 1 - np.exp(-x) * sum(x**k / math.factorial(k) for k in range(n + 1))

    def exact(n, x):
        return gammainc(n + 1, x)

    case = {"radius": radius, "masses": (math.inf, 7296), "theta": np.array([5, 6.5]) / radius}
    found, right = (
        tabulate(5000, math.inf, potential=helium(damping), **case).action
        for damping in (printed, exact)
    )
    np.testing.assert_allclose(found, right, atol=1e-6)
    survey, d = surveyed(helium(printed), radius, None), np.geomspace(1e-3, 1, 30)
    misses = np.abs(survey(d / radius) - helium(exact)(d))
    np.testing.assert_array_less(misses, survey.error_at(d / radius))


def test_noise_at_the_ends_of_a_link_is_an_error():
    def noisy(d):
        return np.exp(-d) + 0.01 * np.sin(1e9 * d)

    with pytest.warns(ConvergenceWarning, match="too noisy"):
        table = tabulate(1, 1, potential=noisy, theta=ANGLES)
    np.testing.assert_array_less(np.abs(table.action - np.exp(-ANGLES)), table.error)
    with pytest.warns(ConvergenceWarning, match="too noisy"):
        link = pcdmx.action((0, 0), (1, 0), (0, 0), (1, 1), 1, 1, potential=noisy)
    assert abs(link.value - math.exp(-1)) < link.error < 1


def test_numba_is_called_one_number_at_a_time():
    compiled = pytest.importorskip("numba").njit(lambda d: math.exp(-d) / d)
    np.testing.assert_allclose(seen(compiled), screened(ANGLES), rtol=1e-12)


@pytest.mark.parametrize(
    ("phi", "kind", "message"),
    [
        (lambda d: np.where(abs(d - 2) < 0.1, np.inf, 0), ValueError, "returned inf at d=2.1;"),
        (lambda d: np.where(d < 1, -np.inf, 0), ValueError, "returned -inf at d=0.9999"),
        (lambda d: math.sqrt(d - 1), ValueError, "raised ValueError.*at d="),
        (interp1d([0.5, 4], [1, 0]), ValueError, "below the interpolation range"),
        (lambda d: np.exp(1j * d), TypeError, "real number for each distance, not complex"),
        (lambda d: None, TypeError, "not NoneType"),
        (lambda d: (d, d), TypeError, r"not an array of shape \(2,\)"),
        (lambda d: np.ma.log(d - 1), ValueError, "has masked entries"),
        (lambda d: np.full_like(d, np.inf), ValueError, "returned inf"),
        (lambda d: d.nothing, AttributeError, "nothing"),
        (lambda d: [1.0, 2.0][int(d)], IndexError, r"called potential=.* at d=2\.0"),
        (lambda d: 1 / (1 + math.exp((1 - d) / 1e-3)), ValueError, "OverflowError.*at d=0.29"),
        (lambda d: 1 / (1 + math.exp((d - 1) / 1e-3)), ValueError, "OverflowError.*NumPy"),
        (lambda d: -1 / abs(d - 1), ValueError, "without bound at d=1, so the pair has no ground"),
    ],
)
def test_a_faulty_function_gets_a_message_that_names_the_cause(phi, kind, message):
    with pytest.raises(kind, match=message):
        seen(phi)


def test_units_are_converted_where_they_can_be_and_otherwise_refused():
    u = pytest.importorskip("astropy.units")
    for theta in ([30, 90] * u.deg, [30 * u.deg, math.pi / 2 * u.rad]):
        assert tabulate(1, 1, theta=theta).theta == pytest.approx([math.pi / 6, math.pi / 2])
    found = pcdmx.action((0, 0), [60, 0] * u.deg, (0, 0), [60, 10] * u.deg, 1, 1)
    assert found.value == pytest.approx(3 / math.pi)
    np.testing.assert_allclose(seen(lambda d: d * u.km / u.m), 1000 * ANGLES)
    with pytest.raises(TypeError, match="result of potential=.* has the unit eV"):
        seen(lambda d: u.eV / d)
    with pytest.raises(TypeError, match="theta has the unit m"):
        tabulate(1, 1, theta=[1] * u.m)
    with pytest.raises(TypeError, match="d has the unit nm"):
        tabulate(1, 1)(1 * u.nm)


def test_masked_angles_are_refused():
    with pytest.raises(ValueError, match="theta has masked entries"):
        tabulate(1, 1, theta=np.ma.array([1.0, 2.0], mask=[False, True]))


class Watched:
    """Notes where, and from which threads, it is called."""

    def __init__(self):
        self.distances, self.threads = [], set()

    def __call__(self, d):
        self.distances.extend([np.min(d), np.max(d)])
        self.threads.add(threading.get_ident())
        return np.exp(-d)


@pytest.mark.parametrize("core", [None, 0.4])
def test_a_function_is_called_only_by_the_survey_and_only_where_pairs_can_be(core):
    phi, case = Watched(), {"radius": 1.3, "core": core}
    tabulate(1, 1, potential=phi, **case)
    calls, phi = len(phi.distances), Watched()
    table = tabulate(0.2, 4, potential=phi, rng=0, **case)
    assert np.isfinite([table(1.0), table(1.0, nu=1), copy.deepcopy(table).error_at(1.0)]).all()
    assert (core or 0) < min(phi.distances) < max(phi.distances) < 1.3 * math.pi
    simulate([(1, 0, 2), (2, 0, 2)], potential=phi, **RUN, **case)
    assert len(phi.distances) == 2 * calls


def test_a_sweep_on_threads_calls_a_function_from_its_own_thread_only():
    phi = Watched()
    cases = [{"t": t, "n": 2, "potential": phi, "theta": 1, "rng": 0} for t in (0.1, 0.2)]
    with ThreadPoolExecutor(2) as pool:
        tables = sweep(cases, executor=pool)
    assert phi.threads == {threading.get_ident()}
    assert all(table.parameters["potential"] is phi for table in tables)


@pytest.mark.parametrize("compare", [np.less, np.less_equal])
@pytest.mark.parametrize("radius", [1, 1.7])
def test_inf_inside_a_wall_is_a_core(compare, radius):
    case = {"t": 0.2, "n": 4, "radius": radius, "theta": [0.1, 0.5], "rng": 0}
    table = tabulate(**case, potential=lambda d: np.where(compare(d, 0.4), np.inf, screened(d)))
    clean = tabulate(**case, potential=screened, core=0.4)
    assert table.parameters["core"] == 0.4
    np.testing.assert_array_equal(table.action, clean.action)
    np.testing.assert_array_equal(tabulate(**table.parameters).action, clean.action)


def test_a_wall_is_a_core_in_a_simulation_and_refused_where_none_is_taken():
    def discs(d):
        return math.inf if d < 0.4 else 0

    run = simulate([(1, 0, 2)], potential=discs, **RUN)
    assert run.energy == simulate([(1, 0, 2)], potential=np.zeros_like, core=0.4, **RUN).energy
    with pytest.raises(ValueError, match="different cores"):
        simulate([(1, 0, 2), (1, 0, 1)], potential={(0, 0): discs, (0, 1): np.cos}, **RUN)
    with pytest.raises(ValueError, match="has a wall at d=0.4"):
        pcdmx.cusp(potential=discs)


@pytest.mark.parametrize("suffix", [".dat", ".h5"])
def test_features_and_a_core_are_stored(suffix, tmp_path):
    case = {"potential": lambda d: np.sqrt(d - 0.3), "core": 0.4, "features": [1, 2.5]}
    table, run = tabulate(0.2, 2, rng=0, **case), simulate([(1, 0, 2)], **RUN, **case)
    for result in (table, run):
        result.save(tmp_path / f"result{suffix}")
        assert pcdmx.load(tmp_path / f"result{suffix}").parameters["features"] == (1, 2.5)
    assert table.primitive[0] == math.inf
    assert "features" not in tabulate(1, 1, potential=np.cos).parameters
    with pytest.raises(ValueError, match=r"features=4.0 must lie in \[0, pi a\]"):
        pcdmx.levels(0, 1, potential=np.cos, features=[4])


def test_a_result_keeps_its_function_when_copied_and_where_a_pickle_can_carry_it():
    def local(d):
        return 1 / d

    table = tabulate(0.2, 1, potential=local)
    for twin in (copy.copy(table), copy.deepcopy(table)):
        assert twin.parameters["potential"] is local
    assert copy.deepcopy(table.parameters)["potential"] is local
    again = pickle.loads(pickle.dumps(tabulate(0.2, 1, potential=screened)))
    assert again.parameters["potential"] is screened


def test_a_pickle_that_cannot_carry_a_function_carries_its_survey():
    named = set()

    class Listening(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    table = tabulate(0.2, 4, potential=lambda d: screened(d), samples=4096, rng=0)
    again = Listening(io.BytesIO(pickle.dumps(table))).load()
    assert {module for module in named if module.startswith("pcdmx")} == {"pcdmx"}
    phi = again.parameters["potential"]
    assert (phi.__name__, phi(0.7)) == ("<lambda>", pytest.approx(screened(0.7), rel=1e-13))
    assert again(0.5) == table(0.5)
    np.testing.assert_array_equal(tabulate(**again.parameters).action, table.action)
    np.testing.assert_allclose(seen(phi, radius=0.5), screened(ANGLES / 2), rtol=1e-12)
    with pytest.raises(ValueError, match="only as far as it was surveyed"):
        seen(phi, radius=2)

    run = pickle.loads(pickle.dumps(simulate([(1, 0, 2)], potential={(0, 0): phi}, **RUN)))
    assert (
        simulate(**run.parameters).energy == simulate([(1, 0, 2)], potential=screened, **RUN).energy
    )


def test_a_pickle_loads_where_its_function_is_gone(monkeypatch):
    stored = pickle.dumps(tabulate(0.2, 1, potential=summed))
    monkeypatch.delitem(globals(), "summed")
    phi = pickle.loads(stored).parameters["potential"]
    assert phi(1.0) == pytest.approx(math.exp(-1) + math.exp(-2))


def test_a_sweep_over_processes_takes_a_lambda_and_hands_it_back():
    case = {"t": 0.2, "n": 1, "potential": lambda d: 2 * d, "theta": 1}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (table,) = sweep([case], executor=pool)
    assert table.parameters["potential"] is case["potential"]
    assert table.action[0] == pytest.approx(0.4)


@pytest.mark.parametrize("core", [None, 0.3])
def test_a_checkpoint_of_release_0_2_knows_its_function(core, tmp_path):
    """That release wrote this digest, with or without a core."""
    path = tmp_path / "run.npz"
    case = {"t": 0.2, "n": 4, "radius": 1.5, "core": core, "theta": 1, "rng": 1, "checkpoint": path}
    first = tabulate(**case, potential=screened)
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].item())
    header["parameters"]["potential"] = "<values cd2ca4763146e80c>"
    del header["parameters"]["features"]
    np.savez(path, **arrays | {"header": np.array(json.dumps(header).encode())})
    assert tabulate(**case, potential=screened).action == first.action
    with pytest.raises(ValueError, match="belongs to a run with potential="):
        tabulate(**case, potential=np.cos)


def test_a_simulation_knows_of_a_step_at_the_equator():
    step = {"potential": lambda d: np.where(d < np.pi / 2, 3.0, 0.0), "action": "primitive"}
    run = simulate([(math.inf, 0, 1), (1, 0, 1)], 1, 8, **step, rng=1)
    assert abs(run.energy - 1.308854) < 4 * run.energy_error < 0.05


def shell(d):
    return -8.0 * (np.abs(d - 1.5) < 1e-4)


def test_a_simulation_counts_a_shell_narrower_than_a_look_up_cell():
    """With one slice the pair is classical."""
    run = simulate([(1, 0, 2)], 1, 1, potential=shell, action="primitive", rng=1)
    share = math.sin(1.5) * math.sin(1e-4)
    expected = -8 * share * math.exp(8) / (1 + share * math.expm1(8))
    assert abs(run.potential_energy - expected) < 4 * run.potential_energy_error < 0.3


def test_a_shell_that_holds_whole_paths_within_a_look_up_cell_is_reported():
    with pytest.warns(ConvergenceWarning, match="too narrow for the look-up table"):
        simulate([(1e9, 0, 2)], **RUN | {"t": 1}, potential=shell)
