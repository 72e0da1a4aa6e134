# Price the new paths of one or two particles, decide, and adopt them.

from libc.string cimport memcpy

from pcdmx._native.vector_math cimport vector_log
from pcdmx._simulation.field cimport add_field
from pcdmx._simulation.group cimport Group, Kind, Model, Pair, Path, kind_of, pair_of, path_of
from pcdmx._simulation.neighbours cimport Caps, Partners, fetch_path, list_near
from pcdmx._simulation.pairs cimport enclose, find_centre, find_middles, known_row, link_actions
from pcdmx._simulation.proposals cimport Mover
from pcdmx._simulation.rings cimport LANES, Ring, bead, draw, ring_at, set_bead, sum_slices


cdef inline const double* recall(Group* group, const Mover* mover, int other) noexcept nogil:
    """The actions of the old path with another particle's."""
    cdef const Model* model = group.model
    cdef double* found = group.rows + 2 * <size_t>model.particles * LANES * model.slices
    cdef const double* row
    cdef int i, k
    if group.known == NULL:
        link_actions(
            pair_of(model, mover.who[0], other), mover.old, path_of(group, other), mover.first,
            mover.last, found,
        )
    elif mover.alike:
        return known_row(group, mover.who[0], other)
    else:
        for i in range(LANES):
            if mover.who[i] != other:
                row = known_row(group, mover.who[i], other)
                for k in range(mover.first, mover.last):
                    found[LANES * k + i] = row[LANES * k + i]
    return found


cdef inline bint looks_on(
    const Mover* mover, const Mover* partner, int other, int lane
) noexcept nogil:
    return mover.who[lane] != other and partner.who[lane] != other


cdef inline void add_neighbours(
    Group* group, const Mover* mover, const Mover* partner
) noexcept nogil:
    """`add_interactions` with a cut-off."""
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef int first = mover.first, last = mover.last, kind, slot, i
    cdef double* new = mover.rows
    cdef double* old = mover.rows + LANES * model.slices
    cdef double* change = group.change
    cdef double room[2][4 * LANES]
    cdef Caps caps[2]
    cdef Partners near
    cdef Path other
    for i in range(2):
        caps[i] = Caps(ring_at(&room[i][0], 0, 0), &room[i][3 * LANES])
    enclose(mover.old.beads, first, last, caps[0].centre, caps[0].radius)
    enclose(mover.new.beads, first, last, caps[1].centre, caps[1].radius)
    for kind in range(model.species):
        pair = &model.pairs[model.kind_of[mover.who[0]]][kind]
        if pair.interacts:
            near = list_near(
                group, pair, &model.kinds[kind], model.particles, caps, mover.who, partner.who
            )
            for slot in range(near.count):
                other = fetch_path(group, near, slot, first, last)
                link_actions(pair, mover.new, other, first, last, new)
                link_actions(pair, mover.old, other, first, last, old)
                for i in range(LANES * first, LANES * last):
                    change[i] += new[i] - old[i]


cdef inline void add_fields(Group* group, const Mover* mover) noexcept nogil:
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    add_field(kind, mover.new.beads, mover.first, mover.last, 1, group.change)
    add_field(kind, mover.old.beads, mover.first, mover.last, -1, group.change)


cdef inline void add_interactions(
    Group* group, const Mover* mover, const Mover* partner
) noexcept nogil:
    """Add the change with the field and all who stay put. A lone mover is its own partner."""
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef const double* old
    cdef double* new
    cdef double* change = group.change
    cdef int first = mover.first, last = mover.last, other, onlookers, i, k
    find_middles(model, mover.new, first, last)
    add_fields(group, mover)
    if model.cut:
        add_neighbours(group, mover, partner)
        return
    for other in range(model.particles):
        pair = pair_of(model, mover.who[0], other)
        if not pair.interacts:
            continue
        onlookers = 0
        for i in range(LANES):
            onlookers += looks_on(mover, partner, other, i)
        if onlookers == 0:
            continue
        new = mover.rows + <size_t>other * LANES * model.slices
        link_actions(pair, mover.new, path_of(group, other), first, last, new)
        old = recall(group, mover, other)
        if onlookers == LANES:
            for i in range(LANES * first, LANES * last):
                change[i] += new[i] - old[i]
            continue
        for i in range(LANES):
            if looks_on(mover, partner, other, i):
                for k in range(first, last):
                    change[LANES * k + i] += new[LANES * k + i] - old[LANES * k + i]


