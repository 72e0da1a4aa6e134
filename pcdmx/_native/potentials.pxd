# Potentials from the haversine h = sin^2(theta / 2): by a formula, or from an octave table.

from libc.math cimport sqrt

from pcdmx._native.octave_table cimport look_up
from pcdmx._native.vector_math cimport half_angle, larger, smaller, vector_log

cdef enum Formula:
    GEODESIC
    CHORD
    LOG_TAN
    LOG_SIN
    TABULATED


cdef inline dict formulas():
    """The named potentials that need no table."""
    return {"geodesic": GEODESIC, "chord": CHORD, "log-tan": LOG_TAN, "log-sin": LOG_SIN}


cdef inline double inside(double haversine) noexcept nogil:
    """Undo rounding that took a haversine to 0 or 1."""
    return smaller(larger(haversine, 1e-200), 1 - 2.0 ** -53)


cdef inline void add_potential(
    Formula formula, double strength, const double* table, const double* haversine,
    double* total, int count,
) noexcept nogil:
    cdef int i
    if formula == GEODESIC:
        for i in range(count):
            total[i] += strength / 2 / half_angle(inside(haversine[i]))
    elif formula == CHORD:
        for i in range(count):
            total[i] += strength / 2 / sqrt(larger(haversine[i], 1e-200))
    elif formula == LOG_TAN:
        for i in range(count):
            total[i] -= strength / 4 * vector_log(inside(haversine[i]) / (1 - inside(haversine[i])))
    elif formula == LOG_SIN:
        for i in range(count):
            total[i] -= strength / 2 * vector_log(inside(haversine[i]))
    elif formula == TABULATED:
        for i in range(count):
            total[i] += strength * look_up(table, haversine[i])
