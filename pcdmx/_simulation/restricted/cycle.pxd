# Three fermions pass the ends of their paths round, from some slice of the ring's second half on,
# and reach them by new bridges. Such steps lead to every even permutation. The nodal action changes
# up to the last slice, as it takes the particles in their order.
#
# The test has two stages: the nodes refuse most tries, which then cost no pair action.

from libc.math cimport log
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport dot
from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log
from pcdmx._simulation.group cimport Group, Path, draw_length, follower, kind_of, trial_at
from pcdmx._simulation.metropolis cimport add_interactions, adopt_lane, decide
from pcdmx._simulation.proposals cimport Mover, begin, bridge, join
from pcdmx._simulation.restricted.action cimport add_nodal_change, keep_link, offer_from_end
from pcdmx._simulation.restricted.bridges cimport longest_bridge, place_lanes, place_outcome
from pcdmx._simulation.restricted.matrices cimport Nodes, fill_end, fill_lanes, nodes_of, place_of
from pcdmx._simulation.rings cimport (
    LANES, Ring, bead, copy_slices, draw, draw_one, gather, sum_slices
)


cdef inline void weigh_cycles(
    const Nodes* nodes, int p, int first, int last, double pull, double* total
) noexcept nogil:
    """Set `square` [q, r] to roughly the free kernels' gain if p takes the end of q, q that of r,
    and r that of p."""
    cdef int n = nodes.count, q, r, lane
    cdef Ring own = place_of(nodes, p), second, third
    cdef double weights[LANES]
    cdef double gain
    cdef bint distinct
    first, last = LANES * first, LANES * last
    for q in range(n):
        for r in range(n):
            second, third, distinct = place_of(nodes, q), place_of(nodes, r), p != q != r != p
            for lane in range(LANES):
                gain = (
                    reach(own, second, first + lane, last + lane)
                    + reach(second, third, first + lane, last + lane)
                    + reach(third, own, first + lane, last + lane)
                )
                weights[lane] = distinct * vector_exp(smaller(larger(pull * gain, -300), 300))
            memcpy(nodes.square + LANES * (n * q + r), weights, sizeof(weights))
    sum_slices(nodes.square, 0, n * n, total)


cdef inline double reach(Ring own, Ring other, int start, int end) noexcept nogil:
    return dot(bead(own, start), bead(other, end)) - dot(bead(own, start), bead(own, end))


cdef inline void choose_partners(
    Group* group, const Nodes* nodes, const double* total, int* second, int* third, double* chances
) noexcept nogil:
    cdef double left[LANES]
    cdef double weight
    cdef int lane, at
    draw(&group.stream, left, LANES)
    for lane in range(LANES):
        left[lane] *= total[lane]
        for at in range(nodes.count * nodes.count):
            weight = nodes.square[LANES * at + lane]
            if weight > 0:
                second[lane] = nodes.first + at // nodes.count
                third[lane] = nodes.first + at % nodes.count
                chances[lane] = weight / total[lane]
                left[lane] -= weight
                if left[lane] < 0:
                    break


cdef inline void pass_ends(Group* group, const Mover* movers, int lane) noexcept nogil:
    """Three of these change nothing."""
    cdef int* following = group.following + lane
    cdef int p = LANES * movers[0].who[lane], q = LANES * movers[1].who[lane]
    cdef int r = LANES * movers[2].who[lane]
    following[p], following[q], following[r] = following[q], following[r], following[p]


cdef inline int count_alone(const Group* group, const Mover* movers, int lane) noexcept nogil:
    cdef int count = 0, m
    for m in range(3):
        count += follower(group, movers[m].who[lane], lane) == movers[m].who[lane]
    return count


cdef inline void put(
    Group* group, const Mover* mover, Ring beads, const double* lanes
) noexcept nogil:
    """Give one of the three other beads in some lanes, and add what the pair action gains."""
    cdef Mover step = join(group, mover, mover.who)
    cdef int lane
    copy_slices(step.new.beads, beads, step.first, step.last + 1)
    add_interactions(group, &step, &step)
    for lane in range(LANES):
        if lanes[lane]:
            adopt_lane(group, &step, &step, lane)


