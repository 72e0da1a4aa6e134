"""The scrambled Sobol net. One serves all seeds: each block's shift is what makes it random."""

import functools
from importlib import resources

import numpy as np
from numpy.typing import NDArray

TILE = 64  # as in tiles.pxd
MOST_POINTS = 2**16  # NET_ROW there has room for as many


@functools.lru_cache(maxsize=16)
def net(links: int) -> NDArray[np.uint32]:
    """For each dimension, the first tile of points and then the number of each further bit."""
    lines = resources.files(__package__).joinpath("sobol.txt").read_text().splitlines()[1:]
    columns = np.array([[int(word, 16) for word in line.split()] for line in lines], np.uint32)
    columns = columns[: 8 * (links - 1)]
    points = np.zeros((len(columns), 1), np.uint32)
    while points.shape[1] < TILE:
        points, columns = np.hstack([points, points ^ columns[:, :1]]), columns[:, 1:]
    return np.hstack([points, columns])
