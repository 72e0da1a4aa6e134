# 1 - I / I_classical, with I = t <L_z^2> averaged over the axes.
#
# <L_z^2> is minus the second derivative of ln Z as every link's end is turned by angle / slices.
# A link with the free kernel K(cos theta), spread s and kinetic action k has the first derivative
# a = (ln K)' r x r', and by the heat equation the second ones sum over the axes to -k / s - a^2:
#
#     I / I_classical = [sum (k / s + a^2) - (sum a)^2] / sum (1 / s).
#
# The sum of a is the paths' area. The other terms make good what a polygon misses of it, so this
# is exact for free particles with any number of slices.
#
# About one axis n, with c = r . r' and g = (ln K)', minus a link's second derivative is
#
#     g (c - r_n r'_n) + (k / s + a^2 - 2 c g) a_n^2 / a^2,   and classically (1 - r_n^2) / (2 s).

from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, cross, dot, haversine
from pcdmx._native.octave_table cimport look_up
from pcdmx._simulation.group cimport (
    ALWAYS, Estimator, Group, Kind, Model, kind_of, one_value, ring_of
)
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, add_look_ups, bead, from_bead, haversines, ring_at, set_bead, slopes,
    sum_beads, sum_slices,
)


cdef inline void measure_superfluid(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Kind* kind
    cdef double hav[CHUNK]
    cdef double steepness[CHUNK]
    cdef double local[CHUNK]
    cdef double xyz[3][CHUNK]
    cdef double total[LANES]
    cdef Ring areas = Ring(&xyz[0][0], &xyz[1][0], &xyz[2][0]), here
    cdef double classical = 0
    cdef Vector a
    cdef int beads = LANES * model.slices, particle, at, count, i
    memset(local, 0, sizeof(local))
    memset(xyz, 0, sizeof(xyz))
    for particle in range(model.particles):
        kind, at = kind_of(model, particle), 0
        if kind.spread == 0:
            continue
        classical += model.slices / kind.spread
        while at < beads:
            here, count = from_bead(ring_of(group, particle), at), min(CHUNK, beads - at)
            haversines(here, from_bead(here, LANES), count, hav)
            add_look_ups(kind.kinetic, hav, count, 1 / kind.spread, local)
            slopes(kind.log_kernel, hav, count, steepness)
            for i in range(count):
                a = cross(bead(here, i), combine(1, bead(here, LANES + i), -1, bead(here, i)))
                local[i] += steepness[i] * steepness[i] / 4 * dot(a, a)
                set_bead(areas, i, combine(1, bead(areas, i), steepness[i] / 2, a))
            at += count
    sum_slices(local, 0, CHUNK // LANES, total)
    for i in range(LANES):
        a = sum_beads(areas, 0, CHUNK // LANES, i)
        values[i] = 1 - (total[i] - dot(a, a)) / classical


cdef inline Vector product(Vector u, Vector v) noexcept nogil:
    return Vector(u.x * v.x, u.y * v.y, u.z * v.z)


cdef inline int count_axes(const Model* model) noexcept nogil:
    """I_classical - I and I_classical about x, y and z, where those may differ."""
    return 6 * (model.bands > 0)


cdef inline void measure_axes(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Kind* kind
    cdef Ring ring
    cdef Vector ones = Vector(1, 1, 1), area, local, classical, r, end, a
    cdef double hav, g, c, square, bend
    cdef int particle, i, k
    for i in range(LANES):
        area = local = classical = Vector(0, 0, 0)
        for particle in range(model.particles):
            kind, ring = kind_of(model, particle), ring_of(group, particle)
            for k in range(model.slices if kind.spread > 0 else 0):
                r, end = bead(ring, LANES * k + i), bead(ring, LANES * (k + 1) + i)
                hav, a = haversine(r, end), cross(r, combine(1, end, -1, r))
                slopes(kind.log_kernel, &hav, 1, &g)
                g, c, square = -g / 2, 1 - 2 * hav, dot(a, a)
                bend = look_up(kind.kinetic, hav) / kind.spread + g * g * square - 2 * c * g
                local = combine(1, local, g, combine(c, ones, -1, product(r, end)))
                if square > 0:
                    local = combine(1, local, bend / square, product(a, a))
                else:  # a link of no length has no direction, so its plane's two axes share
                    local = combine(1, local, bend / 2, combine(1, ones, -1, product(r, r)))
                area = combine(1, area, g, a)
                classical = combine(
                    1, classical, 0.5 / kind.spread, combine(1, ones, -1, product(r, r))
                )
        local = combine(1, classical, -1, combine(1, local, -1, product(area, area)))
        set_bead(ring_at(values, 0, 0), i, local)
        set_bead(ring_at(values, 0, 1), i, classical)


cdef inline Estimator axes_estimator() noexcept nogil:
    return Estimator(b"axes", True, ALWAYS, count_axes, measure_axes)


cdef inline Estimator superfluid_estimator() noexcept nogil:
    return Estimator(b"superfluid", True, ALWAYS, one_value, measure_superfluid)
