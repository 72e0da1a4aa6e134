# A one-body action: a bicubic B-spline on each face of a cube. pcdmx._physics.fields makes it.

from libc.math cimport M_PI, fabs

from pcdmx._native.geometry cimport Vector
from pcdmx._simulation.group cimport Kind
from pcdmx._simulation.rings cimport LANES, Ring, bead, unit

cdef enum:
    SQUARES = 64  # along a face's edge, in `landings`, as in fields.py


cdef inline int spline_weights(double across, int cells, double* weights) noexcept nogil:
    """At a place from -1 to 1. Returns the first of the four coefficients that count."""
    cdef double place = (across + 1) * cells / 2
    cdef int cell = min(max(<int>place, 0), cells - 1)
    cdef double x = place - cell, y = 1 - x
    weights[0], weights[3] = y * y * y / 6, x * x * x / 6
    weights[1], weights[2] = 2.0 / 3 - x * x * (1 - x / 2), 2.0 / 3 - y * y * (1 - y / 2)
    return cell


cdef inline int turn_to_face(Vector* r) noexcept nogil:
    """Return a point's face, and bring that face's axis to x."""
    cdef int face = 0
    if fabs(r.y) > fabs(r.x) and fabs(r.y) >= fabs(r.z):
        face, r[0] = 2, Vector(r.y, r.z, r.x)
    elif fabs(r.z) > fabs(r.x):
        face, r[0] = 4, Vector(r.z, r.x, r.y)
    return face + (r.x < 0)


cdef inline double field_at(const Kind* kind, Vector r) noexcept nogil:
    cdef double rows[4]
    cdef double columns[4]
    cdef int side = kind.field_cells + 3, face = turn_to_face(&r), i, j
    cdef double total = 0
    cdef const double* first = kind.field + face * side * side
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


cdef inline Vector draw_landing(const Kind* kind, double chance, double u, double v) noexcept nogil:
    """A square by its share, and a point in it, from three uniform numbers."""
    cdef int low = 0, high = 6 * SQUARES * SQUARES, middle, face
    while high - low > 1:
        middle = (low + high) // 2
        if kind.landings[middle] <= chance:
            low = middle
        else:
            high = middle
    face = low // (SQUARES * SQUARES)
    cdef Vector r = unit(Vector(
        1 - 2 * (face % 2), 2 * (low // SQUARES % SQUARES + u) / SQUARES - 1,
        2 * (low % SQUARES + v) / SQUARES - 1,
    ))
    return r if face < 2 else Vector(r.z, r.x, r.y) if face < 4 else Vector(r.y, r.z, r.x)


cdef inline int square_of(double across) noexcept nogil:
    return min(max(<int>((across + 1) * SQUARES / 2), 0), SQUARES - 1)


cdef inline double landing_density(const Kind* kind, Vector r) noexcept nogil:
    """That of `draw_landing`, over the uniform one."""
    cdef int at = turn_to_face(&r)
    cdef double x = fabs(r.x)
    at = (at * SQUARES + square_of(r.y / x)) * SQUARES + square_of(r.z / x)
    return (kind.landings[at + 1] - kind.landings[at]) * M_PI * SQUARES * SQUARES / (x * x * x)
