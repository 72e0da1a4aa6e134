# How a sweep differs when some species is restricted.
#
# Regrowing and exchange have moves of their own. The moves of whole rings are made as ever, and
# the nodes then test what they accepted: a reversible move is a proposal like any other.

from libc.string cimport memcmp, memcpy

from pcdmx._native.vector_math cimport vector_log
from pcdmx._simulation.group cimport (
    Group, Kind, Model, Move, Plan, attractors, follower, is_set, kind_of, pair_of, path_of,
    ring_of, trial_at,
)
from pcdmx._simulation.moves.regrow cimport refine, regrow
from pcdmx._simulation.moves.shift cimport shift
from pcdmx._simulation.moves.swap cimport swap
from pcdmx._simulation.pairs cimport add_slices, find_centre, find_middles, known_row, link_actions
from pcdmx._simulation.restricted.action cimport keep_link, offer_all, place_all, select
from pcdmx._simulation.restricted.bridges cimport move_reference, regrow_between
from pcdmx._simulation.restricted.cycle cimport cycle
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, cofactors_at, fill_all, nodal_room, nodes_of
)
from pcdmx._simulation.rings cimport LANES, Ring, copy_slices, draw, from_bead, ring_size
from pcdmx._simulation.worm.moves cimport crawl_move, worm_move


cdef inline void reverse_time(Group* group) noexcept nogil:
    """It changes no weight, and lets exchanges act on either side of the reference slice."""
    cdef int slices = group.model.slices, particles = group.model.particles, particle, k, lane
    cdef double* leaders = group.weights
    cdef Ring copy = trial_at(group, 0).beads, ring
    for particle in range(particles):
        ring = ring_of(group, particle)
        copy_slices(copy, ring, 0, slices + 1)
        for k in range(slices + 1):
            copy_slices(from_bead(ring, LANES * k), from_bead(copy, LANES * (slices - k)), 0, 1)
        for lane in range(LANES):
            leaders[LANES * follower(group, particle, lane) + lane] = particle
    for k in range(LANES * particles):
        group.following[k] = <int>leaders[k]


cdef inline void start_restricted(Group* group) noexcept nogil:
    """Make the matrices anew, so that rounding does not add up from sweep to sweep."""
    cdef int index
    cdef Nodes nodes
    if group.model.slices % 2 == 0:  # else the middle link has a direction
        reverse_time(group)
    group.stale = True
    for index in range(group.model.species):
        if group.model.kinds[index].nodes != NULL and not is_set(group.stop):
            nodes = nodes_of(group, index)
            place_all(&nodes, group.rings)
            offer_all(&nodes)
            memcpy(
                nodes.cofactors, nodes.offered_cofactors,
                cofactors_at(&nodes, nodes.slices, 0) * sizeof(double),
            )
            memcpy(nodes.actions, nodes.offered_actions, LANES * nodes.slices * sizeof(double))


cdef inline Plan restricted_plan(
    const Model* model, const Move* move, int index, Plan plan
) noexcept nogil:
    cdef const Kind* kind = &model.kinds[index]
    cdef double coldness = kind.count * kind.spread * model.slices  # T_Fermi / T
    if kind.nodes == NULL:
        return plan
    if move.attempt == worm_move().attempt or move.attempt == crawl_move().attempt:
        plan.tries = 0
    elif move.attempt == swap:
        # One call makes many tries. Among atoms, the pair action refuses nearly all of them.
        plan.tries = (4.0 if attractors(model, index) else 1.0) * (kind.count > 2) / kind.count
        plan.most = min(plan.most, model.slices // 2)
    elif move.attempt == shift:  # it costs N^3, and a ring as wide as the spacing needs none
        plan.tries *= min(max(0.1 / coldness, 0.5 / kind.count), 1)
    return plan


cdef inline double attempt_restricted(
    Group* group, const Move* move, int particle, double scale
) noexcept nogil:
    cdef bint restricted = kind_of(group.model, particle).nodes != NULL
    if move.attempt == regrow or move.attempt == refine:
        return regrow_between(group, particle, scale, 1 if move.attempt == regrow else 1.5)
    if move.attempt == swap and restricted:
        return cycle(group, particle, scale)
    if (
        move.attempt == move_reference or move.attempt == swap
        or move.attempt == worm_move().attempt or move.attempt == crawl_move().attempt
        or (move.attempt == shift and not restricted)
    ):
        return move.attempt(group, particle, scale)
    memcpy(
        nodal_room(group), group.rings,
        <size_t>group.model.particles * ring_size(group.model.slices) * sizeof(double),
    )
    cdef double accepted = move.attempt(group, particle, scale)
    return accepted * test_nodes(group) if accepted > 0 else accepted


cdef inline bint has_moved(const Group* group, int first, int count) noexcept nogil:
    cdef size_t size = ring_size(group.model.slices)
    return memcmp(
        nodal_room(group) + first * size, group.rings + first * size, count * size * sizeof(double)
    ) != 0


cdef inline double test_nodes(Group* group) noexcept nogil:
    """Undo the last move where the nodes refuse it. Returns the share of it that stands."""
    cdef const Model* model = group.model
    cdef double change[LANES]
    cdef double taken[LANES]
    cdef double refused[LANES]
    cdef double moved = 0, lost = 0
    cdef int slices = model.slices, changed = 0, index, lane, link
    cdef Nodes nodes
    for lane in range(LANES):
        change[lane] = 0
    for index in range(model.species):
        if model.kinds[index].nodes == NULL:
            continue
        nodes = nodes_of(group, index)
        if has_moved(group, nodes.first, nodes.count):
            changed |= 1 << index
            place_all(&nodes, group.rings)
            offer_all(&nodes)
            add_slices(nodes.offered_actions, slices, 1, change)
            add_slices(nodes.actions, slices, -1, change)
    draw(&group.stream, taken, LANES)
    for lane in range(LANES):
        taken[lane] = 1 if vector_log(taken[lane]) < -change[lane] else 0
        refused[lane] = 1 - taken[lane]
        moved, lost = moved + (group.taken[lane] != 0), lost + refused[lane]
    if lost:
        undo(group, refused)
    for index in range(model.species):
        if changed & (1 << index):
            nodes = nodes_of(group, index)
            for link in range(slices):
                keep_link(&nodes, link, taken)
            if lost:
                place_all(&nodes, group.rings)
                fill_all(&nodes)
    return 1 - lost / max(moved, lost, 1)


cdef inline void undo(Group* group, const double* lanes) noexcept nogil:
    """Bring back the copy of the rings in some lanes, and all that derives from them."""
    cdef const Model* model = group.model
    cdef size_t size = ring_size(model.slices)
    cdef int i, j
    for i in range(model.particles):
        group.weights[i] = has_moved(group, i, 1)
        if group.weights[i]:
            select(group.rings + i * size, nodal_room(group) + i * size, lanes, size // LANES)
            find_middles(model, path_of(group, i), 0, model.slices)
            find_centre(group, i)
    for i in range(model.particles if group.known != NULL and not group.stale else 0):
        for j in range(i):
            if group.weights[i] + group.weights[j] and pair_of(model, i, j).interacts:
                link_actions(
                    pair_of(model, i, j), path_of(group, i), path_of(group, j), 0, model.slices,
                    known_row(group, i, j),
                )
