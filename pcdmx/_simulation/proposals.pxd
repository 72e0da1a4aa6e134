# The steps that moves share: price new paths for one or two particles, decide, and adopt them.
#
# A move calls `begin`, adds minus the logarithm of its own ratio to `group.change`, and then
# calls `add_interactions`, `decide` and `adopt`.

from libc.math cimport M_PI
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport (
    Fisher, combine, displace, fisher, fisher_log_density, fisher_quantile, haversine, rotate
)
from pcdmx._native.vector_math cimport vector_log, vector_sincos
from pcdmx._simulation.group cimport (
    Group, Kind, Model, Pair, Path, follower, kind_of, pair_of, path_of, trial_at
)
from pcdmx._simulation.pairs cimport find_centre, find_middles, known_row, link_actions
from pcdmx._simulation.rings cimport (
    LANES, Ring, add_links, bead, draw, gather, ring_at, set_bead, set_slice, sum_slices
)


cdef struct Mover:
    int who[LANES]  # particles of one species
    bint alike  # whether it is the same particle in every lane
    int first, last  # the links that change
    Path old, new
    double* rows  # [other particle, link, lane]: the new actions


cdef inline Mover begin(Group* group, int particle, int first, int last) noexcept nogil:
    """Start a proposal for some links of one particle."""
    cdef Mover mover
    cdef int i
    for i in range(LANES):
        mover.who[i] = particle
    mover.alike, mover.first, mover.last, mover.rows = True, first, last, group.rows
    mover.old, mover.new = path_of(group, particle), trial_at(group, 0)
    memset(group.change, 0, LANES * group.model.slices * sizeof(double))
    return mover


cdef inline Mover join(Group* group, const Mover* leader, const int* who) noexcept nogil:
    """Bring a second particle into the proposal, which may be another in each lane."""
    cdef const Model* model = group.model
    cdef Mover mover
    memcpy(mover.who, who, sizeof(mover.who))
    mover.alike, mover.first, mover.last = False, leader.first, leader.last
    mover.rows = group.rows + <size_t>model.particles * LANES * model.slices
    mover.old, mover.new = trial_at(group, 1), trial_at(group, 2)
    gather(mover.old.beads, group.rings, model.slices, who, mover.first, mover.last + 1)
    find_middles(model, mover.old, mover.first, mover.last)
    return mover


cdef inline void choose(
    Group* group, const Kind* kind, const double* total, int* chosen
) noexcept nogil:
    """Draw a particle of a species by `group.weights`, whose sum is `total`."""
    cdef double left[LANES]
    cdef int i, j
    draw(&group.stream, left, LANES)
    for i in range(LANES):
        left[i] *= total[i]
        for j in range(kind.first, kind.first + kind.count):
            if group.weights[LANES * j + i] > 0:
                chosen[i] = j
                left[i] -= group.weights[LANES * j + i]
                if left[i] < 0:
                    break


cdef inline double forbid_cycles(Group* group, const Mover* mover) noexcept nogil:
    """A ring cannot move whole while its ends belong to others. Returns the share that can."""
    cdef int free = LANES, i
    for i in range(LANES):
        if follower(group, mover.who[i], i) != mover.who[i]:
            group.change[i] = 1e300
            free -= 1
    return free / <double>LANES


cdef inline void turn_ring(Ring old, Ring new, int slices, Ring turns) noexcept nogil:
    """Rotate each lane's ring by its own vector of `turns`."""
    cdef double xyz[3 * LANES]
    cdef Ring turned = ring_at(xyz, 0, 0)
    cdef int i, k
    for k in range(slices + 1):
        for i in range(LANES):
            set_bead(turned, i, rotate(bead(old, LANES * k + i), bead(turns, i)))
        set_slice(new, k, turned)


