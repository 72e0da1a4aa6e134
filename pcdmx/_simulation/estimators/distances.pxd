# [kind of pair, bin]: how many pairs are at each distance.

from libc.math cimport M_PI

from pcdmx._native.vector_math cimport half_angle, smaller
from pcdmx._simulation.group cimport ALL_PAIRS, Estimator, Group, Model, earlier, pair_of
from pcdmx._simulation.pairs cimport diagonal_slices, sample_distances
from pcdmx._simulation.rings cimport CHUNK, LANES


cdef inline int count_bins(const Model* model) noexcept nogil:
    return model.pair_count * model.bins


cdef inline void measure_distances(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef double per_half_angle = 2 * model.bins / M_PI, last = model.bins - 1, share
    cdef double hav[CHUNK]
    cdef int bins[CHUNK]
    cdef double* histogram
    cdef int particle, other, count, i
    for particle in range(model.particles):
        for other in range(earlier(group, particle)):
            count = sample_distances(group, particle, other, diagonal_slices(model), hav)
            histogram = values + LANES * model.bins * pair_of(model, particle, other).index
            share = <double>LANES / count
            for i in range(count):
                bins[i] = <int>smaller(per_half_angle * half_angle(smaller(hav[i], 1)), last)
            for i in range(count):
                histogram[LANES * bins[i] + (i & (LANES - 1))] += share


cdef inline Estimator distances_estimator() noexcept nogil:
    return Estimator(b"distances", True, ALL_PAIRS, count_bins, measure_distances)
