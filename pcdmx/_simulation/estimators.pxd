# What a sweep adds to the tallies: distances, the energy, and a control variate for it.
#
# The energy is t E = tau dS/dtau, for the whole action S. Its variance grows with the number of
# slices. For any flow xi of the beads, (div xi - xi . grad S) / 2 has mean zero. The flow that
# swells each ring about its centroid c, xi = (c . r) r - c, gives it the same noise, and taking
# it off is the sphere's form of the centroid virial estimator.

from libc.math cimport M_PI
from libc.string cimport memset

from pcdmx._native.geometry cimport Vector, combine, dot
from pcdmx._native.octave_table cimport slope
from pcdmx._native.potentials cimport inside
from pcdmx._native.vector_math cimport half_angle, smaller
from pcdmx._simulation.moves cimport Group, Model, pair_of
from pcdmx._simulation.rings cimport (
    CHUNK, LANES, Ring, add_look_ups, bead, fetch_cells, from_bead, haversines, ring_at, set_bead,
    set_slice, sum_slices,
)

cdef enum:  # the first rows of the tallies; the histograms follow
    ENERGY
    CONTROL
    OVERLAPS
    HISTOGRAMS


cdef struct Flowing:
    Ring place, flow


cdef inline Flowing flowing(Group* group, int particle, int first) noexcept nogil:
    return Flowing(
        from_bead(ring_at(group.rings, group.model.slices, particle), first),
        from_bead(ring_at(group.trials, group.model.slices, particle), first),
    )


cdef inline void swell(Flowing ring, int slices, int moving, double* control) noexcept nogil:
    """Fill in a ring's flow, and add half its divergence."""
    cdef double sums[3 * LANES]
    cdef double xyz[3 * LANES]
    cdef Ring total = ring_at(sums, 0, 0), flow = ring_at(xyz, 0, 0)
    cdef double share = 1.0 / slices
    cdef Vector r
    cdef int i, k
    sum_slices(ring.place.x, 0, slices, total.x)
    sum_slices(ring.place.y, 0, slices, total.y)
    sum_slices(ring.place.z, 0, slices, total.z)
    for k in range(slices + 1):
        for i in range(LANES):
            r = bead(ring.place, LANES * k + i)
            set_bead(flow, i, combine(share * dot(bead(total, i), r), r, -share, bead(total, i)))
        set_slice(ring.flow, k, flow)
    for i in range(LANES):
        control[i] += moving * (share * dot(bead(total, i), bead(total, i)) - 1)


cdef inline void add_flow(
    const double* table, Flowing u, Flowing v, const double* hav, int count, double factor,
    double* total,
) noexcept nogil:
    """Add how fast a function of the haversine changes under the flow; at most a chunk."""
    cdef double rates[CHUNK]
    cdef double cells[4 * CHUNK]
    cdef int i
    fetch_cells(table, hav, count, cells, rates)
    for i in range(count):
        rates[i] = slope(cells, 4 * i, rates[i], hav[i])
    for i in range(count):
        rates[i] *= dot(
            combine(1, bead(u.flow, i), -1, bead(v.flow, i)),
            combine(1, bead(u.place, i), -1, bead(v.place, i)),
        )
    for i in range(count):
        total[i] += factor / 2 * rates[i]


cdef inline void count_distances(
    const Model* model, int pair, const double* hav, int count, double* tallies
) noexcept nogil:
    cdef double* histogram = tallies + LANES * (HISTOGRAMS + pair * model.bins)
    cdef double per_half_angle = 2 * model.bins / M_PI, last = model.bins - 1
    cdef int bins[CHUNK]
    cdef int i
    for i in range(count):
        bins[i] = <int>smaller(per_half_angle * half_angle(inside(hav[i])), last)
    for i in range(count):
        histogram[LANES * bins[i] + (i & (LANES - 1))] += 1
    if model.core_haversine > 0:
        for i in range(count):
            tallies[LANES * OVERLAPS + (i & (LANES - 1))] += hav[i] < model.core_haversine


cdef inline void measure_chunk(
    Group* group, int particle, int first, int count, double* energy, double* control,
    double* tallies,
) noexcept nogil:
    """Some beads of one ring: their links, and their pairs with earlier rings."""
    cdef const Model* model = group.model
    cdef Flowing u = flowing(group, particle, first), v = flowing(group, particle, first + LANES)
    cdef int size = model.table_size, kind = model.kind[particle], other, pair
    cdef double hav[CHUNK]
    if model.moving[kind]:
        haversines(u.place, v.place, count, hav)
        add_look_ups(model.kinetic + kind * size, hav, count, 1, energy)
        add_flow(model.log_kernel + kind * size, u, v, hav, count, 0.5, control)
    for other in range(particle):
        v, pair = flowing(group, other, first), pair_of(model, particle, other)
        haversines(u.place, v.place, count, hav)
        count_distances(model, pair, hav, count, tallies)
        if model.interacting[pair]:
            add_look_ups(model.rate + pair * size, hav, count, 1, energy)
            add_flow(model.action + pair * size, u, v, hav, count, -0.5, control)


cdef inline void measure(Group* group, double* tallies) noexcept nogil:
    cdef const Model* model = group.model
    cdef double sums[2][CHUNK]  # the energy and the control, folded into one chunk
    cdef double total[LANES]
    cdef int beads = LANES * model.slices, particle, first, row, i
    memset(sums, 0, sizeof(sums))
    for particle in range(model.particles):
        swell(
            flowing(group, particle, 0), model.slices, model.moving[model.kind[particle]],
            sums[CONTROL],
        )
        first = 0
        while first < beads:
            measure_chunk(
                group, particle, first, min(CHUNK, beads - first), sums[ENERGY], sums[CONTROL],
                tallies,
            )
            first += CHUNK
    for row in range(2):
        sum_slices(sums[row], 0, CHUNK // LANES, total)
        for i in range(LANES):
            tallies[LANES * row + i] += total[i]
