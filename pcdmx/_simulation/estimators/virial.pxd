# A control variate for the energy.
#
# For any flow xi of the beads, (div xi - xi . grad S) / 2 has mean zero. The flow that swells a
# path about its centroid c, xi = (c . r) r - c, has the energy's noise, and taking it off is the
# sphere's form of the centroid virial estimator. In an exchange cycle, c is the running mean of
# as many beads as one ring has. A restricted path takes fewer, as the flow drives it at the nodes.

from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, dot
from pcdmx._simulation.field cimport add_field
from pcdmx._simulation.group cimport (
    ALWAYS, Estimator, Group, Kind, Model, Pair, Path, follower, kind_of, one_value, ring_of,
    trial_at
)
from pcdmx._simulation.neighbours cimport Partners, fetch_ring, list_earlier
from pcdmx._simulation.pairs cimport add_slices, find_middles, sum_tables, to_clearances
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, bead, from_bead, gather, haversines, ring_at, set_bead, set_slice, slopes,
    sum_beads, unit,
)


cdef struct Flowing:
    Ring place, flow


cdef inline Flowing flowing(const Group* group, int particle, int first) noexcept nogil:
    return Flowing(
        from_bead(ring_of(group, particle), first),
        from_bead(trial_at(group, particle).beads, first),
    )


cdef inline (Ring, Ring) neighbours(Group* group, int particle) noexcept nogil:
    """The rings before and after one in its cycle."""
    cdef const Model* model = group.model
    cdef const Kind* kind = kind_of(model, particle)
    cdef Path room = trial_at(group, model.particles)
    cdef int leaders[LANES]
    cdef int i
    if kind.parity == 0:
        return ring_of(group, particle), ring_of(group, particle)
    for i in range(LANES):
        leaders[i] = particle
        while follower(group, leaders[i], i) != particle:
            leaders[i] = follower(group, leaders[i], i)
    gather(room.beads, group.rings, model.slices, leaders, 0, model.slices)
    gather(
        room.middles, group.rings, model.slices, group.following + LANES * particle, 0,
        model.slices,
    )
    return room.beads, room.middles


cdef inline int flow_window(const Model* model, const Kind* kind) noexcept nogil:
    """The beads of a centroid. Among nodes, the noise is least if they span 1 / E_Fermi."""
    if kind.nodes == NULL:
        return model.slices
    cdef double either_side = min(max(0.5 / (kind.count * kind.spread), 1), model.slices)
    return min(2 * <int>either_side + 1, model.slices)


cdef inline void find_flow(Group* group, int particle, double* values) noexcept nogil:
    """Fill in a ring's flow, and add half its divergence."""
    cdef int slices = group.model.slices, old, new, i, k
    cdef int window = flow_window(group.model, kind_of(group.model, particle))
    cdef int behind = window // 2, ahead = window - behind
    cdef Flowing ring = flowing(group, particle, 0)
    cdef double sums[3 * LANES]
    cdef double xyz[3 * LANES]
    cdef double divergence[LANES]
    cdef Ring total = ring_at(sums, 0, 0), flow = ring_at(xyz, 0, 0)
    cdef Ring before, after, leaving, entering
    cdef double share = 1.0 / window, along, counted
    cdef Vector r, step
    before, after = neighbours(group, particle)
    for i in range(LANES):
        r = sum_beads(before, slices - behind, slices, i)
        set_bead(total, i, combine(1, r, 1, sum_beads(ring.place, 0, ahead, i)))
        divergence[i] = -slices / <double>window
    for k in range(slices + 1):
        counted = k < slices
        for i in range(LANES):
            r = bead(ring.place, LANES * k + i)
            along = share * dot(bead(total, i), r)
            divergence[i] += counted * along
            set_bead(flow, i, combine(along, r, -share, bead(total, i)))
        set_slice(ring.flow, k, flow)
        old, new = LANES * ((k + slices - behind) % slices), LANES * ((k + ahead) % slices)
        leaving = from_bead(before if k < behind else ring.place, old)
        entering = from_bead(ring.place if k + ahead < slices else after, new)
        for i in range(LANES):
            step = combine(1, bead(entering, i), -1, bead(leaving, i))
            set_bead(total, i, combine(1, bead(total, i), 1, step))
    for i in range(LANES if kind_of(group.model, particle).spread > 0 else 0):
        values[i] += divergence[i]


