# Rotate every cycle whose rings all start in a random cap about the cap's axis: molecules move as
# one, and a crystal's shells turn. The same rings start there afterwards, so the move is its own
# reverse.

from libc.math cimport M_PI, fabs, sqrt

from pcdmx._native.geometry cimport Vector, combine, displace, dot, haversine
from pcdmx._native.vector_math cimport vector_sincos
from pcdmx._simulation.group cimport (
    Group, Model, Move, Pair, Plan, centre_of, earlier, follower, interacts, kind_of, pair_of,
    path_of, radius_of, ring_of, trial_at,
)
from pcdmx._simulation.metropolis cimport add_fields, adopt_path, decide, recall
from pcdmx._simulation.pairs cimport find_middles, link_actions
from pcdmx._simulation.proposals cimport Mover, begin, turn_ring
from pcdmx._simulation.rings cimport LANES, Ring, bead, draw, ring_at, set_bead


cdef inline Plan plan_twist(const Model* model, int kind) noexcept nogil:
    """Once a sweep, in the name of the first species that moves and interacts."""
    cdef int first = 0
    while first <= kind and not (model.kinds[first].spread > 0 and interacts(model, first)):
        first += 1
    cdef bint useful = model.particles > 2 and first == kind
    return Plan(useful / <double>model.kinds[kind].count, 1e-9, 3, 0.35)


cdef inline void mark_cap(Group* group, Ring axis) noexcept nogil:
    """Set `group.weights` to 1 for the rings that turn, and to 0 for the others."""
    cdef const Model* model = group.model
    cdef double* inside = group.weights
    cdef double sizes[LANES]
    cdef double share = min(6.0 / model.particles, 1)  # of the sphere, at most
    cdef int i, j, other
    draw(&group.stream, sizes, LANES)
    for i in range(LANES):
        for j in range(model.particles):
            inside[LANES * j + i] = kind_of(model, j).spread > 0 and (
                dot(bead(axis, i), bead(ring_of(group, j), i)) > 1 - 2 * share * sizes[i]
            )
        for j in range(model.particles):
            other = follower(group, j, i)
            while inside[LANES * other + i] and not inside[LANES * j + i]:
                inside[LANES * other + i] = 0
                other = follower(group, other, i)


cdef inline double twist(Group* group, int _, double step) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef const double* old
    cdef double* new = group.rows
    cdef int slices = model.slices, i, j, k
    cdef double random[3][LANES]
    cdef double turns[3 * LANES]
    cdef Ring axis = ring_at(group.fetched, 0, 0), turn = ring_at(turns, 0, 0)
    cdef double north, east, angle
    cdef Mover mover = begin(group, 0, 0, slices)
    draw(&group.stream, &random[0][0], 3 * LANES)
    for i in range(LANES):
        north, east = vector_sincos(2 * M_PI * random[0][i])
        set_bead(axis, i, displace(Vector(0, 0, 1), random[1][i], east, north))
    mark_cap(group, axis)
    for j in range(model.particles):
        mover.old, mover.new = path_of(group, j), trial_at(group, j)
        for i in range(LANES):
            mover.who[i] = j
            angle = step * (random[2][i] - 0.5) * group.weights[LANES * j + i]
            set_bead(turn, i, combine(angle, bead(axis, i), 0, bead(axis, i)))
        turn_ring(mover.old.beads, mover.new.beads, slices, turn)
        find_middles(model, mover.new, 0, slices)
        add_fields(group, &mover)
        for k in range(earlier(group, j)):
            pair = pair_of(model, j, k)
            if pair.interacts and parted(group, j, k) and may_meet(group, pair, j, k):
                link_actions(pair, mover.new, trial_at(group, k), 0, slices, new)
                old = recall(group, &mover, k)
                for i in range(LANES * slices):
                    group.change[i] += new[i] - old[i]
    cdef double accepted = decide(group, 0, slices)
    for j in range(model.particles):
        adopt_path(group, path_of(group, j), trial_at(group, j), 0, slices)
    group.stale = True
    return accepted


cdef inline bint parted(const Group* group, int first, int second) noexcept nogil:
    """Whether the cap's rim runs between two rings in any lane."""
    cdef int i
    for i in range(LANES):
        if group.weights[LANES * first + i] != group.weights[LANES * second + i]:
            return True
    return False


cdef inline bint may_meet(
    const Group* group, const Pair* pair, int first, int second
) noexcept nogil:
    """Whether two rings that the rim parts are within the cut-off, before or after the turn.

    A turn keeps each centre's distance from the axis, which is at the start of `group.fetched`.
    """
    cdef Ring axis = ring_at(group.fetched, 0, 0)
    cdef double apart
    cdef int i
    if not group.model.cut:
        return True
    for i in range(LANES):
        if group.weights[LANES * first + i] != group.weights[LANES * second + i]:
            apart = 2 * fabs(
                sqrt(haversine(bead(axis, i), bead(centre_of(group, first), i)))
                - sqrt(haversine(bead(axis, i), bead(centre_of(group, second), i)))
            )
            apart -= radius_of(group, first)[i] + radius_of(group, second)[i]
            if apart < 2 * sqrt(pair.cutoff):
                return True
    return False


cdef inline Move twist_move() noexcept nogil:
    return Move(b"twist", plan_twist, twist)
