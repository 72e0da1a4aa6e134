"""The compiled evaluator, as Python meets it: against the manual's formula, and differences."""

import copy
import functools
import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import link_formula
import numpy as np
import pytest
import thermal_links
from reference import DATA
from test_links import table_of as soft_table
from test_links import wild_links
from thermal_links import polar

import pcdmx

NAMES = ["format 2", "hydrogen", "long timestep", "function", "hard discs"]
POLE, EQUATOR = (0, 0, 1), (1, 0, 0)


@functools.cache
def table_of(name):
    if name == "format 2":
        return pcdmx.load(DATA / "format-2/links.dat")
    if name == "hard discs":
        system = {"masses": (math.inf, 1), "charges": (0, 0), "radius": 2, "core": 0.6}
        return pcdmx.tabulate(0.5, math.inf, **system, off_diagonal=True, tol=1e-4)
    return soft_table(name)


def links_for(table, count, seed):
    """Thermal links, links of every length, and the degenerate ones."""
    drawn = thermal_links.drawn(table, count, seed)
    longer = thermal_links.of_every_length(table, count, seed)
    vectors = np.concatenate([drawn, longer, wild_links(count, seed)], axis=1)
    for particle, mass in enumerate(table.parameters["masses"]):
        if mass == math.inf:
            vectors[2 + particle] = vectors[particle]
    return vectors


