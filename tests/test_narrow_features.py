"""A caller's potential with a feature that meshes, surveys and fits could step over."""

import math

import numpy as np
import pytest

from pcdmx import ConvergenceWarning, tabulate


def gaussian(height, middle, width):
    return lambda d: height * np.exp(-(((d - middle) / width) ** 2))


@pytest.mark.parametrize(("t", "masses"), [(1, (1, 1)), (0.2, (math.inf, 1))])
def test_a_narrow_bump_acts_by_its_area(t, masses):
    """P tends to that of a delta shell, linearly in the width."""

    def action(width):
        bump = gaussian(0.05 / width, 0.69, width)
        table = tabulate(
            t, math.inf, masses=masses, potential=lambda d: 1 / d + bump(d), theta=0.69
        )
        return table.action[0]

    wide, middling, narrow = map(action, (0.02, 0.01, 0.001))
    assert narrow == pytest.approx(middling + 0.9 * (middling - wide), abs=5e-5)


def test_the_series_flags_a_bump_between_its_points():
    bump = gaussian(170, 1.523, 3e-4)
    with pytest.warns(ConvergenceWarning):
        table = tabulate(1e-4, math.inf, potential=lambda d: 1 / d + bump(d), theta=[1, 1.516])
    assert table.error[0] < 1e-6 < table.error[1]


@pytest.mark.filterwarnings("ignore::pcdmx.ConvergenceWarning")
@pytest.mark.parametrize(
    ("t", "well", "theta", "at_most"),
    [(0.0064, (-69500, 0.82, 0.024), 0.3, -41), (0.04, (-12400, 2.19, 0.03), 0.77, -4)],
)
def test_a_deep_narrow_well_far_away_is_not_missed(t, well, theta, at_most):
    """The lowest state alone, by finite volumes on 80,000 cells, puts P below `at_most`."""
    table = tabulate(t, math.inf, masses=(math.inf, 1), potential=gaussian(*well), theta=theta)
    assert np.isinf(table.error[0]) or table.action[0] - table.error[0] < at_most
