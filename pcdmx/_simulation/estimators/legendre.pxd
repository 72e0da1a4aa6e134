# [kind of pair, l]: the sum over pairs of P_l(cos theta), for the structure factor.

from pcdmx._simulation.group cimport ALL_PAIRS, Estimator, Group, Model, earlier, pair_of
from pcdmx._simulation.pairs cimport sample_distances
from pcdmx._simulation.rings cimport LANES


cdef inline int count_orders(const Model* model) noexcept nogil:
    return model.pair_count * model.orders


cdef inline void measure_legendre(Group* group, double* values) noexcept nogil:
    """On one slice, as each order costs a pass."""
    cdef const Model* model = group.model
    cdef double hav[LANES]
    cdef double lower[LANES]
    cdef double value[LANES]
    cdef double* sums
    cdef double higher, ratio
    cdef int particle, other, order, i
    for particle in range(model.particles):
        for other in range(earlier(group, particle)):
            sample_distances(group, particle, other, 1, hav)
            sums = values + LANES * model.orders * pair_of(model, particle, other).index
            for i in range(LANES):
                lower[i], value[i] = 0, 1
            for order in range(model.orders):
                ratio = order / (order + 1.0)
                for i in range(LANES):
                    sums[LANES * order + i] += value[i]
                    higher = (1 + ratio) * (1 - 2 * hav[i]) * value[i] - ratio * lower[i]
                    lower[i], value[i] = value[i], higher


cdef inline Estimator legendre_estimator() noexcept nogil:
    return Estimator(b"legendre", True, ALL_PAIRS, count_orders, measure_legendre)
