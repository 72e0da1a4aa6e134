# A one-body action: a bicubic B-spline on each face of a cube. pcdmx._physics.fields makes it.

from libc.math cimport fabs

from pcdmx._native.geometry cimport Vector
from pcdmx._simulation.group cimport Kind
from pcdmx._simulation.rings cimport LANES, Ring, bead


cdef inline int spline_weights(double across, int cells, double* weights) noexcept nogil:
    """At a place from -1 to 1. Returns the first of the four coefficients that count."""
    cdef double place = (across + 1) * cells / 2
    cdef int cell = min(max(<int>place, 0), cells - 1)
    cdef double x = place - cell, y = 1 - x
    weights[0], weights[3] = y * y * y / 6, x * x * x / 6
    weights[1], weights[2] = 2.0 / 3 - x * x * (1 - x / 2), 2.0 / 3 - y * y * (1 - y / 2)
    return cell


cdef inline double field_at(const Kind* kind, Vector r) noexcept nogil:
    cdef double rows[4]
    cdef double columns[4]
    cdef int side = kind.field_cells + 3, face = 0, i, j
    cdef double total = 0
    if fabs(r.y) > fabs(r.x) and fabs(r.y) >= fabs(r.z):
        face, r = 2, Vector(r.y, r.z, r.x)
    elif fabs(r.z) > fabs(r.x):
        face, r = 4, Vector(r.z, r.x, r.y)
    cdef const double* first = kind.field + (face + (r.x < 0)) * side * side
    first += side * spline_weights(r.y / fabs(r.x), kind.field_cells, rows)
    first += spline_weights(r.z / fabs(r.x), kind.field_cells, columns)
    for i in range(4):
        for j in range(4):
            total += rows[i] * columns[j] * first[side * i + j]
    return total


cdef inline void add_field(
    const Kind* kind, Ring ring, int first, int last, double factor, double* total
) noexcept nogil:
    """Add the action of each link's first bead, if there is a field."""
    cdef int i
    if kind.field != NULL:
        for i in range(LANES * first, LANES * last):
            total[i] += factor * field_at(kind, bead(ring, i))
