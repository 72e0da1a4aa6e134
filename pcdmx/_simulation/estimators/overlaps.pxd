# How many pairs of beads are inside the hard core, where only a chain's random start puts them.

from pcdmx._native.geometry cimport haversine
from pcdmx._simulation.group cimport Estimator, Group, Model, earlier, one_value, ring_of
from pcdmx._simulation.rings cimport LANES, Ring, bead


cdef inline void measure_overlaps(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef Ring u, v
    cdef int particle, other, i, k
    for particle in range(model.particles if model.core_haversine > 0 else 0):
        for other in range(earlier(group, particle)):
            u, v = ring_of(group, particle), ring_of(group, other)
            for k in range(model.slices):
                for i in range(LANES):
                    values[i] += (
                        haversine(bead(u, LANES * k + i), bead(v, LANES * k + i))
                        < model.core_haversine
                    )


cdef inline Estimator overlaps_estimator() noexcept nogil:
    return Estimator(b"overlaps", False, one_value, measure_overlaps)