cdef inline double test_pairs(
    Group* group, const Mover* movers, int joint, const double* urges, double* taken
) noexcept nogil:
    """The second stage, for the lanes that are `taken`, which it narrows down."""
    cdef int first = movers[0].first, last = movers[0].last, m, lane
    cdef double undone[LANES]
    cdef double accepted = 0, refused = 0
    memset(group.change, 0, LANES * last * sizeof(double))
    memcpy(group.change + LANES * first, urges, LANES * sizeof(double))
    for m in range(3):
        put(group, &movers[m], movers[m].new.beads, taken)
    decide(group, first, joint)  # beyond it, only the labels have changed
    for lane in range(LANES):
        undone[lane] = taken[lane] * (1 - group.taken[LANES * first + lane])
        taken[lane] -= undone[lane]
        accepted, refused = accepted + taken[lane], refused + undone[lane]
    for m in range(3 if refused else 0):
        put(group, &movers[m], movers[m].old.beads, undone)
    return accepted / <double>LANES


cdef inline double cycle(Group* group, int particle, double scale) noexcept nogil:
    cdef int index = group.model.kind_of[particle], last = group.model.slices, m, lane, link
    cdef int links = draw_length(group, scale, min(longest_bridge(group.model, index), last // 2))
    cdef int joint = last - <int>((last // 2 - links + 1) * draw_one(&group.stream))
    cdef int first = joint - links, at
    cdef double pull = kind_of(group.model, particle).pulls[links], accepted
    cdef Nodes nodes = nodes_of(group, index)
    cdef Mover movers[3]
    cdef Mover span
    cdef double total[LANES]
    cdef double chances[LANES]
    cdef double urges[LANES]
    cdef double taken[LANES]
    cdef Path room
    movers[0] = movers[1] = movers[2] = begin(group, particle, first, last)
    weigh_cycles(&nodes, particle - nodes.first, first, joint, pull, total)
    choose_partners(group, &nodes, total, movers[1].who, movers[2].who, chances)
    for m in range(3):
        room = trial_at(group, 3 + m)  # past those that `put` uses
        movers[m].old.beads, movers[m].new.beads = room.beads, room.middles
        gather(room.beads, group.rings, last, movers[m].who, first, last + 1)
    for m in range(3):
        copy_slices(movers[m].new.beads, movers[m].old.beads, first, first + 1)
        copy_slices(movers[m].new.beads, movers[(m + 1) % 3].old.beads, joint, last + 1)
        span = movers[m]
        span.last = joint
        bridge(group, &span, 1)
        place_lanes(&nodes, &movers[m], movers[m].new.beads)
        fill_lanes(&nodes, movers[m].who, first, last)
    weigh_cycles(&nodes, particle - nodes.first, first, joint, pull, total)
    for lane in range(LANES):
        at = nodes.count * (movers[2].who[lane] - nodes.first) + movers[1].who[lane] - nodes.first
        # While the chains are driven apart, two lanes in four are urged into cycles.
        urges[lane] = -count_alone(group, movers, lane)
        pass_ends(group, movers, lane)
        urges[lane] += count_alone(group, movers, lane)
        urges[lane] *= group.urge if lane % 4 >= 2 else -group.urge
        group.change[LANES * first + lane] += (
            urges[lane] + vector_log(chances[lane])
            - vector_log(nodes.square[LANES * at + lane] / total[lane])
        )
    fill_end(&nodes, last)
    offer_from_end(&nodes, last - first)
    add_nodal_change(&nodes, first, last, group.change)
    accepted = decide(group, first, last)
    memcpy(taken, group.taken + LANES * first, sizeof(taken))
    if accepted:
        accepted = test_pairs(group, movers, joint, urges, taken)
    for lane in range(LANES):
        if not taken[lane]:
            pass_ends(group, movers, lane)
            pass_ends(group, movers, lane)
    for link in range(first, last):
        keep_link(&nodes, link, taken)
    for m in range(3):
        place_outcome(group, &nodes, &movers[m])
        fill_lanes(&nodes, movers[m].who, first, last)
    fill_end(&nodes, last)
    group.outcome.lean += accepted * log(links / scale)
    return accepted
