# Three fermions pass the ends of their paths round, from some slice of the ring's second half on,
# and reach them by new bridges. Such steps lead to every even permutation. The nodal action changes
# up to the last slice, as it takes the particles in their order.
#
# Each lane tries on its own until triples.pxd leaves it a candidate. The candidates then meet the
# nodal action side by side, and those that pass meet the pair action. A lane makes a fixed number
# of tries, whatever comes of them: stopping at a success would bias it.

from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

from pcdmx._simulation.group cimport Group, draw_length, is_set, trial_at
from pcdmx._simulation.metropolis cimport add_interactions, adopt_lane, decide
from pcdmx._simulation.proposals cimport Mover, begin, join
from pcdmx._simulation.restricted.action cimport (
    add_nodal_change, keep_link, lanes_across, price_link, select
)
from pcdmx._simulation.restricted.bridges cimport longest_bridge, place_lanes, place_outcome
from pcdmx._simulation.restricted.cofactors cimport advance_inverse, start_inverse
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, fill_end, fill_lanes, half_way, inverse_at, nodes_of, place_of
)
from pcdmx._simulation.restricted.triples cimport Try, screen
from pcdmx._simulation.rings cimport LANES, Ring, bead, copy_slices, draw_one, gather, set_bead

cdef enum:
    # For each fermion, but no more than it has partners. Exchange then takes about half of a cold
    # gas's sweep, and its cycles still change more slowly than anything else.
    MOST_TRIES = 16
    ENOUGH = 6  # candidates; to wait for the last lanes costs more than it saves


cdef struct Candidates:
    Mover movers[3]  # from the first slice that any lane changes
    int count, across
    # For each lane
    int left[LANES]  # tries
    int joints[LANES]  # 0 if it has no candidate
    double urges[LANES]
    double leans[LANES]  # ln(length / scale)


cdef inline void offer_inverses(const Nodes* nodes, int first, bint priced) noexcept nogil:
    """From the last slice back to the first; with the links' actions, if they are `priced`."""
    cdef size_t size = LANES * nodes.count * nodes.count * sizeof(double)
    cdef double* inverses = nodes.offered_inverses if priced else nodes.inverses
    cdef int link
    start_inverse(nodes, nodes.slices)
    for link in range(nodes.slices - 1, first - 1, -1):
        advance_inverse(nodes, link)
        memcpy(inverses + inverse_at(nodes, link), nodes.square, size)
        if priced:
            price_link(nodes, link)


cdef inline void add_candidate(
    const Nodes* nodes, const Try* attempt, Candidates* found, int lane
) noexcept nogil:
    cdef Ring source
    cdef int m, k
    found.count += 1
    found.joints[lane], found.urges[lane] = attempt.joint, attempt.urges[lane]
    for m in range(3):
        found.movers[m].who[lane] = attempt.who[m][lane]
        found.movers[m].first = min(found.movers[m].first, attempt.first)
        for k in range(half_way(nodes), nodes.slices + 1):
            source = attempt.bridges[m] if attempt.first < k < attempt.joint else place_of(
                nodes, attempt.who[(m + (k >= attempt.joint)) % 3][lane] - nodes.first
            )
            set_bead(found.movers[m].new.beads, LANES * k + lane, bead(source, LANES * k + lane))


cdef inline bint try_once(
    Group* group, const Nodes* nodes, int index, double scale, Candidates* found
) noexcept nogil:
    """In each lane that has no candidate. Returns whether any had a try left."""
    cdef int half = nodes.slices // 2, trying = 0, lane
    cdef int links = draw_length(group, scale, min(longest_bridge(group.model, index), half))
    cdef int particle = nodes.first + <int>(nodes.count * draw_one(&group.stream))
    cdef Try attempt
    attempt.across = found.across
    attempt.joint = nodes.slices - <int>((half - links + 1) * draw_one(&group.stream))
    attempt.first, attempt.pull = attempt.joint - links, group.model.kinds[index].pulls[links]
    for lane in range(LANES):
        attempt.who[0][lane] = particle
        attempt.alive[lane] = found.left[lane] > 0 and found.joints[lane] == 0
        found.left[lane] -= attempt.alive[lane]
        trying += attempt.alive[lane]
    if trying:
        screen(group, nodes, &attempt)
    for lane in range(LANES):
        if attempt.alive[lane]:
            add_candidate(nodes, &attempt, found, lane)
            found.leans[lane] = log(links / scale)
    return trying > 0


cdef inline void pass_ends(Group* group, const Mover* movers, int lane) noexcept nogil:
    """Three of these change nothing."""
    cdef int* following = group.following + lane
    cdef int p = LANES * movers[0].who[lane], q = LANES * movers[1].who[lane]
    cdef int r = LANES * movers[2].who[lane]
    following[p], following[q], following[r] = following[q], following[r], following[p]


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


