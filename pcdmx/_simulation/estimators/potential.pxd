# The potential energy, in hartree.

from libc.string cimport memset

from pcdmx._simulation.group cimport Estimator, Group, Model, earlier, one_value, pair_of
from pcdmx._simulation.pairs cimport MOST_SAMPLED, add_slices, sample_distances, to_clearances
from pcdmx._simulation.rings cimport CHUNK, LANES, add_look_ups


cdef inline void measure_potential(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef double hav[CHUNK]
    cdef double total[CHUNK]
    cdef int i, j, count
    memset(total, 0, sizeof(total))
    for i in range(model.particles):
        for j in range(earlier(group, i)):
            if pair_of(model, i, j).interacts:
                count = sample_distances(group, i, j, MOST_SAMPLED, hav)
                to_clearances(model.core_haversine, hav, count)
                add_look_ups(
                    pair_of(model, i, j).potential, hav, count, <double>LANES / count, total
                )
    add_slices(total, MOST_SAMPLED, 1, values)


cdef inline Estimator potential_estimator() noexcept nogil:
    return Estimator(b"potential", True, one_value, measure_potential)
