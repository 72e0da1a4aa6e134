# Unit vectors, and the von Mises-Fisher density exp(pull . r) that proposes beads.

from libc.math cimport copysign, sqrt

from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log


cdef struct Vector:
    double x, y, z


cdef struct Fisher:
    Vector centre
    double concentration
    double tail  # the density at the antipode over that at the centre


cdef inline Vector combine(double a, Vector u, double b, Vector v) noexcept nogil:
    return Vector(a * u.x + b * v.x, a * u.y + b * v.y, a * u.z + b * v.z)


cdef inline double dot(Vector u, Vector v) noexcept nogil:
    return u.x * v.x + u.y * v.y + u.z * v.z


cdef inline double haversine(Vector u, Vector v) noexcept nogil:
    """sin^2 of half the angle between unit vectors; unlike a cosine, it keeps small angles."""
    cdef Vector chord = combine(1, u, -1, v)
    return dot(chord, chord) / 4


cdef inline Vector displace(Vector start, double hav, double east, double north) noexcept nogil:
    """The point at haversine `hav` from `start`, in a direction (east, north) of any length."""
    cdef double sine = 2 * sqrt(hav * (1 - hav) / (east * east + north * north))
    cdef double x = sine * east, y = sine * north, z = 1 - 2 * hav
    # Turn (x, y, z) by the rotation that takes the nearer pole to `start`.
    cdef double pole = copysign(1, start.z)
    cdef double along = x * start.x + y * start.y
    cdef double lean = z - along / (1 + pole * start.z)
    return Vector(x + lean * start.x, y + lean * start.y, z * start.z - pole * along)


cdef inline Vector cross(Vector u, Vector v) noexcept nogil:
    return Vector(u.y * v.z - u.z * v.y, u.z * v.x - u.x * v.z, u.x * v.y - u.y * v.x)


cdef inline Vector rotate(Vector u, Vector turn) noexcept nogil:
    """Rotate about `turn`, whose length is tan(angle / 2), and undo any drift from unit length."""
    cdef Vector change = cross(turn, combine(1, u, 1, cross(turn, u)))
    u = combine(1, u, 2 / (1 + dot(turn, turn)), change)
    return combine(1.5 - dot(u, u) / 2, u, 0, u)


cdef inline Fisher fisher(Vector pull) noexcept nogil:
    pull.z += 1e-100  # pulls that cancel still need a centre
    cdef double length = sqrt(dot(pull, pull))
    cdef double inverse = 1 / length
    cdef double concentration = larger(length, 1e-4)
    return Fisher(
        Vector(pull.x * inverse, pull.y * inverse, pull.z * inverse),
        concentration,
        vector_exp(-2 * concentration),
    )


cdef inline double fisher_quantile(Fisher density, double beyond) noexcept nogil:
    """The haversine from the centre outside which the probability is `beyond`."""
    cdef double height = density.tail + beyond * (1 - density.tail)
    return smaller(larger(vector_log(height) / (-2 * density.concentration), 0), 1)


cdef inline double fisher_log_density(Fisher density, double hav) noexcept nogil:
    """ln(2 pi density) at haversine `hav` from the centre."""
    return vector_log(density.concentration / (1 - density.tail)) - 2 * density.concentration * hav
