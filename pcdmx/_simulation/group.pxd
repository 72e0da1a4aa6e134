# What moves and estimators work on, and what each of them must supply.

from pcdmx._simulation.rings cimport LANES, Ring, Stream, ring_at

cdef enum:
    MOST_SPECIES = 16
    NOT_TRIED = -1


cdef struct Kind:  # a species; model.py describes the members
    int first, count, parity
    double spread
    const double* pulls
    const double* log_kernel
    const double* kinetic


cdef struct Pair:  # two species
    int index
    double binding
    bint interacts
    const double* potential
    # The action and its rate are each the sum of two tables, of which either may be NULL.
    const double* action  # by the distance at a bead
    const double* rate
    const float* link  # by the shape of a link
    const float* link_rate


cdef struct Model:
    int particles, slices, species, pair_count, bins, orders
    bint linked, virial, remembers
    double core_haversine
    const int* kind_of
    Kind kinds[MOST_SPECIES]
    Pair pairs[MOST_SPECIES][MOST_SPECIES]


cdef struct Path:
    Ring beads
    Ring middles  # of the links, if the model is linked


cdef struct Group:
    const Model* model
    const int* stop  # another thread sets it to abandon the batch
    Stream stream
    double* rings
    int* following  # [particle, lane]: the next ring in the exchange cycle
    # Derived from the rings, by `refresh`
    bint stale
    double* middles
    double* centres  # [particle, xyz, lane]: the directions of the centroids
    double* known  # [pair of particles, link, lane]: the actions; NULL unless the model remembers
    # Scratch
    double* trials  # 2 (particles + 1) paths
    double* rows  # [2 (particles + 1), link, lane]
    double* weights  # [particle, lane]
    double* change  # [link, lane], like the next three
    double* taken
    double* radial
    double* azimuthal


cdef struct Plan:
    # How a move treats one species.
    double tries  # for each particle in a sweep; may be a fraction
    double least, most  # the limits of its scale, which is larger for bolder moves
    double wanted  # the acceptance to which the warm-up tunes the scale


cdef struct Move:
    const char* name
    Plan (*plan)(const Model* model, int kind) noexcept nogil
    # Returns the share of the lanes that accepted, or NOT_TRIED.
    double (*attempt)(Group* group, int particle, double scale) noexcept nogil


cdef struct Estimator:
    const char* name
    bint by_sign  # whether a configuration counts with its permutation's sign
    int (*size)(const Model* model) noexcept nogil
    # Adds to `values` [size, lane], which start at zero.
    void (*measure)(Group* group, double* values) noexcept nogil


cdef extern from *:
    """
    #define pcdmx_is_set(flag) (*(const volatile int*)(flag))
    """
    bint is_set "pcdmx_is_set"(const int* flag) noexcept nogil


cdef inline int one_value(const Model* model) noexcept nogil:
    return 1


cdef inline int earlier(const Group* group, int particle) noexcept nogil:
    """How many particles come before one; none after a stop, which cuts loops over pairs short."""
    return 0 if is_set(group.stop) else particle


cdef inline const Kind* kind_of(const Model* model, int particle) noexcept nogil:
    return &model.kinds[model.kind_of[particle]]


cdef inline const Pair* pair_of(const Model* model, int first, int second) noexcept nogil:
    return &model.pairs[model.kind_of[first]][model.kind_of[second]]


cdef inline bint interacts(const Model* model, int kind) noexcept nogil:
    cdef int other
    for other in range(model.species):
        if model.pairs[kind][other].interacts:
            return True
    return False


cdef inline int attractors(const Model* model, int kind) noexcept nogil:
    """How many particles can bind one of this species."""
    cdef int other, count = 0
    for other in range(model.species):
        if model.pairs[kind][other].binding > 0:
            count += model.kinds[other].count - (other == kind)
    return count


cdef inline Ring ring_of(const Group* group, int particle) noexcept nogil:
    return ring_at(group.rings, group.model.slices, particle)


cdef inline Ring centre_of(const Group* group, int particle) noexcept nogil:
    return ring_at(group.centres, 0, particle)


cdef inline Path path_of(const Group* group, int particle) noexcept nogil:
    return Path(ring_of(group, particle), ring_at(group.middles, group.model.slices, particle))


cdef inline Path trial_at(const Group* group, int index) noexcept nogil:
    cdef int slices = group.model.slices
    return Path(
        ring_at(group.trials, slices, 2 * index), ring_at(group.trials, slices, 2 * index + 1)
    )


cdef inline int follower(const Group* group, int particle, int lane) noexcept nogil:
    return group.following[LANES * particle + lane]


cdef inline int cycle_length(const Group* group, int particle, int lane) noexcept nogil:
    """The length of the cycle whose lowest particle is this one, or else 0."""
    cdef int length = 1, other = follower(group, particle, lane)
    while other > particle:
        length += 1
        other = follower(group, other, lane)
    return length if other == particle else 0
