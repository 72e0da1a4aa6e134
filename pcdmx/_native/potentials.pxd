# The named potentials at unit strength, from the haversine h = sin^2(theta / 2).

from libc.math cimport sqrt

from pcdmx._native.vector_math cimport half_angle, larger, smaller, vector_log

cdef enum Shape:  # in the order of pcdmx._physics.potentials.NAMES
    GEODESIC
    CHORD
    LOG_TAN
    LOG_SIN


cdef inline double inside(double haversine) noexcept nogil:
    """Undo rounding that took a haversine to 0 or 1."""
    return smaller(larger(haversine, 1e-200), 1 - 2.0 ** -53)


cdef inline void add_potential(
    Shape shape, double strength, const double* haversine, double* total, int count
) noexcept nogil:
    cdef int i
    if shape == GEODESIC:
        for i in range(count):
            total[i] += strength / 2 / half_angle(inside(haversine[i]))
    elif shape == CHORD:
        for i in range(count):
            total[i] += strength / 2 / sqrt(larger(haversine[i], 1e-200))
    elif shape == LOG_TAN:
        for i in range(count):
            total[i] -= strength / 4 * vector_log(inside(haversine[i]) / (1 - inside(haversine[i])))
    else:
        for i in range(count):
            total[i] -= strength / 2 * vector_log(inside(haversine[i]))
