# The pair loop, and the store of its values.
#
# Where a link's action holds (P(d) + P(d')) / 2, it is given P(d) instead. Every bead ends one link
# and starts another, so the sum is the same.
#
# A pair's tables are looked up by its clearance, (hav d - hav core) / (1 - hav core). An octave
# table then holds the logarithm that P has at a hard core, however large the core is.

from libc.math cimport sqrt
from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, haversine
from pcdmx._native.vector_math cimport larger
from pcdmx._simulation.group cimport (
    Group, Model, Pair, Path, centre_of, earlier, pair_of, path_of, radius_of, ring_of
)
from pcdmx._simulation.link_table cimport add_corrections, is_bounded, midpoint, raise_to_bound
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, add_look_ups, bead, from_bead, haversines, ring_at, set_bead, set_slice,
    sum_slices, unit,
)

cdef enum:
    WALL = 1000000  # a core's action; being finite, it lets a chain that starts inside leave
    MOST_SAMPLED = CHUNK // LANES


cdef inline void find_middles(const Model* model, Path path, int first, int last) noexcept nogil:
    cdef double xyz[3 * LANES]
    cdef Ring found = ring_at(xyz, 0, 0), here
    cdef int i, k
    for k in range(first, last if model.linked else first):
        here = from_bead(path.beads, LANES * k)
        for i in range(LANES):
            set_bead(found, i, midpoint(bead(here, i), bead(here, LANES + i)))
        set_slice(path.middles, k, found)


cdef inline void to_clearances(double core, double* hav, int count) noexcept nogil:
    """In place. They are negative inside the core."""
    cdef double per_room = 1 / (1 - core)
    cdef int i
    for i in range(count if core > 0 else 0):
        hav[i] = (hav[i] - core) * per_room


cdef inline void cut_links(
    const Pair* pair, const double* start, const double* end, double shift, int count,
    double* values,
) noexcept nogil:
    """Cut off what a link table gave. Tables by the distance come cut."""
    cdef double both = 2 * pair.cutoff, value
    cdef int i
    for i in range(count if pair.cutoff < 1 else 0):
        value = values[i] - shift
        values[i] = value if start[i] + end[i] < both else 0


cdef inline void add_beads(
    const Pair* pair, const double* table, double wall, double* hav, int count, double factor,
    double* out,
) noexcept nogil:
    """Add a table by the distance, if there is one, and `wall` inside the core. Spoils `hav`."""
    cdef int i
    to_clearances(pair.core, hav, count)
    if table != NULL:
        add_look_ups(table, hav, count, factor, out)
    for i in range(count if pair.core > 0 else 0):
        out[i] += factor * wall if hav[i] < 0 else 0


cdef inline void sum_tables(
    const Pair* pair, const double* diagonal, const float* link, double wall, Path u, Path v,
    int first, int last, double* out,
) noexcept nogil:
    """Two paths' values link by link, from either table or both; and `wall` inside the core."""
    cdef double hav[CHUNK + LANES]
    cdef double between[CHUNK]
    cdef double steps[CHUNK]
    cdef double shift = pair.link_shift if link == pair.link else 0
    cdef int at = LANES * first, ends = LANES * (link != NULL), count
    memset(out + at, 0, LANES * (last - first) * sizeof(double))
    while at < LANES * last:
        count = min(CHUNK, LANES * last - at)
        haversines(from_bead(u.beads, at), from_bead(v.beads, at), count + ends, hav)
        if link != NULL:
            haversines(from_bead(u.middles, at), from_bead(v.middles, at), count, between)
            add_corrections(link, hav, hav + LANES, between, count, out + at)
            if is_bounded(link):
                haversines(from_bead(u.beads, at), from_bead(u.beads, at + LANES), count, between)
                haversines(from_bead(v.beads, at), from_bead(v.beads, at + LANES), count, steps)
                raise_to_bound(link, between, steps, count, out + at)
            cut_links(pair, hav, hav + LANES, shift, count, out + at)
        add_beads(pair, diagonal, wall, hav, count, 1, out + at)
        at += count


cdef inline void link_actions(
    const Pair* pair, Path u, Path v, int first, int last, double* out
) noexcept nogil:
    sum_tables(pair, pair.action, pair.link, WALL, u, v, first, last, out)


cdef inline void add_slices(
    const double* values, int slices, double factor, double* total
) noexcept nogil:
    cdef double sums[LANES]
    cdef int i
    sum_slices(values, 0, slices, sums)
    for i in range(LANES):
        total[i] += factor * sums[i]


cdef inline double* known_row(const Group* group, int first, int second) noexcept nogil:
    cdef size_t high = max(first, second), low = min(first, second)
    return group.known + (high * (high - 1) // 2 + low) * LANES * group.model.slices


cdef inline void enclose(
    Ring ring, int first, int last, Ring centre, double* radius
) noexcept nogil:
    """The direction of some links' centroid; and its chord to their furthest bead, if wanted."""
    cdef double xyz[3 * LANES]
    cdef double most[LANES]
    cdef Ring total = ring_at(xyz, 0, 0)
    cdef int i, k
    for i in range(LANES):
        set_bead(total, i, Vector(0, 0, 0))
        most[i] = 0
    for k in range(first, last):
        for i in range(LANES):
            set_bead(total, i, combine(1, bead(total, i), 1, bead(ring, LANES * k + i)))
    for i in range(LANES):
        set_bead(total, i, unit(bead(total, i)))
    set_slice(centre, 0, total)
    if radius != NULL:
        for k in range(first, last + 1):
            for i in range(LANES):
                most[i] = larger(most[i], haversine(bead(total, i), bead(ring, LANES * k + i)))
        for i in range(LANES):
            radius[i] = 2 * sqrt(most[i])


cdef inline void find_centre(Group* group, int particle) noexcept nogil:
    enclose(
        ring_of(group, particle), 0, group.model.slices, centre_of(group, particle),
        radius_of(group, particle) if group.model.cut else NULL,
    )


cdef inline void refresh(Group* group) noexcept nogil:
    """Compute all that derives from the rings."""
    cdef const Model* model = group.model
    cdef int i, j
    for i in range(model.particles):
        find_middles(model, path_of(group, i), 0, model.slices)
        find_centre(group, i)
        for j in range(earlier(group, i) if group.known != NULL else 0):
            if pair_of(model, i, j).interacts:
                link_actions(
                    pair_of(model, i, j), path_of(group, i), path_of(group, j), 0, model.slices,
                    known_row(group, i, j),
                )
    group.stale = False


cdef inline int diagonal_slices(const Model* model) noexcept nogil:
    """How many even slices to measure. Restricted paths sample the density matrix's diagonal only
    at the reference slice and half way round, where an odd number of slices has none."""
    return 2 - model.slices % 2 if model.restricted else MOST_SAMPLED


cdef inline int sample_distances(
    const Group* group, int first, int second, int most, double* hav
) noexcept nogil:
    """A pair's haversines on at most `most` even slices, and how many entries that makes.

    Neighbouring slices are too much alike to be worth measuring.
    """
    cdef int slices = group.model.slices, taken = min(most, slices), k, at
    cdef Ring u = ring_of(group, first), v = ring_of(group, second)
    for k in range(taken):
        at = LANES * (k * slices // taken)
        haversines(from_bead(u, at), from_bead(v, at), LANES, hav + LANES * k)
    return LANES * taken
