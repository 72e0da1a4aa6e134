# The pairs' potential energy, in hartree; and the part of it that lies beyond the cut-off.

from libc.string cimport memset

from pcdmx._simulation.group cimport (
    ALL_PAIRS, Estimator, Group, Model, Pair, earlier, one_value, pair_of
)
from pcdmx._simulation.pairs cimport MOST_SAMPLED, add_slices, sample_distances, to_clearances
from pcdmx._simulation.rings cimport CHUNK, LANES, add_look_ups


cdef inline void add_potential(Group* group, bint tail, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef double hav[CHUNK]
    cdef double total[CHUNK]
    cdef int i, j, count
    memset(total, 0, sizeof(total))
    for i in range(model.particles):
        for j in range(earlier(group, i)):
            pair = pair_of(model, i, j)
            if pair.tail != NULL if tail else pair.interacts:
                count = sample_distances(group, i, j, 1 if tail else MOST_SAMPLED, hav)
                to_clearances(pair.core, hav, count)
                add_look_ups(
                    pair.tail if tail else pair.potential, hav, count, <double>LANES / count, total
                )
    add_slices(total, MOST_SAMPLED, 1, values)


cdef inline void measure_potential(Group* group, double* values) noexcept nogil:
    add_potential(group, False, values)


cdef inline void measure_tail(Group* group, double* values) noexcept nogil:
    add_potential(group, True, values)


cdef inline int count_tail(const Model* model) noexcept nogil:
    return model.cut


cdef inline Estimator tail_estimator() noexcept nogil:
    return Estimator(b"tail", True, ALL_PAIRS, count_tail, measure_tail)


cdef inline Estimator potential_estimator() noexcept nogil:
    return Estimator(b"potential", True, ALL_PAIRS, one_value, measure_potential)
