import math

import numpy as np
import pytest
import reference
from quadrature import gauss, square_action

from pcdmx import tabulate


@pytest.mark.parametrize(("arguments", "rows"), reference.cases("flat_chart"), ids=reference.label)
def test_reference_rows_are_met(arguments, rows, level):
    table = tabulate(**arguments, theta=rows["theta"], samples=2**18, rng=1)
    combined = np.hypot(table.error, rows["standard_error"])
    np.testing.assert_array_less(np.abs(table.action - rows["action"]), 4 * combined)


@pytest.mark.parametrize(
    ("model", "n"), [("listing", 2), ("listing", 7), ("chart", 4), ("square", 4)]
)
def test_error_bars_match_the_scatter_of_200_seeds(model, n):
    tables = [
        tabulate(0.2, n, model=model, theta=[0.03, 0.6, 3], samples=8192, rng=seed)
        for seed in range(200)
    ]
    action, error = np.transpose([(table.action, table.error) for table in tables], (1, 0, 2))
    rms = np.sqrt(np.mean(((action - action.mean(axis=0)) / error) ** 2, axis=0))
    assert np.all((rms > 0.8) & (rms < 1.25)), rms


@pytest.mark.parametrize(("side", "t"), [(1, 0.2), (2 * math.pi, 0.2), (2, 3)])
def test_square_meets_quadrature(side, t, level):
    table = tabulate(
        t,
        2,
        model="square",
        radius=side / (2 * math.pi),
        masses=(1, 3),
        theta=[0.2, 1, math.pi],
        rng=4,
    )
    expected = [square_action(d, t, side, (1, 3)) for d in table.distance]
    np.testing.assert_array_less(np.abs(table.action - expected), 4 * table.error + 1e-8)


@pytest.mark.parametrize("model", ["chart", "listing"])
def test_mass_radius_and_core_enter_as_each_model_says(model):
    """One particle round a fixed one at n = 2, with V_R as the paper prints it."""
    tau, mass, radius, core, start = 1.5, 2.0, 1.5, 0.6, 2.0

    def weights(low, high):
        x, dx = gauss(low, high, 700)
        angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)[:, None]
        v_r = -1 / 6 - (5 * x**2 - 3 + (x**2 + 3) * np.cos(2 * x)) / (48 * (x * np.sin(x)) ** 2)
        v_r = np.where(x < 0.01, -1 / 6, v_r) / radius**2 / (mass if model == "chart" else 1)
        links = mass * radius**2 * (x**2 + start**2 - 2 * x * start * np.cos(angle)) / tau
        measure = dx * (x if model == "chart" else 1)
        return x, measure * np.exp(-links - tau * np.maximum(v_r, -10)).sum(axis=0)

    x, outside = weights(core / radius, np.pi)
    free = outside.sum() + (weights(0, core / radius)[1].sum() if model == "chart" else 0)
    expected = tau / (radius * start) - np.log(outside @ np.exp(-tau / (radius * x)) / free)
    table = tabulate(
        2 * tau,
        2,
        model=model,
        masses=(mass, math.inf),
        radius=radius,
        core=core,
        theta=start,
        rng=0,
    )
    assert abs(table.action[0] - expected) < 4 * table.error[0]
