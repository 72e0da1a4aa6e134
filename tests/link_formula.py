"""The manual's formula for a link, in plain NumPy, from the text of a table's file."""

import math
import re

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

import pcdmx


def stored_arrays(path):
    arrays = {}
    for name, shape, rows in re.findall(
        r"# array (\w+): shape(.*)\n((?:#(?! array| end).*\n)+)", path.read_text()
    ):
        values = np.array(rows.replace("#", "").split(), float)
        arrays[name.removeprefix("link_")] = values.reshape([int(n) for n in shape.split()])
    return arrays


def hav(x):
    return np.sin(x / 2) ** 2


def length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def angle(u, v):
    return np.arctan2(length(np.cross(u, v)), np.sum(u * v, axis=-1))


def midpoint(start, end):
    return (start + end) / np.maximum(length(start + end), 1 / 4)[:, None]


def correction(stored, series, limit, vectors):
    r1, r2, r1p, r2p = vectors
    d, dp, sigma = angle(r1, r2), angle(r1p, r2p), stored["sigma"]
    q, hav_middle = (d + dp) / 2, length(midpoint(r1, r1p) - midpoint(r2, r2p)) ** 2 / 4
    h, widest, eps = np.sin(q) ** 2 / 4, min(25 * sigma**2 / 16, 1), min(sigma, 1)
    w = h * (1 + 8 * h) / widest + 1 / 1000
    unit = widest * w / (1 + w**4) ** (1 / 4)
    sag = np.clip(((hav(d) + hav(dp)) / 2 - hav_middle) / unit, -1, 1)
    stretch = np.minimum(hav(d - dp) / (4 * unit), 1)
    place = np.log((2 * np.sin(q / 2) + eps) / (2 * np.cos(q / 2) + eps)) / np.log(2 / eps + 1)

    cells = len(series) - 3
    knots = stored.get("knots", np.arange(-3, cells + 4) / cells)
    terms = BSpline(knots, series, 3)(np.clip((1 + place) / 2, knots[3], knots[-4]))
    powers = stored["powers"]
    total = np.sum(terms * stretch[:, None] ** powers[:, 0] * sag[:, None] ** powers[:, 1], axis=1)
    return np.clip(total, -limit, limit)


def links(path, vectors):
    """P and dP/dt, for vectors [r1, r2, r1p or r2p, link, xyz] and a table with no barrier."""
    table, stored = pcdmx.load(path), stored_arrays(path)
    p, ends = table.parameters, angle(vectors[::2], vectors[1::2])
    at = ends if stored["on_end_points"] else ends.mean(axis=0, keepdims=True)
    finite = np.isfinite(table.action)
    rows = table.theta[finite]
    flat = (1, 0)  # the cusp does not depend on t
    contact = flat if rows[0] == 0 and "function" not in str(p["potential"]) else "not-a-knot"
    spline = CubicSpline(rows, table.action_dt[finite], bc_type=(contact, flat))

    def diagonal(theta):
        wall = (p["core"] or 0) / p["radius"]
        level = np.clip(theta, rows[0], rows[-1])
        found = table(p["radius"] * level)
        if wall:  # between the wall and the first row, only the wall's own part goes on
            sines = np.sin(math.pi / 2 * (np.array([theta, level]) - wall) / (math.pi - wall))
            with np.errstate(all="ignore"):
                found = np.where(theta > wall, found - 2 * np.log(sines[0] / sines[1]), np.inf)
        return found.mean(axis=0)

    action = diagonal(at) + correction(stored, stored["series"], stored["limits"][0], vectors)
    rate = correction(stored, stored["rate_series"], stored["limits"][1], vectors)
    action_dt = spline(np.clip(at, rows[0], rows[-1])).mean(axis=0) + rate / p["t"]
    if "floor" in stored:
        steps = np.sort(hav(angle(vectors[:2], vectors[2:])), axis=0)[::-1]
        free = sum(
            np.polynomial.polynomial.polyval(step, np.r_[0, series])
            for step, series in zip(steps, stored["free"], strict=True)
        )
        action = np.maximum(action, np.maximum(diagonal(ends) - free, stored["floor"]))
    return action, np.where(np.isinf(action), np.nan, action_dt)
