# Metropolis moves. Each returns how many of its attempts were accepted, over all lanes.

from libc.math cimport M_PI
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport (
    Fisher, Vector, combine, displace, dot, fisher, fisher_log_density, fisher_quantile,
    haversine, rotate,
)
from pcdmx._native.vector_math cimport vector_log, vector_sincos
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, Stream, add_links, add_look_ups, bead, draw, from_bead, haversines,
    ring_at, ring_size, set_bead, set_slice, sum_slices,
)


cdef struct Model:
    # The arrays of model.py.
    int particles, slices, kinds, bins, table_size
    double core_haversine
    const int* kind
    const int* pair_index
    const int* moving
    const int* interacting
    const double* pulls
    const double* log_kernel
    const double* kinetic
    const double* action
    const double* rate


cdef struct Group:
    const Model* model
    Stream stream
    double* rings
    # Scratch: as many rings again, and three arrays with an entry for each bead of a ring.
    double* trials
    double* change
    double* radial
    double* azimuthal


cdef inline int pair_of(const Model* model, int first, int second) noexcept nogil:
    return model.pair_index[model.kind[first] * model.kinds + model.kind[second]]


cdef inline void add_pair(
    const Model* model, int pair, Ring u, Ring v, double factor, double* total
) noexcept nogil:
    """The pair loop: add two rings' action, bead by bead."""
    cdef const double* table = model.action + pair * model.table_size
    cdef double hav[CHUNK]
    cdef double core = model.core_haversine
    cdef int first = 0, count, i
    while first < LANES * model.slices and model.interacting[pair]:
        count = min(CHUNK, LANES * model.slices - first)
        haversines(from_bead(u, first), from_bead(v, first), count, hav)
        add_look_ups(table, hav, count, factor, total + first)
        if core > 0:  # a finite wall lets a chain that starts inside it leave
            for i in range(count):
                total[first + i] += factor * 1e6 if hav[i] < core else 0
        first += count


cdef inline void add_others(Group* group, int particle) noexcept nogil:
    """Add the change in the pair actions if one particle took the first trial ring."""
    cdef const Model* model = group.model
    cdef Ring old = ring_at(group.rings, model.slices, particle), other
    cdef Ring new = ring_at(group.trials, model.slices, 0)
    cdef int j
    for j in range(model.particles):
        if j != particle:
            other = ring_at(group.rings, model.slices, j)
            add_pair(model, pair_of(model, particle, j), new, other, 1, group.change)
            add_pair(model, pair_of(model, particle, j), old, other, -1, group.change)


cdef inline int decide(Group* group, int first, int last, double* accepted) noexcept nogil:
    """Metropolis's test on the change over some slices; `accepted` is then 1 or 0."""
    cdef double change[LANES]
    cdef int i, count = 0
    sum_slices(group.change, first, last, change)
    draw(&group.stream, accepted, LANES)
    for i in range(LANES):
        accepted[i] = 1 if vector_log(accepted[i]) < -change[i] else 0
    for i in range(LANES):
        count += <int>accepted[i]
    return count


cdef inline void adopt(
    Ring ring, Ring trial, int first, int last, const double* accepted
) noexcept nogil:
    cdef int i, k
    for i in range(LANES):
        if accepted[i]:
            for k in range(first, last):
                set_bead(ring, LANES * k + i, bead(trial, LANES * k + i))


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
    memcpy(group.change + m, change, sizeof(change))
    bisect(group, pulls, old, new, left, middle)
    bisect(group, pulls, old, new, middle, right)


cdef inline int regrow(Group* group, int particle, int segments) noexcept nogil:
    """Cut a ring into segments, and replace each by a free bridge, or keep it."""
    cdef const Model* model = group.model
    cdef int slices = model.slices, kind = model.kind[particle], count = 0, s, left, right
    cdef Ring old = ring_at(group.rings, slices, particle), new = ring_at(group.trials, slices, 0)
    cdef double accepted[LANES]
    memcpy(new.x, old.x, ring_size(slices) * sizeof(double))
    memset(group.change, 0, LANES * slices * sizeof(double))
    draw(&group.stream, group.radial, LANES * slices)
    draw(&group.stream, group.azimuthal, LANES * slices)
    for s in range(segments):
        left, right = s * slices // segments, (s + 1) * slices // segments
        bisect(group, model.pulls + kind * (slices + 1), old, new, left, right)
    add_links(model.log_kernel + kind * model.table_size, new, slices, -1, group.change)
    add_links(model.log_kernel + kind * model.table_size, old, slices, 1, group.change)
    add_others(group, particle)
    for s in range(segments):
        left, right = s * slices // segments, (s + 1) * slices // segments
        count += decide(group, left, right, accepted)
        adopt(old, new, left + 1, right, accepted)
    return count


