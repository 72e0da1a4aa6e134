# [kind of pair]: how many pairs are bound, by their distance on one slice.

from pcdmx._simulation.group cimport (
    ALWAYS, Estimator, Group, Model, Pair, earlier, is_bound, pair_of, ring_of
)
from pcdmx._simulation.rings cimport LANES, Ring, bead


cdef inline int count_pairs(const Model* model) noexcept nogil:
    return model.pair_count


cdef inline void measure_bonds(Group* group, double* values) noexcept nogil:
    cdef const Pair* pair
    cdef Ring u, v
    cdef int particle, other, i
    for particle in range(group.model.particles):
        for other in range(earlier(group, particle)):
            pair = pair_of(group.model, particle, other)
            u, v = ring_of(group, particle), ring_of(group, other)
            for i in range(LANES if pair.bond.outer > 0 else 0):
                values[LANES * pair.index + i] += is_bound(&pair.bond, bead(u, i), bead(v, i))


cdef inline Estimator bonds_estimator() noexcept nogil:
    return Estimator(b"bonds", False, ALWAYS, count_pairs, measure_bonds)
