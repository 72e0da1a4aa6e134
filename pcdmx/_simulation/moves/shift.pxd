# Rotate one ring whole, which costs no kinetic action.

from libc.math cimport sqrt

from pcdmx._native.vector_math cimport vector_exp
from pcdmx._simulation.group cimport NOT_TRIED, Group, Model, Move, Plan, attractors
from pcdmx._simulation.metropolis cimport add_interactions, adopt, decide
from pcdmx._simulation.proposals cimport Mover, begin, forbid_cycles, turn_ring
from pcdmx._simulation.rings cimport LANES, draw, draw_one, ring_at


cdef inline Plan plan_shift(const Model* model, int kind) noexcept nogil:
    # Where some are bound, the free would tune the step up until the bound never moved. Long
    # jumps are then left to `hop`.
    return Plan(1, 1e-9, 2 / sqrt(model.particles) if attractors(model, kind) else 6, 0.4)


cdef inline double shift(Group* group, int particle, double step) noexcept nogil:
    cdef int slices = group.model.slices, i
    cdef Mover mover = begin(group, particle, 0, slices)
    cdef double turns[3 * LANES]
    cdef double sizes[LANES]
    cdef double free = forbid_cycles(group, &mover)
    if draw_one(&group.stream) > free:  # the lanes in cycles would be priced for nothing
        return NOT_TRIED
    draw(&group.stream, turns, 3 * LANES)
    draw(&group.stream, sizes, LANES)
    for i in range(LANES):
        sizes[i] = step * vector_exp(-1.5 * sizes[i])
    for i in range(3 * LANES):
        turns[i] = sizes[i % LANES] * (turns[i] - 0.5)
    turn_ring(mover.old.beads, mover.new.beads, slices, ring_at(turns, 0, 0))
    add_interactions(group, &mover, &mover)
    cdef double accepted = decide(group, 0, slices)
    adopt(group, &mover)
    return accepted / free


cdef inline Move shift_move() noexcept nogil:
    return Move(b"shift", plan_shift, shift)
