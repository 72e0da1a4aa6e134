# How many pairs of beads are inside the hard core, where only a chain's random start puts them.

from pcdmx._native.geometry cimport haversine
from pcdmx._simulation.group cimport ALWAYS, Estimator, Group, Model, Pair, one_value, ring_of
from pcdmx._simulation.neighbours cimport Partners, fetch_ring, list_earlier
from pcdmx._simulation.rings cimport LANES, Ring, bead


cdef inline void measure_overlaps(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef Partners partners
    cdef Ring u, v
    cdef int particle, kind, slot, i, k
    for particle in range(model.particles):
        for kind in range(model.species):
            pair, u = &model.pairs[model.kind_of[particle]][kind], ring_of(group, particle)
            if pair.core == 0:
                continue
            partners = list_earlier(group, particle, kind)
            for slot in range(partners.count):
                v = fetch_ring(group, partners, slot, group.rings, 1, 0)
                for k in range(model.slices):
                    for i in range(LANES):
                        values[i] += (
                            haversine(bead(u, LANES * k + i), bead(v, LANES * k + i)) < pair.core
                        )


cdef inline Estimator overlaps_estimator() noexcept nogil:
    return Estimator(b"overlaps", False, ALWAYS, one_value, measure_overlaps)
