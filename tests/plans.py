"""Exact tables by a plan of the test's own."""

import math
from unittest import mock

import numpy as np

from pcdmx import tabulate
from pcdmx._spectral.plan.data import Region
from pcdmx._spectral.plan.regions import Planner


def forced(method, t, theta, **keywords):
    """By one method alone, whichever the planner would choose."""
    region = Region(float(np.min(theta)), float(np.max(theta)), False, method)
    with mock.patch.object(Planner, "regions", return_value=[region]):
        table = tabulate(t, math.inf, theta=theta, **keywords)
    assert [name for _, _, name in table.methods if name != "hard core"] == [method]
    return table


def assert_agree(first, second):
    """Two tables that have converged, within their errors."""
    assert first.converged
    assert second.converged
    np.testing.assert_array_less(np.abs(first.action - second.action), first.error + second.error)


def assert_right(table, expected, at_most=1e-5):
    """Against a result of the slow solver, which must be sharp enough to tell."""
    assert table.converged
    assert expected.uncertainty.max() < at_most
    allowed = table.error + 3 * expected.uncertainty
    np.testing.assert_array_less(np.abs(table.action - expected.action), allowed)
