"""How many paths a block has, and how many blocks and angles one call of the kernel takes.

Times are seconds of one core by the integrand's fixed costs, so no result depends on the clock.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx._montecarlo.integrand import Integrand
from pcdmx._montecarlo.sobol import MOST_POINTS, TILE
from pcdmx._support.arguments import Floats, Integers

PILOT_BLOCKS = 16  # of one tile each, so that every angle soon has a value
LEAST_BLOCKS = 64  # by one method: the error is then itself known to 9%
MOST_ANGLES = 4096  # in one step, to bound the memory
LONGEST_STEP_SECONDS = 0.5  # so that Ctrl-C is heard within a second
_STEP_SECONDS = 0.12  # fifty times what Python spends between steps
_BLOCKS_A_SIZE = 32  # blocks double at this interval, which leaves 60 or more that count
_FIRST_BEADS = 2**13  # in a block: the least blocks then take 40 ms to draw


@dataclass(frozen=True)
class Schedule:
    integrand: Integrand
    samples: int | None
    largest_first_block: int

    @property
    def first_size(self) -> int:
        size = min(max(_FIRST_BEADS // (self.integrand.links - 1), TILE), self.largest_first_block)
        if self.samples is not None:
            size = min(size, max(self.samples // LEAST_BLOCKS, 1))
        return _power_of_two(size)

    @property
    def least_paths(self) -> int:
        return PILOT_BLOCKS * TILE + LEAST_BLOCKS * self.first_size

    def sizes(self, blocks: Integers) -> Integers:
        """Larger blocks gain more from the net, but a step must stay short."""
        affordable = LONGEST_STEP_SECONDS / 3 / PILOT_BLOCKS / self.integrand.seconds_a_path(1)
        largest = max(min(_power_of_two(max(int(affordable), TILE)), MOST_POINTS), self.first_size)
        doublings = np.clip((blocks - PILOT_BLOCKS - LEAST_BLOCKS) // _BLOCKS_A_SIZE + 1, 0, 16)
        sizes = np.minimum(self.first_size << doublings, largest)
        return np.where(blocks < PILOT_BLOCKS, min(self.first_size, TILE), sizes)

    def most_angles(self, first: int) -> int:
        """For a step that starts at block `first`."""
        paths = PILOT_BLOCKS * self.sizes(np.array(first))
        one = paths * self.integrand.seconds_a_path(1, drawing=False)
        return int(np.clip(LONGEST_STEP_SECONDS / 2 / one, 1, MOST_ANGLES))

    def step(self, first: int, room: int, wanted: Floats) -> Integers:
        """The sizes of at most `room` blocks, for angles that want so many more paths each."""
        count = PILOT_BLOCKS  # blocks go in sixteens, for the threads to share
        sizes = self.sizes(first + np.arange(min(room, 256), dtype=np.int64))
        if first > 0:
            affordable = _STEP_SECONDS / self.integrand.seconds_a_path(len(wanted))
            # Errors fall faster than the square root foretells, so go only part of the way.
            aim = wanted.max() / (1 if self.samples or first < LEAST_BLOCKS else 2)
            fitting = int(np.searchsorted(np.cumsum(sizes), min(affordable, aim))) + 1
            count *= math.ceil(min(fitting, PILOT_BLOCKS * MOST_ANGLES / len(wanted)) / count)
        sizes = sizes[:count]
        if self.samples is not None:
            sizes = np.diff(np.minimum(np.cumsum(sizes), int(wanted.min())), prepend=0)
        return sizes[sizes > 0]


def _power_of_two(size: int) -> int:
    return 1 << size.bit_length() - 1