cdef inline double decide(Group* group, int first, int last) noexcept nogil:
    """Metropolis's test on the change over some links. Marks them in `group.taken`."""
    cdef double change[LANES]
    cdef double taken[LANES]
    cdef double count = 0
    cdef int i, k
    sum_slices(group.change, first, last, change)
    draw(&group.stream, taken, LANES)
    for i in range(LANES):
        taken[i] = 1 if vector_log(taken[i]) < -change[i] else 0
    for i in range(LANES):
        count += taken[i]
    for k in range(first, last):
        memcpy(group.taken + LANES * k, taken, sizeof(taken))
    return count / <double>LANES


cdef inline void blend(
    double* old, const double* new, const double* taken, int first, int last
) noexcept nogil:
    cdef double kept, offered
    cdef int i
    for i in range(LANES * first, LANES * last):
        kept, offered = old[i], new[i]
        old[i] = offered if taken[i] != 0 else kept


cdef inline void blend_ring(
    Ring old, Ring new, const double* taken, int first, int last
) noexcept nogil:
    blend(old.x, new.x, taken, first, last)
    blend(old.y, new.y, taken, first, last)
    blend(old.z, new.z, taken, first, last)


cdef inline void adopt_path(Group* group, Path old, Path new, int first, int last) noexcept nogil:
    """The last bead goes with the last link."""
    memcpy(group.taken + LANES * last, group.taken + LANES * (last - 1), LANES * sizeof(double))
    blend_ring(old.beads, new.beads, group.taken, first, last + 1)
    if group.model.linked:
        blend_ring(old.middles, new.middles, group.taken, first, last)


cdef inline void adopt(Group* group, const Mover* mover) noexcept nogil:
    """Keep the links of a lone mover that were taken."""
    cdef const Model* model = group.model
    cdef int particle = mover.who[0], other
    adopt_path(group, mover.old, mover.new, mover.first, mover.last)
    find_centre(group, particle)
    for other in range(model.particles if group.known != NULL else 0):
        if other != particle and pair_of(model, particle, other).interacts:
            blend(
                known_row(group, particle, other),
                mover.rows + <size_t>other * LANES * model.slices, group.taken, mover.first,
                mover.last,
            )


cdef inline void adopt_lane(
    Group* group, const Mover* mover, const Mover* partner, int lane
) noexcept nogil:
    """Keep one lane of one of two movers; the actions between the two are left to the caller."""
    cdef const Model* model = group.model
    cdef int particle = mover.who[lane], other, k
    cdef Path path = path_of(group, particle)
    for k in range(mover.first, mover.last + 1):
        set_bead(path.beads, LANES * k + lane, bead(mover.new.beads, LANES * k + lane))
    for k in range(mover.first, mover.last if model.linked else 0):
        set_bead(path.middles, LANES * k + lane, bead(mover.new.middles, LANES * k + lane))
    find_centre(group, particle)
    for other in range(model.particles if group.known != NULL else 0):
        if looks_on(mover, partner, other, lane):
            remember_lane(
                group, mover, other, lane, mover.rows + <size_t>other * LANES * model.slices
            )


cdef inline double decide_pair(
    Group* group, const Mover* mover, const Mover* partner
) noexcept nogil:
    """Price, decide and adopt new paths for two particles. Returns the share that was taken."""
    cdef const Pair* pair = pair_of(group.model, mover.who[0], partner.who[0])
    cdef double* old = group.radial
    cdef double* new = group.azimuthal
    cdef int first = mover.first, last = mover.last, i
    add_interactions(group, mover, partner)
    add_interactions(group, partner, mover)
    if pair.interacts:
        link_actions(pair, mover.old, partner.old, first, last, old)
        link_actions(pair, mover.new, partner.new, first, last, new)
        for i in range(LANES * first, LANES * last):
            group.change[i] += new[i] - old[i]
    cdef double accepted = decide(group, first, last)
    for i in range(LANES):
        if group.taken[LANES * first + i]:
            adopt_lane(group, mover, partner, i)
            adopt_lane(group, partner, mover, i)
            remember_lane(group, mover, partner.who[i], i, new)
    return accepted


cdef inline void remember_lane(
    Group* group, const Mover* mover, int other, int lane, const double* row
) noexcept nogil:
    cdef double* known
    cdef int k
    if group.known != NULL and pair_of(group.model, mover.who[lane], other).interacts:
        known = known_row(group, mover.who[lane], other)
        for k in range(mover.first, mover.last):
            known[LANES * k + lane] = row[LANES * k + lane]
