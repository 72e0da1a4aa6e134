# Where a field or fixed centres make the sphere uneven: the field's share of t E, the mean unit
# vector [species, xyz], and the share of each species in cells of one area [species, band, sector].

from libc.math cimport M_PI, atan2

from pcdmx._native.geometry cimport Vector, combine
from pcdmx._simulation.field cimport field_at
from pcdmx._simulation.group cimport ALWAYS, Estimator, Group, Kind, Model, kind_of, ring_of
from pcdmx._simulation.pairs cimport MOST_SAMPLED
from pcdmx._simulation.rings cimport LANES, Ring, bead, ring_at, set_bead, sum_beads


cdef inline int count_field(const Model* model) noexcept nogil:
    return model.bands > 0


cdef inline void measure_field(Group* group, double* values) noexcept nogil:
    cdef const Kind* kind
    cdef int particle, i
    for particle in range(group.model.particles):
        kind = kind_of(group.model, particle)
        for i in range(LANES * group.model.slices if kind.field != NULL else 0):
            values[i % LANES] += field_at(kind, bead(ring_of(group, particle), i))


cdef inline int count_position(const Model* model) noexcept nogil:
    return 3 * model.species * (model.bands > 0)


cdef inline void measure_position(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef Vector total
    cdef Ring mean
    cdef double share
    cdef int particle, i
    for particle in range(model.particles):
        mean = ring_at(values, 0, model.kind_of[particle])
        share = 1.0 / (model.slices * kind_of(model, particle).count)
        for i in range(LANES):
            total = sum_beads(ring_of(group, particle), 0, model.slices, i)
            set_bead(mean, i, combine(1, bead(mean, i), share, total))


cdef inline int count_cells(const Model* model) noexcept nogil:
    return model.species * 2 * model.bands * model.bands


cdef inline void measure_density(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef int bands = model.bands, taken = min(MOST_SAMPLED // 2, model.slices)
    cdef int particle, band, sector, i, k
    cdef Vector r
    for particle in range(model.particles):
        for k in range(taken):
            for i in range(LANES):
                r = bead(ring_of(group, particle), LANES * (k * model.slices // taken) + i)
                band = min(max(<int>((1 + r.z) * bands / 2), 0), bands - 1)
                sector = min(<int>((1 + atan2(r.y, r.x) / M_PI) * bands), 2 * bands - 1)
                band += bands * model.kind_of[particle]
                values[LANES * (2 * bands * band + sector) + i] += 1.0 / (
                    taken * kind_of(model, particle).count
                )


cdef inline Estimator field_estimator() noexcept nogil:
    return Estimator(b"field", True, ALWAYS, count_field, measure_field)


cdef inline Estimator position_estimator() noexcept nogil:
    return Estimator(b"position", True, ALWAYS, count_position, measure_position)


cdef inline Estimator density_estimator() noexcept nogil:
    return Estimator(b"density", True, ALWAYS, count_cells, measure_density)