cdef inline void bisect(
    Group* group, const double* pulls, Ring old, Ring new, int left, int right
) noexcept nogil:
    """Draw the beads between two anew, and add ln(new proposal density / old one)."""
    if right - left < 2:
        return
    cdef int middle = (left + right) // 2, i
    cdef int a = LANES * left, m = LANES * middle, b = LANES * right
    cdef double to_left = pulls[middle - left], to_right = pulls[right - middle], hav, north, east
    cdef double xyz[3 * LANES]
    cdef double change[LANES]
    cdef Ring placed = ring_at(xyz, 0, 0)
    cdef Fisher density
    for i in range(LANES):
        density = fisher(combine(to_left, bead(old, a + i), to_right, bead(old, b + i)))
        change[i] = -fisher_log_density(density, haversine(density.centre, bead(old, m + i)))
    for i in range(LANES):
        density = fisher(combine(to_left, bead(new, a + i), to_right, bead(new, b + i)))
        hav = fisher_quantile(density, group.radial[m + i])
        north, east = vector_sincos(2 * M_PI * group.azimuthal[m + i])
        change[i] += fisher_log_density(density, hav)
        set_bead(placed, i, displace(density.centre, hav, east, north))
    set_slice(new, middle, placed)
    for i in range(LANES):
        group.change[m + i] += change[i]
    bisect(group, pulls, old, new, left, middle)
    bisect(group, pulls, old, new, middle, right)


cdef inline int cut(const Mover* mover, int segment, int segments) noexcept nogil:
    """The slice where one of some nearly equal segments starts."""
    return mover.first + segment * (mover.last - mover.first) // segments


cdef inline void bridge(Group* group, const Mover* mover, int segments) noexcept nogil:
    """Fill the new path between its cuts with free bridges, weighted by the exact kernel."""
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    cdef Ring old = mover.old.beads, new = mover.new.beads
    cdef int first = mover.first, last = mover.last, s
    draw(&group.stream, group.radial + LANES * first, LANES * (last - first))
    draw(&group.stream, group.azimuthal + LANES * first, LANES * (last - first))
    for s in range(segments):
        bisect(group, kind.pulls, old, new, cut(mover, s, segments), cut(mover, s + 1, segments))
    add_links(kind.log_kernel, new, first, last, -1, group.change)
    add_links(kind.log_kernel, old, first, last, 1, group.change)


cdef inline const double* recall(Group* group, const Mover* mover, int other) noexcept nogil:
    """The actions of the old path with another particle's."""
    cdef const Model* model = group.model
    cdef double* found = group.rows + 2 * <size_t>model.particles * LANES * model.slices
    cdef const double* row
    cdef int i, k
    if group.known == NULL:
        link_actions(
            model, pair_of(model, mover.who[0], other), mover.old, path_of(group, other),
            mover.first, mover.last, found,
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


cdef inline void add_interactions(
    Group* group, const Mover* mover, const Mover* partner
) noexcept nogil:
    """Add the change in the actions with all who stay put. A lone mover is its own partner."""
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef const double* old
    cdef double* new
    cdef double* change = group.change
    cdef int first = mover.first, last = mover.last, other, onlookers, i, k
    find_middles(model, mover.new, first, last)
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
        link_actions(model, pair, mover.new, path_of(group, other), first, last, new)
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
    cdef int particle = mover.who[0], other, i
    adopt_path(group, mover.old, mover.new, mover.first, mover.last)
    for i in range(LANES):
        find_centre(group, particle, i)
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
    find_centre(group, particle, lane)
    for other in range(model.particles):
        if looks_on(mover, partner, other, lane):
            remember_lane(
                group, mover, other, lane, mover.rows + <size_t>other * LANES * model.slices
            )


cdef inline void remember_lane(
    Group* group, const Mover* mover, int other, int lane, const double* row
) noexcept nogil:
    cdef double* known
    cdef int k
    if group.known != NULL and pair_of(group.model, mover.who[lane], other).interacts:
        known = known_row(group, mover.who[lane], other)
        for k in range(mover.first, mover.last):
            known[LANES * k + lane] = row[LANES * k + lane]
