"""Results as people read them: within 80 columns, with digits that match the errors."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pcdmx._support.digits import with_error
from pcdmx._support.frozen import Parameters

if TYPE_CHECKING:
    from pcdmx._results.simulation import Simulation
    from pcdmx._results.table import Table

_WIDTH = 80
_PAIRS_ABREAST = 4


def whole_table(table: "Table") -> str:
    """Every row, between a heading and a verdict."""
    return rows_of(table, range(len(table.theta)))


def rows_of(table: "Table", rows: Iterable[int]) -> str:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio_error = table.error / np.abs(table.primitive)
    cells = [("distance", "action P", "t phi", "P / (t phi)")]
    cells += [
        (
            f"{table.distance[row]:.6g}",
            with_error(table.action[row], table.error[row]),
            f"{table.primitive[row]:.6g}",
            with_error(table.ratio[row], ratio_error[row]),
        )
        for row in rows
    ]
    return "\n".join([*_wrapped(*_heading(table)), *_aligned(cells), *_wrapped(_verdict(table))])


def correlations(run: "Simulation") -> str:
    """g(d) of each kind of pair, a few abreast."""
    distances = ["distance", *(f"{distance:.6g}" for distance in run.distance)]
    columns = [
        [f"g {label}", *map(with_error, g, error)]
        for label, g, error in zip(run.labels, run.correlation, run.correlation_error, strict=True)
    ]
    blocks = (columns[at : at + _PAIRS_ABREAST] for at in range(0, len(columns), _PAIRS_ABREAST))
    return "\n\n".join(
        "\n".join(_aligned(list(zip(distances, *block, strict=True)))) for block in blocks
    )


def _aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    space = " " * max(1, min(4, (_WIDTH - sum(widths)) // (len(widths) - 1)))
    return [space.join(map(str.ljust, line, widths)).rstrip() for line in cells]


def _heading(table: "Table") -> tuple[str, str]:
    p = Parameters(table.parameters).as_data()
    return (
        f"Pair action at t = {p['t']:g}, n = {p['n']} ({p['model']} model, {p['method']})",
        f"radius {p['radius']:g}, masses {p['masses']}, charges {p['charges']}, "
        f"{p['potential']} potential" + (f", core {p['core']:g}" if p["core"] else ""),
    )


def _verdict(table: "Table") -> str:
    largest = table.error.max()
    errors = "errors unknown" if math.isnan(largest) else f"largest error {largest:.1e}"
    return f"{len(table.theta)} distances, {errors}, {table._verdict()}"


def _wrapped(*sentences: str) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _WIDTH)]