cdef inline void turn_ring(Ring old, Ring new, int slices, Ring turns) noexcept nogil:
    """Rotate each lane's ring by its own vector of `turns`."""
    cdef double xyz[3 * LANES]
    cdef Ring turned = ring_at(xyz, 0, 0)
    cdef int i, k
    for k in range(slices + 1):
        for i in range(LANES):
            set_bead(turned, i, rotate(bead(old, LANES * k + i), bead(turns, i)))
        set_slice(new, k, turned)


cdef inline int shift(Group* group, int particle, double step) noexcept nogil:
    """Rotate one ring whole, which costs no kinetic action."""
    cdef int slices = group.model.slices, i, count
    cdef Ring old = ring_at(group.rings, slices, particle), new = ring_at(group.trials, slices, 0)
    cdef double turns[3 * LANES]
    cdef double accepted[LANES]
    draw(&group.stream, turns, 3 * LANES)
    for i in range(3 * LANES):
        turns[i] = step * (turns[i] - 0.5)
    turn_ring(old, new, slices, ring_at(turns, 0, 0))
    memset(group.change, 0, LANES * slices * sizeof(double))
    add_others(group, particle)
    count = decide(group, 0, slices, accepted)
    adopt(old, new, 0, slices + 1, accepted)
    return count


cdef inline int twist(Group* group, double step) noexcept nogil:
    """Rotate every ring that starts in a random cap about the cap's axis: atoms move as one.

    The same rings start in the cap afterwards, so the move is its own reverse.
    """
    cdef const Model* model = group.model
    cdef int slices = model.slices, i, j, k, pair, count
    cdef double random[4][LANES]
    cdef double axes[3 * LANES]
    cdef double turns[3 * LANES]
    cdef double accepted[LANES]
    cdef Ring axis = ring_at(axes, 0, 0), turn = ring_at(turns, 0, 0), old, new
    cdef double north, east, angle
    cdef double share = min(6.0 / model.particles, 1)  # of the sphere, at most
    draw(&group.stream, &random[0][0], 4 * LANES)
    for i in range(LANES):
        north, east = vector_sincos(2 * M_PI * random[0][i])
        set_bead(axis, i, displace(Vector(0, 0, 1), random[1][i], east, north))
    memset(group.change, 0, LANES * slices * sizeof(double))
    for j in range(model.particles):
        old, new = ring_at(group.rings, slices, j), ring_at(group.trials, slices, j)
        for i in range(LANES):
            angle = step * (random[2][i] - 0.5) * model.moving[model.kind[j]]
            if dot(bead(axis, i), bead(old, i)) < 1 - 2 * share * random[3][i]:
                angle = 0
            set_bead(turn, i, combine(angle, bead(axis, i), 0, bead(axis, i)))
        turn_ring(old, new, slices, turn)
        for k in range(j):
            pair = pair_of(model, j, k)
            add_pair(model, pair, new, ring_at(group.trials, slices, k), 1, group.change)
            add_pair(model, pair, old, ring_at(group.rings, slices, k), -1, group.change)
    count = decide(group, 0, slices, accepted)
    for j in range(model.particles):
        old, new = ring_at(group.rings, slices, j), ring_at(group.trials, slices, j)
        adopt(old, new, 0, slices + 1, accepted)
    return count


cdef inline void relabel_time(Group* group) noexcept nogil:
    """Start every ring at a random slice, so that the moves' fixed beads change."""
    cdef int slices = group.model.slices, row, first, rest
    cdef double* coordinate
    cdef double random
    draw(&group.stream, &random, 1)
    first = LANES * <int>(random * slices)
    rest = LANES * slices - first
    for row in range(3 * group.model.particles):
        coordinate = group.rings + <size_t>row * LANES * (slices + 1)
        memcpy(group.trials, coordinate + first, rest * sizeof(double))
        memcpy(group.trials + rest, coordinate, (first + LANES) * sizeof(double))
        memcpy(coordinate, group.trials, LANES * (slices + 1) * sizeof(double))
