# The sums over pairs of the two functions of their distance that responses.py describes: one for
# the pressure, and one for the timestep's error.

from libc.string cimport memset

from pcdmx._simulation.group cimport (
    ALL_PAIRS, Estimator, Group, Model, Pair, earlier, pair_of, ring_of
)
from pcdmx._simulation.pairs cimport MOST_SAMPLED, add_slices, to_clearances
from pcdmx._simulation.rings cimport CHUNK, LANES, Ring, add_look_ups, from_bead, haversines


cdef inline int two_values(const Model* model) noexcept nogil:
    return 2


cdef inline void add_responses(
    const Pair* pair, Ring u, Ring v, int slices, double* scaling, double* defect
) noexcept nogil:
    cdef double hav[CHUNK]
    cdef int done = 0, count, at, k
    while done < pair.sampled:
        count = min(MOST_SAMPLED, pair.sampled - done)
        for k in range(count):
            at = LANES * ((done + k) * slices // pair.sampled)
            haversines(from_bead(u, at), from_bead(v, at), LANES, hav + LANES * k)
        to_clearances(pair.core, hav, LANES * count)
        if pair.scaling != NULL:
            add_look_ups(pair.scaling, hav, LANES * count, 1.0 / pair.sampled, scaling)
        if pair.defect != NULL:
            add_look_ups(pair.defect, hav, LANES * count, 1.0 / pair.sampled, defect)
        done += count


cdef inline void measure_responses(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef double scaling[CHUNK]
    cdef double defect[CHUNK]
    cdef int i, j
    memset(scaling, 0, sizeof(scaling))
    memset(defect, 0, sizeof(defect))
    for i in range(model.particles):
        for j in range(earlier(group, i)):
            add_responses(
                pair_of(model, i, j), ring_of(group, i), ring_of(group, j), model.slices, scaling,
                defect,
            )
    add_slices(scaling, MOST_SAMPLED, 1, values)
    add_slices(defect, MOST_SAMPLED, 1, values + LANES)


cdef inline Estimator responses_estimator() noexcept nogil:
    return Estimator(b"responses", True, ALL_PAIRS, two_values, measure_responses)