@pytest.mark.parametrize("name", NAMES)
def test_links_follow_the_formula_of_the_manual(name, level, tmp_path):
    table_of(name).save(path := tmp_path / "p.dat")
    table = pcdmx.load(path)  # its evaluator is then that of this level
    vectors = links_for(table, 1001, seed=1)
    action, action_dt = link_formula.links(path, vectors)
    np.testing.assert_allclose(table.link(*vectors), action, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(table.link_dt(*vectors), action_dt, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_gradient_is_the_slope_of_link(name):
    table, random, h = table_of(name), np.random.default_rng(2), 1e-6
    p = table.parameters
    vectors = links_for(table, 500, seed=2)[:, :1000]
    apart = thermal_links.distances(table, vectors) / p["radius"]
    smooth = (apart > (p["core"] or 0) / p["radius"] + 0.01) & (apart < math.pi - 0.01)
    vectors = vectors[:, smooth.all(axis=0)]
    gradient = table.link_gradient(*vectors).swapaxes(0, 1)
    assert np.abs(np.sum(gradient * vectors, axis=-1)).max() < 1e-12 * np.abs(gradient).max()
    for particle, mass in enumerate(p["masses"]):
        for moved in (
            [[particle, particle + 2]] if mass == math.inf else [[particle], [particle + 2]]
        ):
            tangent = np.cross(vectors[moved[0]], random.normal(size=vectors[0].shape))
            tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
            shift = np.zeros_like(vectors)
            shift[moved] = h * tangent
            back, here, on = (table.link(*(vectors + k * shift)) for k in (-1, 0, 1))
            slope = np.sum(gradient * shift, axis=(0, 2)) * p["radius"] / h
            # The second difference is large only where a limit or a bound makes a kink.
            slack = np.abs(on - 2 * here + back) / h + 1e-7 * (1 + np.abs(slope))
            assert np.all(np.abs((on - back) / (2 * h) - slope) < slack)
            assert np.median(np.abs((on - back) / (2 * h) - slope)) < 1e-8


def test_gradient_is_the_force_of_the_exact_action():
    table, h = table_of("hydrogen"), 1e-3
    vectors = thermal_links.drawn(table, 60, seed=3)
    vectors = vectors[:, thermal_links.distances(table, vectors).min(axis=0) > 0.1]
    shift = np.zeros_like(vectors)
    shift[1] = h * np.cross(vectors[1], [0.6, 0, 0.8])
    moved = [(v := vectors + k * shift) / np.linalg.norm(v, axis=-1)[..., None] for k in (-1, 1)]
    back, on = (thermal_links.exact_action(table, v, tol=1e-8) for v in moved)
    slope = np.sum(table.link_gradient(*vectors)[:, 1] * shift[1], axis=1) / h
    assert np.std(slope - (on - back) / (2 * h)) < 0.01 * np.std(slope)


@pytest.mark.parametrize("name", NAMES)
def test_gradient_is_finite_anywhere_and_has_no_torque(name):
    table = table_of(name)
    vectors = links_for(table, 1000, seed=4)
    gradient = table.link_gradient(*vectors)
    assert np.isfinite(gradient).all()
    assert not gradient[np.isinf(table.link(*vectors))].any()
    torque = np.cross(vectors.swapaxes(0, 1), gradient).sum(axis=1)
    apart = np.sin(link_formula.angle(vectors[::2], vectors[1::2])).min(axis=0) > 1e-6
    size = 1 + np.abs(gradient).max(axis=(1, 2))
    assert np.all(np.abs(torque).max(axis=1)[apart] < 1e-8 * size[apart])


@pytest.mark.parametrize("method", ["link", "link_dt", "link_gradient"])
def test_a_link_has_the_same_bits_in_any_batch_and_layout(method):
    function, vectors = getattr(table_of("long timestep"), method), wild_links(70, seed=5)
    expected = function(*vectors)
    for count in range(1, 10):
        assert np.array_equal(function(*vectors[:, 3 : 3 + count]), expected[3 : 3 + count])
    for index in range(70):
        assert np.array_equal(function(*vectors[:, index]), expected[index])
    assert np.array_equal(function(*vectors[:, 7].tolist()), expected[7])
    assert np.array_equal(function(*np.asfortranarray(vectors)), expected)
    assert np.array_equal(function(*vectors.astype(">f8")), expected)
    assert np.array_equal(function(*vectors[:, ::-1]), expected[::-1])
    assert np.array_equal(function(*vectors.reshape(4, 7, 10, 3))[2], expected[20:30])


def test_angles_and_vectors_mix():
    table = table_of("long timestep")
    vectors = thermal_links.drawn(table, 100, seed=6)
    angles, expected = polar(vectors), table.link(*vectors)
    np.testing.assert_allclose(table.link(*angles), expected, rtol=0, atol=1e-12)
    angles[..., 1] += 200 * math.pi
    found = table.link(angles[0], vectors[1], vectors[2], angles[3])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(table.link(*vectors.astype("f4")), expected, rtol=0, atol=1e-5)
    assert table.link_gradient(POLE, angles[1], POLE, vectors[3, :5, None]).shape == (5, 100, 4, 3)
    assert table.link_gradient(POLE, np.empty((0, 3)), POLE, POLE).shape == (0, 4, 3)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ((2, 0, 0), "length 2; give unit vectors"),
        ((0, 0, 0), "length 0"),
        ((math.nan, 0, 1), "r2"),
        ((4, 0), "theta"),
        ((1, math.inf), "r2"),
        ((1, 0, 0, 0), "shape"),
        (np.r_[np.tile(EQUATOR, (50_000, 1)), [[0.5, 0, 0]]], "length 0.5"),
    ],
)
@pytest.mark.parametrize("method", ["link", "link_gradient"])
def test_what_is_no_point_is_refused(method, point, message):
    with pytest.raises(ValueError, match=message):
        getattr(table_of("format 2"), method)(POLE, point, POLE, EQUATOR)


def test_broadcast_points_are_not_copied_out():
    table, points = table_of("format 2"), wild_links(1000, seed=7)[0].astype("f4")
    table.link(POLE, EQUATOR, POLE, EQUATOR)
    tracemalloc.start()
    found = table.link(POLE, points[:, None], POLE, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[3, 999] == table.link(POLE, points[3], POLE, points[999])
    assert peak < found.nbytes + 5e6


def test_threads_share_a_table():
    table = table_of("long timestep")
    batches = [wild_links(5000, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda vectors: table.link(*vectors), batches))
    assert np.array_equal(found, [table.link(*vectors) for vectors in batches])


def test_a_table_that_has_given_links_can_still_be_copied():
    table = table_of("format 2")
    expected = table.link(POLE, EQUATOR, POLE, POLE)
    for twin in copy.deepcopy(table), pickle.loads(pickle.dumps(table)):
        assert twin.link(POLE, EQUATOR, POLE, POLE) == expected
