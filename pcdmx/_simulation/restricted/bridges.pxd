# The moves that regrow paths when slice 0 is the reference, and so cannot be relabelled: between
# its beads, and across one of them. They serve the unrestricted species of such a run too.

from libc.math cimport exp2

from pcdmx._simulation.group cimport (
    Group, Model, Move, Plan, follower, kind_of, trial_at
)
from pcdmx._simulation.metropolis cimport add_interactions, adopt, adopt_lane, decide
from pcdmx._simulation.proposals cimport Mover, begin, bridge, join
from pcdmx._simulation.restricted.action cimport (
    add_nodal_change, keep_link, lanes_across, offer_all, price_link
)
from pcdmx._simulation.restricted.cofactors cimport add_determinants, change_column, change_row
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, fill_column, fill_lanes, fill_row, nodes_of, note_reference, place_of
)
from pcdmx._simulation.rings cimport (
    LANES, Ring, bead, copy_slices, draw_one, from_bead, gather, set_bead
)


cdef inline int longest_bridge(const Model* model, int kind) noexcept nogil:
    """In links: no more than a bridge's proposal can follow."""
    return <int>min(max(1 / model.kinds[kind].spread, 2), model.slices)


cdef inline int draw_links(Group* group, int particle, double scale, double octaves) noexcept nogil:
    cdef double links = scale / exp2(octaves * draw_one(&group.stream)) + draw_one(&group.stream)
    return <int>min(max(links, 2), longest_bridge(group.model, group.model.kind_of[particle]))


cdef inline void place_ring(const Nodes* nodes, int i, Ring ring) noexcept nogil:
    """With slice 0 as it was."""
    cdef int k
    copy_slices(place_of(nodes, i), ring, 1, nodes.slices)
    for k in range(1, nodes.slices):
        fill_row(nodes, k, i)


cdef inline double regrow_between(
    Group* group, int particle, double scale, double octaves
) noexcept nogil:
    """Cut a ring at slice 0 and at even steps from a random slice, and regrow each segment."""
    cdef int slices = group.model.slices, links = draw_links(group, particle, scale, octaves)
    cdef int offset = <int>(links * draw_one(&group.stream)) if links < slices else 0
    cdef int segments = (slices + offset + links - 1) // links, counted = 0, s, first, last, link
    cdef bint restricted = kind_of(group.model, particle).nodes != NULL
    cdef Mover mover = begin(group, particle, 0, slices), segment = mover
    cdef double accepted = 0, share
    cdef Nodes nodes
    copy_slices(mover.new.beads, mover.old.beads, 0, slices + 1)
    for s in range(segments):
        segment.first = max(s * links - offset, 0)
        segment.last = min((s + 1) * links - offset, slices)
        bridge(group, &segment, 1)
    add_interactions(group, &mover, &mover)
    if restricted:
        nodes = nodes_of(group, group.model.kind_of[particle])
        place_ring(&nodes, particle - nodes.first, mover.new.beads)
    for s in range(segments):
        first, last = max(s * links - offset, 0), min((s + 1) * links - offset, slices)
        for link in range(first, last if restricted and last - first > 1 else first):
            change_row(&nodes, link, mover.who)
            price_link(&nodes, link)
            add_nodal_change(&nodes, link, link + 1, group.change)
        share = decide(group, first, last)
        for link in range(first, last if restricted and last - first > 1 else first):
            keep_link(&nodes, link, group.taken + LANES * link)
        accepted, counted = accepted + share * (last - first - 1), counted + last - first - 1
    adopt(group, &mover)
    if restricted:
        place_ring(&nodes, particle - nodes.first, mover.old.beads)
    return accepted / counted if counted else 1


cdef inline void place_lanes(const Nodes* nodes, const Mover* mover, Ring beads) noexcept nogil:
    cdef Ring ring
    cdef int lane, k
    for lane in range(LANES):
        ring = place_of(nodes, mover.who[lane] - nodes.first)
        for k in range(mover.first, mover.last + 1):
            set_bead(ring, LANES * k + lane, bead(beads, LANES * k + lane))


cdef inline void place_outcome(Group* group, const Nodes* nodes, const Mover* mover) noexcept nogil:
    """Place the mover's beads as the group has them, after it was kept or refused."""
    gather(mover.new.beads, group.rings, nodes.slices, mover.who, mover.first, mover.last + 1)
    place_lanes(nodes, mover, mover.new.beads)


