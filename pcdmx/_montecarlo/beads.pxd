# What one bead of each path adds to the action, and to the control variates.

from pcdmx._montecarlo.tiles cimport FORBIDDEN, TILE, Pairs
from pcdmx._native.potentials cimport GEODESIC, Formula, add_potential, inside
from pcdmx._native.vector_math cimport half_angle, larger


cdef struct Bead:
    Formula formula
    const double* table
    double strength, core_haversine


cdef inline void forbid_core(const Bead* bead, const double* hav, double* action) noexcept nogil:
    cdef double core = bead.core_haversine
    cdef int i
    if core > 0:
        for i in range(TILE):
            action[i] += FORBIDDEN if hav[i] < core else 0


cdef inline void bead_action(const Bead* bead, const double* hav, double* own) noexcept nogil:
    cdef double half_strength = bead.strength / 2
    cdef int i
    if bead.formula == GEODESIC:  # in two short loops, which the processor overlaps better
        for i in range(TILE):
            own[i] = half_angle(inside(hav[i]))
        for i in range(TILE):
            own[i] = half_strength / own[i]
    else:
        for i in range(TILE):
            own[i] = 0
        add_potential(bead.formula, bead.strength, bead.table, hav, own, TILE)
    forbid_core(bead, hav, own)


cdef inline void interact(const Bead* bead, const double* hav, double* action) noexcept nogil:
    cdef double own[TILE]
    cdef int i
    bead_action(bead, hav, own)
    for i in range(TILE):
        action[i] += own[i]


cdef inline void interact_with_controls(
    const Bead* bead, const double* hav, double* action, Pairs* controls
) noexcept nogil:
    """The controls sum 1 - (1 - u / 16)^16, which is a cheap 1 - exp(-u), and the haversine.

    The first follows the weight to first order in u. The second, which tells how far a path
    has strayed, took up more of what is left than eight other functions of one bead.
    """
    cdef double own[TILE]
    cdef double kept
    cdef int i
    bead_action(bead, hav, own)
    for i in range(TILE):
        action[i] += own[i]
        own[i] = larger(1 - own[i] / 16, 0)
        controls.y[i] += hav[i]
    for i in range(TILE):
        kept = own[i] * own[i]
        kept *= kept
        kept *= kept
        kept *= kept
        controls.x[i] += 1 - kept
