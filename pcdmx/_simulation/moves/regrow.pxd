# Cut a ring into segments, and replace each by a free bridge, or keep it.
#
# No one length serves: a free electron takes a whole new ring, which one that hugs a proton
# refuses for thousands of sweeps. So lengths are drawn at random, and short ones have a move of
# their own.

from libc.math cimport ceil, exp2

from pcdmx._simulation.group cimport Group, Model, Move, Plan, attractors, interacts, kind_of
from pcdmx._simulation.metropolis cimport add_interactions, adopt, decide
from pcdmx._simulation.proposals cimport Mover, begin, bridge, cut
from pcdmx._simulation.rings cimport copy_slices, draw_one


cdef inline double regrow_segments(Group* group, int particle, double links) noexcept nogil:
    cdef int slices = group.model.slices, s
    # A segment has two links or more, and no more than a bridge's proposal can follow.
    cdef double fewest = ceil(slices * kind_of(group.model, particle).spread)
    cdef int segments = <int>min(max(slices / links + 0.5, fewest), slices // 2)
    cdef Mover mover = begin(group, particle, 0, slices)
    cdef double accepted = 0
    copy_slices(mover.new.beads, mover.old.beads, 0, slices + 1)
    bridge(group, &mover, segments)
    add_interactions(group, &mover, &mover)
    for s in range(segments):
        accepted += decide(group, cut(&mover, s, segments), cut(&mover, s + 1, segments))
    adopt(group, &mover)
    return accepted / segments


cdef inline bint is_compact(const Model* model, int kind) noexcept nogil:
    """Whether a ring is a speck beside another species', so that its shape hardly matters."""
    cdef int other
    for other in range(model.species):
        if model.kinds[kind].spread < 0.01 * model.kinds[other].spread:
            return True
    return False


cdef inline Plan plan_regrow(const Model* model, int kind) noexcept nogil:
    cdef double tries = 0.25 if model.virial and is_compact(model, kind) else 1
    return Plan(tries if model.slices > 1 else 0, min(2, model.slices), model.slices, 0.55)


cdef inline double regrow(Group* group, int particle, double links) noexcept nogil:
    return regrow_segments(group, particle, links / exp2(draw_one(&group.stream)))


cdef inline Plan plan_refine(const Model* model, int kind) noexcept nogil:
    cdef double tries = 1 if attractors(model, kind) and not is_compact(model, kind) else 0.125
    if model.slices < 4 or not interacts(model, kind):
        tries = 0
    return Plan(tries, 2, max(model.slices / 4.0, 2), 0.75)


cdef inline double refine(Group* group, int particle, double links) noexcept nogil:
    return regrow_segments(group, particle, links / exp2(1.5 * draw_one(&group.stream)))


cdef inline Move regrow_move() noexcept nogil:
    return Move(b"regrow", plan_regrow, regrow)


cdef inline Move refine_move() noexcept nogil:
    return Move(b"refine", plan_refine, refine)
