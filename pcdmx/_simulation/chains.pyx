"""The many-body Monte Carlo's loop: groups of chains on OpenMP threads, chains in vector lanes."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t

from pcdmx._simulation.estimators cimport HISTOGRAMS, measure
from pcdmx._simulation.moves cimport (
    Group, Model, add_pair, pair_of, regrow, relabel_time, shift, twist
)
from pcdmx._simulation.rings cimport LANES, Stream, ring_at, ring_size


cdef void sweep(Group* group, const double* scales, double* accepted) noexcept nogil:
    """`scales` has each species' count of segments, each one's step, and the twist's step."""
    cdef const Model* model = group.model
    cdef int particle, kind, kinds = model.kinds, segments
    relabel_time(group)
    for particle in range(model.particles):
        kind = model.kind[particle]
        if model.moving[kind]:
            segments = <int>(scales[kind] + 0.5)
            if model.slices > 1:
                accepted[kind] += regrow(group, particle, segments) / <double>segments
            accepted[kinds + kind] += shift(group, particle, scales[kinds + kind])
    if model.particles > 2:
        accepted[2 * kinds] += twist(group, scales[2 * kinds])


cdef void advance_group(
    Group group, int64_t sweeps, const double* scales, double* accepted, double* tallies
) noexcept nogil:
    cdef int64_t _
    for _ in range(sweeps):
        sweep(&group, scales, accepted)
        measure(&group, tallies)


cdef const int* integers(const int[::1] values):
    return &values[0]


cdef const double* rows(const double[:, ::1] values):
    return &values[0, 0]


cdef Model unpack(model):
    return Model(
        len(model.kind), model.slices, len(model.moving), model.bins, model.action.shape[1],
        model.core_haversine, integers(model.kind), integers(model.pair_index),
        integers(model.moving), integers(model.interacting), rows(model.pulls),
        rows(model.log_kernel), rows(model.kinetic), rows(model.action), rows(model.rate),
    )


def advance(
    model, double[:, :, :, :, ::1] rings, const uint64_t[::1] keys, const int64_t[::1] sweeps,
    const double[:, ::1] scales, int threads,
):
    """Move `rings` [group, particle, xyz, slice, lane] in place, by `sweeps` of each group.

    Returns the sums of acceptances [group, move] and of observables [group, row, lane].
    """
    cdef Model unpacked = unpack(model)
    cdef int groups = rings.shape[0], beads = LANES * unpacked.slices, index, own
    threads = min(threads, groups)
    # Rows are padded so that threads do not share a cache line.
    acceptances = np.zeros((groups, scales.shape[1] + 16))
    observables = np.zeros((groups, HISTOGRAMS + len(model.action) * model.bins + 2, LANES))
    cdef double[:, ::1] accepted = acceptances
    cdef double[:, :, ::1] tallies = observables
    cdef double[:, ::1] scratch = np.empty(
        (threads, 3 * beads + (unpacked.particles + 1) * <size_t>ring_size(unpacked.slices))
    )
    for index in prange(groups, nogil=True, schedule="dynamic", num_threads=threads):
        own = threadid()
        advance_group(
            Group(
                &unpacked, Stream(keys[index], 0), &rings[index, 0, 0, 0, 0],
                &scratch[own, 3 * beads], &scratch[own, 0], &scratch[own, beads],
                &scratch[own, 2 * beads],
            ),
            sweeps[index], &scales[index, 0], &accepted[index, 0], &tallies[index, 0, 0],
        )
    return acceptances[:, :scales.shape[1]], observables[:, :observables.shape[1] - 2]


def pair_actions(model, double[:, :, :, ::1] rings, int repeats=1):
    """Each chain's sum of pair actions, by the moves' pair loop; for tests and benchmarks."""
    cdef Model unpacked = unpack(model)
    cdef int slices = unpacked.slices, i, j, _
    cdef double* first = &rings[0, 0, 0, 0]
    result = np.zeros((slices, LANES))
    cdef double[:, ::1] total = result
    with nogil:
        for _ in range(repeats):
            for i in range(unpacked.particles):
                for j in range(i):
                    add_pair(
                        &unpacked, pair_of(&unpacked, i, j), ring_at(first, slices, i),
                        ring_at(first, slices, j), 1, &total[0, 0],
                    )
    return result.sum(axis=0) / repeats
