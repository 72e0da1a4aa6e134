# Two identical particles exchange the ends of their paths, and reach them by new bridges. That
# joins two cycles or splits one, and such steps lead to every permutation.

from libc.math cimport M_PI, log

from pcdmx._native.geometry cimport combine, dot
from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log
from pcdmx._simulation.group cimport (
    Group, Kind, Model, Move, Plan, draw_length, follower, kind_of, ring_of
)
from pcdmx._simulation.metropolis cimport decide_pair
from pcdmx._simulation.proposals cimport Mover, begin, bridge, choose, join
from pcdmx._simulation.rings cimport LANES, Ring, bead, copy_slices, draw, from_bead, sum_slices


cdef inline Plan plan_swap(const Model* model, int kind) noexcept nogil:
    """A bridge need not outlast the time to diffuse past a neighbour, or across the sphere."""
    cdef const Kind* own = &model.kinds[kind]
    cdef double links = min(min(2 * M_PI / own.count, 1) / own.spread, model.slices)
    return Plan(0.5 * (own.parity != 0), 1, max(links, 1), 0)


cdef inline void weigh_partners(Group* group, const Mover* mover, Ring end) noexcept nogil:
    """Roughly the free kernels after each swap over those before, if the mover ends at `end`."""
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    cdef double pull = kind.pulls[mover.last - mover.first], gain
    cdef Ring start = from_bead(mover.old.beads, LANES * mover.first), their_start, their_end
    cdef double weights[LANES]
    cdef int i, other
    for other in range(kind.first, kind.first + kind.count):
        their_start = from_bead(ring_of(group, other), LANES * mover.first)
        their_end = from_bead(ring_of(group, other), LANES * mover.last)
        for i in range(LANES):
            gain = pull * dot(
                combine(1, bead(start, i), -1, bead(their_start, i)),
                combine(1, bead(their_end, i), -1, bead(end, i)),
            )
            weights[i] = vector_exp(smaller(larger(gain, -300), 300))
        for i in range(LANES):
            group.weights[LANES * other + i] = weights[i] * (other != mover.who[0])


cdef inline Mover find_partner(Group* group, const Mover* mover) noexcept nogil:
    """Draw a partner, and add ln(the chance of that / the chance of drawing it back)."""
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    cdef double total[LANES]
    cdef double own[LANES]
    cdef int who[LANES]
    cdef int at = LANES * mover.first, end = LANES * mover.last, i
    weigh_partners(group, mover, from_bead(mover.old.beads, end))
    sum_slices(group.weights, kind.first, kind.first + kind.count, total)
    choose(group, kind, total, who)
    for i in range(LANES):
        own[i] = group.weights[LANES * who[i] + i]
        group.change[at + i] += vector_log(own[i] / total[i])
    cdef Mover partner = join(group, mover, who)
    weigh_partners(group, mover, from_bead(partner.old.beads, end))
    for i in range(LANES):
        group.weights[LANES * who[i] + i] = 1 / own[i]
    sum_slices(group.weights, kind.first, kind.first + kind.count, total)
    for i in range(LANES):
        group.change[at + i] += vector_log(own[i] * total[i])
    return partner


cdef inline void redirect(Group* group, const Mover* mover, const Mover* other) noexcept nogil:
    copy_slices(mover.new.beads, mover.old.beads, mover.first, mover.first + 1)
    copy_slices(mover.new.beads, other.old.beads, mover.last, mover.last + 1)
    bridge(group, mover, 1)


cdef inline void refuse_some(Group* group, int first) noexcept nogil:
    """A cold gas would take every swap. The permutation's sign would then only count the tries,
    and be the same in all chains. One refusal in 16 ends that within a few sweeps."""
    cdef double chance[LANES]
    cdef int i
    draw(&group.stream, chance, LANES)
    for i in range(LANES):
        if chance[i] < 1.0 / 16:
            group.change[LANES * first + i] = 1e300


cdef inline void add_urge(Group* group, const Mover* mover, const Mover* partner) noexcept nogil:
    """Drive two lanes in every four towards one long cycle, and the others towards none.

    The last two leave a particle out of it, which gives the other sign.
    """
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    cdef int i, other
    cdef bint joining
    for i in range(LANES if group.urge else 0):
        joining = i % 4 >= 2 and not (
            i >= 6 and kind.count > 2 and min(mover.who[i], partner.who[i]) == kind.first
        )
        other = follower(group, mover.who[i], i)
        while other != mover.who[i] and other != partner.who[i]:
            other = follower(group, other, i)
        group.change[LANES * mover.first + i] += (
            group.urge if (other == mover.who[i]) == joining else -group.urge
        )


cdef inline double swap(Group* group, int particle, double scale) noexcept nogil:
    cdef const Model* model = group.model
    cdef int last = model.slices, i, other
    cdef int links = draw_length(
        group, scale, <int>(plan_swap(model, model.kind_of[particle]).most + 0.5)
    )
    cdef Mover mover = begin(group, particle, last - links, last)
    cdef Mover partner = find_partner(group, &mover)
    redirect(group, &mover, &partner)
    redirect(group, &partner, &mover)
    refuse_some(group, mover.first)
    add_urge(group, &mover, &partner)
    cdef double accepted = decide_pair(group, &mover, &partner)
    for i in range(LANES):
        if group.taken[LANES * mover.first + i]:
            other = partner.who[i]
            group.following[LANES * particle + i], group.following[LANES * other + i] = (
                follower(group, other, i), follower(group, particle, i)
            )
    group.outcome.lean += accepted * log(links / scale)
    return accepted


cdef inline Move swap_move() noexcept nogil:
    return Move(b"swap", plan_swap, swap)
