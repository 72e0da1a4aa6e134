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

from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, cross, dot
from pcdmx._simulation.group cimport Estimator, Group, Kind, Model, kind_of, one_value, ring_of
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, add_look_ups, bead, from_bead, haversines, set_bead, slopes, sum_beads,
    sum_slices,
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


cdef inline Estimator superfluid_estimator() noexcept nogil:
    return Estimator(b"superfluid", True, one_value, measure_superfluid)
