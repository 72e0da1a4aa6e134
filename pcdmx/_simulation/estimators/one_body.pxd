# [species, bin]: the one-body density matrix, summed over the area at each distance. The worm has
# tallied it during the sweep. A species' last row repeats what came from worms that were given up.

from pcdmx._simulation.estimators.permutation cimport measure_sign
from pcdmx._simulation.group cimport ALWAYS, Estimator, Group, Model
from pcdmx._simulation.rings cimport LANES


cdef inline int count_ends(const Model* model) noexcept nogil:
    cdef int kind
    for kind in range(model.species):
        if model.kinds[kind].bosons:
            return model.species * (model.bins + 1)
    return 0


cdef inline void measure_one_body(Group* group, double* values) noexcept nogil:
    """The worm put in the sign of its own time, so the present one must cancel."""
    cdef double signs[LANES]
    cdef int i
    measure_sign(group, signs)
    for i in range(LANES * count_ends(group.model)):
        values[i] = signs[i % LANES] * group.ends[i]


cdef inline Estimator one_body_estimator() noexcept nogil:
    return Estimator(b"one_body", True, ALWAYS, count_ends, measure_one_body)
