# The permutation's sign, and the share of each species in cycles of each length.

from pcdmx._simulation.group cimport (
    ALWAYS, Estimator, Group, Kind, Model, cycle_length, kind_of, one_value
)
from pcdmx._simulation.rings cimport LANES


cdef inline void measure_sign(Group* group, double* values) noexcept nogil:
    cdef int particle, length, i
    for i in range(LANES):
        values[i] = 1
    for particle in range(group.model.particles):
        for i in range(LANES if kind_of(group.model, particle).parity < 0 else 0):
            length = cycle_length(group, particle, i)
            if length > 0 and length % 2 == 0:
                values[i] = -values[i]


cdef inline int count_lengths(const Model* model) noexcept nogil:
    """Each species has a row for each length up to its count."""
    return model.particles


cdef inline void measure_cycles(Group* group, double* values) noexcept nogil:
    cdef const Kind* kind
    cdef int particle, length, i
    for particle in range(group.model.particles):
        kind = kind_of(group.model, particle)
        for i in range(LANES):
            length = cycle_length(group, particle, i)
            if length > 0:
                values[LANES * (kind.first + length - 1) + i] += length / <double>kind.count


cdef inline Estimator sign_estimator() noexcept nogil:
    return Estimator(b"sign", False, ALWAYS, one_value, measure_sign)


cdef inline Estimator cycles_estimator() noexcept nogil:
    return Estimator(b"cycles", False, ALWAYS, count_lengths, measure_cycles)