cdef inline void add_drift(
    const double* table, double core, Flowing u, Flowing v, int slices, double factor,
    double* links,
) noexcept nogil:
    """Add how fast a function of the clearance between two rings changes under the flow."""
    cdef double hav[CHUNK]
    cdef double rates[CHUNK]
    cdef int at = 0, count, i
    while at < LANES * slices:
        count = min(CHUNK, LANES * slices - at)
        haversines(from_bead(u.place, at), from_bead(v.place, at), count, hav)
        to_clearances(core, hav, count)
        slopes(table, hav, count, rates)
        for i in range(count):
            rates[i] *= dot(
                combine(1, bead(u.flow, at + i), -1, bead(v.flow, at + i)),
                combine(1, bead(u.place, at + i), -1, bead(v.place, at + i)),
            )
        for i in range(count):
            links[at + i] += factor / (2 - 2 * core) * rates[i]
        at += count


cdef inline Path swell(Group* group, Flowing ring, double swelling, int room) noexcept nogil:
    """A ring that has gone some way with the flow, in one of the trial paths that flows leave."""
    cdef Path swollen = trial_at(group, group.model.particles + room)
    cdef double xyz[3 * LANES]
    cdef Ring moved = ring_at(xyz, 0, 0)
    cdef int i, k
    for k in range(group.model.slices + 1):
        for i in range(LANES):
            set_bead(moved, i, unit(combine(
                1, bead(ring.place, LANES * k + i), swelling, bead(ring.flow, LANES * k + i)
            )))
        set_slice(swollen.beads, k, moved)
    find_middles(group.model, swollen, 0, group.model.slices)
    return swollen


cdef inline void add_swollen(Group* group, double swelling, double* links) noexcept nogil:
    """One side of the central difference of the link tables and fields, which have no gradient."""
    cdef const Model* model = group.model
    cdef const Kind* own
    cdef const Pair* pair
    cdef Partners partners
    cdef Path swollen, other
    cdef double* others = trial_at(group, model.particles).beads.x
    cdef double factor = -0.25 / swelling
    cdef int slices = model.slices, particle, kind, slot, i
    for particle in range(model.particles):
        own = kind_of(model, particle)
        swollen = swell(group, flowing(group, particle, 0), swelling, particle)
        add_field(own, swollen.beads, 0, slices, factor, links)
        for kind in range(model.species):
            pair = &model.pairs[model.kind_of[particle]][kind]
            if pair.link == NULL:
                continue
            partners = list_earlier(group, particle, kind)
            for slot in range(partners.count):
                other.beads = fetch_ring(group, partners, slot, others, 2, 0)
                other.middles = fetch_middles(group, partners, slot, others, other.beads)
                sum_tables(pair, NULL, pair.link, 0, swollen, other, 0, slices, group.change)
                for i in range(LANES * slices):
                    links[i] += factor * group.change[i]


cdef inline Ring fetch_middles(
    Group* group, Partners partners, int slot, double* trials, Ring beads
) noexcept nogil:
    cdef int slices = group.model.slices
    if partners.lists == NULL:
        return ring_at(trials, slices, 2 * (partners.first + slot) + 1)
    find_middles(group.model, Path(beads, ring_at(group.fetched, slices, 1)), 0, slices)
    return ring_at(group.fetched, slices, 1)


cdef inline void add_drifts(Group* group, double* links) noexcept nogil:
    """Add -xi . grad S / 2 as [link, lane], once every ring has its flow."""
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef int slices = model.slices, i, kind, slot
    cdef bint fields = False
    cdef Partners partners
    cdef Flowing ring, other
    for i in range(model.particles):
        ring = flowing(group, i, 0)
        fields |= kind_of(model, i).field != NULL
        if kind_of(model, i).spread > 0:
            add_drift(
                kind_of(model, i).log_kernel, 0, ring, flowing(group, i, LANES), slices, 0.5,
                links,
            )
        for kind in range(model.species):
            pair = &model.pairs[model.kind_of[i]][kind]
            if pair.action == NULL:
                continue
            partners = list_earlier(group, i, kind)
            for slot in range(partners.count):
                other.place = fetch_ring(group, partners, slot, group.rings, 1, 0)
                other.flow = fetch_ring(group, partners, slot, group.trials, 2, 1)
                add_drift(pair.action, pair.core, ring, other, slices, -0.5, links)
    if model.linked or fields:
        # The bias is about 1e-5 of the action, and so is the noise of its single precision.
        add_swollen(group, 0.004, links)
        add_swollen(group, -0.004, links)


cdef inline void measure_virial(Group* group, double* values) noexcept nogil:
    cdef int particle
    if not group.model.virial:
        return
    for particle in range(group.model.particles):
        find_flow(group, particle, values)
    memset(group.taken, 0, LANES * group.model.slices * sizeof(double))
    add_drifts(group, group.taken)
    add_slices(group.taken, group.model.slices, 1, values)


cdef inline Estimator virial_estimator() noexcept nogil:
    return Estimator(b"virial", True, ALWAYS, one_value, measure_virial)