cdef inline void test_pairs(Group* group, const Candidates* found, double* taken) noexcept nogil:
    """Narrow down the lanes that are `taken`."""
    cdef int first = found.movers[0].first, last = found.movers[0].last, m, lane, k
    cdef double undone[LANES]
    cdef double refused = 0
    memset(group.change, 0, LANES * last * sizeof(double))
    memcpy(group.change + LANES * first, found.urges, sizeof(undone))
    for m in range(3):
        put(group, &found.movers[m], found.movers[m].new.beads, taken)
    for lane in range(LANES):
        for k in range(found.joints[lane], last):  # where only the labels have changed
            group.change[LANES * k + lane] = 0
    decide(group, first, last)
    for lane in range(LANES):
        undone[lane] = taken[lane] * (1 - group.taken[LANES * first + lane])
        taken[lane] -= undone[lane]
        refused += undone[lane]
    for m in range(3 if refused else 0):
        put(group, &found.movers[m], found.movers[m].old.beads, undone)


cdef inline void fill_movers(const Nodes* nodes, const Mover* movers) noexcept nogil:
    cdef int m
    for m in range(3):
        fill_lanes(nodes, movers[m].who, movers[m].first, nodes.slices)
    fill_end(nodes, nodes.slices)


cdef inline double test_candidates(
    Group* group, const Nodes* nodes, Candidates* found
) noexcept nogil:
    """Returns the share of the lanes that took theirs."""
    cdef Mover* movers = found.movers
    cdef int first = movers[0].first, last = nodes.slices, m, lane, link
    cdef double taken[LANES]
    cdef double accepted = 0
    memset(group.change, 0, LANES * last * sizeof(double))
    for lane in range(LANES):
        group.change[LANES * first + lane] = found.urges[lane] if found.joints[lane] else INFINITY
        pass_ends(group, movers, lane)
    for m in range(3):
        gather(movers[m].old.beads, group.rings, last, movers[m].who, first, last + 1)
        place_lanes(nodes, &movers[m], movers[m].new.beads)
    fill_movers(nodes, movers)
    offer_inverses(nodes, first, True)
    add_nodal_change(nodes, first, last, group.change)
    cdef bint any_taken = decide(group, first, last) > 0
    memcpy(taken, group.taken + LANES * first, sizeof(taken))
    if any_taken:
        test_pairs(group, found, taken)
    for lane in range(LANES):
        accepted += taken[lane] / <double>LANES
        group.outcome.lean += taken[lane] * found.leans[lane] / <double>LANES
        if not taken[lane]:
            pass_ends(group, movers, lane)
            pass_ends(group, movers, lane)
    for link in range(first, last):
        keep_link(nodes, link, taken)
    select(nodes.inverses, nodes.offered_inverses, taken, inverse_at(nodes, first - 1) // LANES)
    for m in range(3):
        place_outcome(group, nodes, &movers[m])
    fill_movers(nodes, movers)
    return accepted


cdef inline void clear(Group* group, const Nodes* nodes, Candidates* found) noexcept nogil:
    """A lane that finds no candidate is priced too, and so needs three paths of some kind."""
    cdef int last = nodes.slices, m
    found.count, found.across = 0, lanes_across(nodes)
    memset(found.joints, 0, sizeof(found.joints))
    memset(found.leans, 0, sizeof(found.leans))
    memset(found.urges, 0, sizeof(found.urges))
    for m in range(3):
        found.movers[m] = begin(group, nodes.first + m, last, last)
        # Past those that `put` and the tries use
        found.movers[m].old.beads = trial_at(group, 3 + m).beads
        found.movers[m].new.beads = trial_at(group, 3 + m).middles
        copy_slices(found.movers[m].new.beads, place_of(nodes, m), half_way(nodes), last + 1)


cdef inline double cycle(Group* group, int particle, double scale) noexcept nogil:
    """It counts as all of its tries, and returns how many of them a mean lane accepted."""
    cdef int index = group.model.kind_of[particle], lane
    cdef Nodes nodes = nodes_of(group, index)
    cdef Candidates found
    cdef double accepted = 0
    cdef int tries = nodes.count * min(nodes.count - 1, <int>MOST_TRIES)
    for lane in range(LANES):
        found.left[lane] = tries
    offer_inverses(&nodes, half_way(&nodes), False)
    while not is_set(group.stop):
        clear(group, &nodes, &found)
        while found.count < ENOUGH and try_once(group, &nodes, index, scale, &found):
            pass
        if found.count == 0:
            break
        accepted += test_candidates(group, &nodes, &found)
    group.outcome.tried += tries - 1
    return accepted