cdef inline void fill_bridge(
    const Nodes* nodes, const Mover* head, const Mover* tail
) noexcept nogil:
    cdef int own = head.who[0] - nodes.first, k
    note_reference(nodes, own)
    for k in range(1, head.last):
        fill_row(nodes, k, own)
    fill_lanes(nodes, tail.who, tail.first, tail.last)


cdef inline void bridge_across(Group* group, const Mover* head, const Mover* tail) noexcept nogil:
    """One bridge from the start of `tail`, through slice 0, to the end of `head`."""
    cdef int before = tail.last - tail.first, after = head.last
    cdef Mover whole = head[0]
    whole.last, whole.old, whole.new = before + after, trial_at(group, 3), trial_at(group, 4)
    copy_slices(whole.old.beads, from_bead(tail.old.beads, LANES * tail.first), 0, before)
    copy_slices(from_bead(whole.old.beads, LANES * before), head.old.beads, 0, after + 1)
    copy_slices(whole.new.beads, whole.old.beads, 0, whole.last + 1)
    bridge(group, &whole, 1)
    copy_slices(from_bead(tail.new.beads, LANES * tail.first), whole.new.beads, 0, before + 1)
    copy_slices(head.new.beads, from_bead(whole.new.beads, LANES * before), 0, after + 1)


cdef inline void offer_reference(
    const Nodes* nodes, const Mover* head, const Mover* tail
) noexcept nogil:
    """The bridge's rows change first, and then the others' column. Were the old rows to meet the
    new column, their kernels could all but vanish."""
    cdef int own = head.who[0] - nodes.first, link
    cdef bint bridged
    place_lanes(nodes, tail, tail.new.beads)
    place_lanes(nodes, head, head.new.beads)
    if lanes_across(nodes):  # no update mends a singular matrix
        offer_all(nodes)
        return
    fill_bridge(nodes, head, tail)
    for link in range(nodes.slices):
        if not head.last <= link < tail.first:
            change_row(nodes, link, (head if link < head.last else tail).who)
            add_determinants(nodes, link)
    fill_column(nodes, own)
    for link in range(nodes.slices):
        bridged = not head.last <= link < tail.first
        change_column(nodes, link, own, nodes.offered_cofactors if bridged else nodes.cofactors)
        price_link(nodes, link)


cdef inline void settle_reference(
    Group* group, const Nodes* nodes, const Mover* head, const Mover* tail
) noexcept nogil:
    cdef int link
    for link in range(nodes.slices):
        keep_link(nodes, link, group.taken)
    place_outcome(group, nodes, tail)
    place_outcome(group, nodes, head)
    fill_bridge(nodes, head, tail)
    fill_column(nodes, head.who[0] - nodes.first)


cdef inline double move_reference(Group* group, int particle, double scale) noexcept nogil:
    cdef int slices = group.model.slices, links = draw_links(group, particle, scale, 1), lane
    cdef bint restricted = kind_of(group.model, particle).nodes != NULL
    cdef Mover head = begin(group, particle, 0, (links + 1) // 2), tail = head
    cdef int leaders[LANES]
    cdef Nodes nodes
    for lane in range(LANES):
        leaders[lane] = particle
        while follower(group, leaders[lane], lane) != particle:
            leaders[lane] = follower(group, leaders[lane], lane)
    tail.first, tail.last = slices - links // 2, slices
    tail = join(group, &tail, leaders)
    bridge_across(group, &head, &tail)
    add_interactions(group, &head, &head)
    add_interactions(group, &tail, &tail)
    if restricted:
        nodes = nodes_of(group, group.model.kind_of[particle])
        offer_reference(&nodes, &head, &tail)
        add_nodal_change(&nodes, 0, slices, group.change)
    cdef double accepted = decide(group, 0, slices)
    adopt(group, &head)
    for lane in range(LANES):
        if group.taken[lane]:
            adopt_lane(group, &tail, &tail, lane)
    if restricted:
        settle_reference(group, &nodes, &head, &tail)
    return accepted


cdef inline Plan plan_reference(const Model* model, int kind) noexcept nogil:
    return Plan(1, 2, longest_bridge(model, kind), 0.25)


cdef inline Move reference_move() noexcept nogil:
    return Move(b"reference", plan_reference, move_reference)
