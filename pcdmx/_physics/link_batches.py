"""Any number of links, through the compiled evaluator, in little more memory than the result."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdmx import _native
from pcdmx._physics import end_points
from pcdmx._physics.end_points import EndPoints
from pcdmx._support.arguments import Floats

_LINKS_AT_ONCE = 16_384  # their copies take 1.6 MB


def evaluator_of(text: bytes) -> Any:
    """For the text of a .dat. It is a little more lenient than `EndPoints`, which explains."""
    slacks = 1.001 * end_points.LENGTH_SLACK, 1.001 * end_points.FIXED_SLACK
    return _native.kernel("links").Evaluator(text, *slacks)


class LinkBatches:
    """The arguments r1, r2, r1p and r2p, of any shapes and types."""

    def __init__(self, masses: tuple[float, float], points: Sequence[Any]) -> None:
        self._masses = masses
        named = zip(end_points.NAMES, points, strict=True)
        arrays = {name: end_points.point_array(name, value) for name, value in named}
        self._shape = end_points.common_shape(arrays)
        self._arrays = [np.broadcast_to(a, (*self._shape, a.shape[-1])) for a in arrays.values()]
        if 0 in self._shape:
            EndPoints.checked(masses, **arrays)

    def evaluated(self, method: Callable[..., Floats | None], each: tuple[int, ...]) -> Any:
        """What a method of the evaluator gives, which has the shape `each` for one link."""
        values, done = np.empty((math.prod(self._shape), *each)), 0
        for batch in _batches(self._arrays):
            if (found := method(*batch)) is None:
                self._checked(batch)
            values[done : done + len(batch[0])] = found
            done += len(batch[0])
        return values.reshape(self._shape + each)[()]

    def separations(self) -> Iterator[Floats]:
        """The angles between the particles, a batch at a time."""
        return (self._checked(batch).separations.ravel() for batch in _batches(self._arrays))

    def _checked(self, batch: list[Floats]) -> EndPoints:
        return EndPoints.checked(self._masses, **dict(zip(end_points.NAMES, batch, strict=True)))


def _batches(arrays: list[NDArray[Any]]) -> Iterator[list[Floats]]:
    """Arrays of doubles [link, component], in order."""
    shape = arrays[0].shape[:-1]
    if (count := math.prod(shape)) > _LINKS_AT_ONCE:
        step = max(_LINKS_AT_ONCE * shape[0] // count, 1)
        for first in range(0, shape[0], step):
            part = slice(first, first + step) if step > 1 else first
            yield from _batches([array[part] for array in arrays])
    elif count:
        yield [np.require(array, float, "A").reshape(count, -1) for array in arrays]
