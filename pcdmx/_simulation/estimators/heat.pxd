# The mean of t H and of its square, for the heat capacity.
#
# The rings are cut into segments of imaginary time. Each has its own estimate of the energy, the
# action's derivative in that segment's length. As the density matrix of each is exp(-time H), the
# product of two different segments' estimates has the mean <H^2>, with no second derivative.
#
# The flow of virial.pxd, here about the line between a segment's ends, takes off the noise of the
# links within it. It leaves the ends alone, so its mean is zero whatever the other segments do.

from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, dot
from pcdmx._simulation.estimators.virial cimport Flowing, add_drifts, flowing
from pcdmx._simulation.field cimport add_field
from pcdmx._simulation.group cimport (
    SELDOM, Estimator, Group, Kind, Model, Pair, Path, kind_of, path_of, ring_of
)
from pcdmx._simulation.neighbours cimport Partners, fetch_path, list_earlier
from pcdmx._simulation.pairs cimport add_slices, sum_tables
from pcdmx._simulation.rings cimport (
    LANES, Ring, add_links, bead, ring_at, set_bead, set_slice, sum_slices, unit
)


cdef inline int count_moments(const Model* model) noexcept nogil:
    return 2 * (model.segments > 0)


cdef inline int segment_start(const Model* model, int segment) noexcept nogil:
    return segment * model.slices // model.segments


cdef inline void find_pinned_flow(Group* group, int particle, double* links) noexcept nogil:
    """Fill in a ring's flow, and add half its divergence."""
    cdef Flowing ring = flowing(group, particle, 0)
    cdef double xyz[3 * LANES]
    cdef double along[LANES]
    cdef Ring flow = ring_at(xyz, 0, 0)
    cdef bint moves = kind_of(group.model, particle).spread > 0
    cdef int segment, first, last, i, k
    cdef double share
    cdef Vector r, centre
    for segment in range(group.model.segments):
        first, last = segment_start(group.model, segment), segment_start(group.model, segment + 1)
        for k in range(first, last + 1):
            share = <double>(k - first) / (last - first)
            for i in range(LANES):
                r = bead(ring.place, LANES * k + i)
                centre = unit(combine(
                    1 - share, bead(ring.place, LANES * first + i),
                    share, bead(ring.place, LANES * last + i),
                ))
                along[i] = dot(centre, r)
                set_bead(flow, i, combine(along[i], r, -1, centre))
            set_slice(ring.flow, k, flow)
            for i in range(LANES if moves and first < k < last else 0):
                links[LANES * k + i] += along[i]


cdef inline void add_rates(Group* group, double* links, double* beads) noexcept nogil:
    """tau dS/dtau, in its terms that belong to a link and those that belong to a bead."""
    cdef const Model* model = group.model
    cdef const Kind* own
    cdef const Pair* pair
    cdef Partners partners
    cdef Path path, other
    cdef double* row = group.change
    cdef int slices = model.slices, particle, kind, slot, i
    for particle in range(model.particles):
        own, path = kind_of(model, particle), path_of(group, particle)
        if own.spread > 0:
            add_links(own.kinetic, path.beads, 0, slices, 1, links)
        add_field(own, path.beads, 0, slices, 1, beads)
        for kind in range(model.species):
            pair = &model.pairs[model.kind_of[particle]][kind]
            partners = list_earlier(group, particle, kind)
            for slot in range(partners.count):
                other = fetch_path(group, partners, slot, 0, slices)
                if pair.link_rate != NULL:
                    sum_tables(pair, NULL, pair.link_rate, 0, path, other, 0, slices, row)
                    for i in range(LANES * slices):
                        links[i] += row[i]
                if pair.rate != NULL:
                    sum_tables(pair, pair.rate, NULL, 0, path, other, 0, slices, row)
                    for i in range(LANES * slices):
                        beads[i] += row[i]


cdef inline void measure_one_link(Group* group, const double* rate, double* values) noexcept nogil:
    """A single link cannot be cut, but the primitive action's second derivative is the kernel's."""
    cdef const double* curvature
    cdef int particle, i
    for i in range(LANES):
        values[i], values[LANES + i] = rate[i], rate[i] * rate[i]
    for particle in range(group.model.particles):
        curvature = group.model.curvatures[group.model.kind_of[particle]]
        if curvature != NULL:
            add_links(curvature, ring_of(group, particle), 0, 1, -1, values + LANES)


cdef inline void measure_heat(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef double* links = group.taken
    cdef double* beads = group.radial
    cdef double own[LANES]
    cdef double whole[LANES]
    cdef double share, apart = 1
    cdef int count = LANES * model.slices, segment, first, last, i
    memset(links, 0, count * sizeof(double))
    memset(beads, 0, count * sizeof(double))
    if model.segments < model.slices:
        for i in range(model.particles):
            find_pinned_flow(group, i, links)
        add_drifts(group, links)
        for i in range(count):
            links[i] = -links[i]
    add_rates(group, links, beads)
    for i in range(count):  # the last beads are the first, in some order
        links[i] += (beads[i] + beads[(i + LANES) % count]) / 2
    if model.slices == 1:
        measure_one_link(group, links, values)
        return
    memset(whole, 0, sizeof(whole))
    add_slices(links, model.slices, 1, whole)
    # Both means weigh the segments alike, so that no noise of the first order is left in C.
    for segment in range(model.segments):
        first, last = segment_start(model, segment), segment_start(model, segment + 1)
        share = <double>(last - first) / model.slices
        apart -= share * share
        sum_slices(links, first, last, own)
        for i in range(LANES):
            values[i] += own[i] * (1 - share)
            values[LANES + i] += own[i] * (whole[i] - own[i])
    for i in range(2 * LANES):
        values[i] /= apart


cdef inline Estimator heat_estimator() noexcept nogil:
    return Estimator(b"heat", True, SELDOM, count_moments, measure_heat)
