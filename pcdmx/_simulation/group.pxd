# What moves and estimators work on, and what each of them must supply.

from libc.math cimport exp2, pow

from pcdmx._native.geometry cimport Vector, haversine
from pcdmx._simulation.rings cimport LANES, Ring, Stream, draw_one, ring_at

cdef enum:
    MOST_SPECIES = 16
    NOT_TRIED = -1


cdef struct Kind:  # a species; model.py describes the members
    int first, count, parity
    bint bosons  # that move
    double spread
    const double* pulls
    const double* log_kernel
    const double* kinetic
    const double* field  # the action of a bead, for field.pxd; or NULL
    int field_cells
    const double* nodes  # the tables of restricted/kernels.py; NULL unless it is restricted
    const double* landings  # where a jump in the field may end, for field.pxd


cdef struct Bond:  # bonds.py describes the members
    double concentration, distance, width, decay, inner, outer
    bint dilute


cdef struct Pair:  # two species
    int index
    Bond bond
    bint interacts
    double core  # a haversine, like the next
    double cutoff  # the action is zero beyond it; 2 if there is none
    double link_shift  # what brings the link table to zero there
    const double* potential
    const double* tail  # the potential beyond the cut-off, or NULL
    # The action and its rate are each the sum of two tables, of which either may be NULL.
    const double* action  # by the distance at a bead
    const double* rate
    const float* link  # by the shape of a link
    const float* link_rate
    # responses.py describes these; either table may be NULL.
    const double* scaling
    const double* defect
    int sampled


cdef struct Model:
    int particles, slices, species, pair_count, bins, orders
    int period  # sweeps between measurements that take all pairs
    int bands  # of the density, and half as many as its longitudes; 0 if the sphere is uniform
    bint linked, virial, remembers, cut
    bint restricted  # whether some species is; slice 0 is then the reference
    const int* kind_of
    Kind kinds[MOST_SPECIES]
    Pair pairs[MOST_SPECIES][MOST_SPECIES]
    int segments  # into which the heat capacity cuts the rings; 0 if it is not measured
    const double* curvatures[MOST_SPECIES]  # tau^2 d^2/dtau^2 of a lone free link's action


cdef struct Path:
    Ring beads
    Ring middles  # of the links, if the model is linked


cdef struct Tuning:
    # What the warm-up has chosen for one move and species.
    double scale  # larger for bolder moves
    double rate  # the share of the planned tries that is made
    double weight  # of an open path


cdef struct Outcome:
    # What it is chosen by. A try in all lanes counts as one.
    double tried, accepted
    double lean  # the sum of ln(length / scale) over what was accepted
    double opened, closed  # the worm's steps with and without an open path


cdef struct Group:
    const Model* model
    const int* stop  # another thread sets it to abandon the batch
    Stream stream
    double* rings
    int* following  # [particle, lane]: the next ring in the exchange cycle
    Tuning* tuning  # of the move that is being made, like the next
    Outcome* outcome
    double urge  # how strongly a warm-up's start drives the lanes' bonds and permutations apart
    double* ends  # [species, bin, lane]: the worm's tally in this sweep
    # Derived from the rings, by `refresh`
    bint stale
    double* middles
    double* centres  # [particle, xyz, lane]: the directions of the centroids
    double* radii  # [particle, lane]: the chords from there to the furthest beads, with a cut-off
    double* known  # [pair of particles, link, lane]: the actions; NULL unless the model remembers
    # Scratch
    double* trials  # 2 (particles + 1) paths
    double* rows  # [2 (particles + 1), link, lane]
    double* weights  # [particle, lane]
    double* change  # [link, lane], like the next three
    double* taken
    double* radial
    double* azimuthal
    double* fetched  # two rings
    double* near  # whole numbers [slot, lane]
    double* strands  # for a move that takes one lane at a time
    double* nodal  # for restricted/matrices.pxd


cdef struct Plan:
    # How a move treats one species.
    double tries  # for each particle in a sweep; may be a fraction
    double least, most  # the limits of its scale
    double wanted  # the acceptance to which the scale is tuned; 0 for the highest


cdef struct Move:
    const char* name
    Plan (*plan)(const Model* model, int kind) noexcept nogil
    # Returns the share of the lanes that accepted, or NOT_TRIED.
    double (*attempt)(Group* group, int particle, double scale) noexcept nogil


cdef enum:  # how often an estimator is measured
    ALWAYS = 0
    ALL_PAIRS = 1  # it ignores the cut-off, and so is measured once a period
    SELDOM = 2  # it costs a good part of a sweep


cdef struct Estimator:
    const char* name
    bint by_sign  # whether a configuration counts with its permutation's sign
    int pace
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
        if model.pairs[kind][other].bond.concentration > 0:
            count += model.kinds[other].count - (other == kind)
    return count


cdef inline bint is_bound(const Bond* bond, Vector u, Vector v) noexcept nogil:
    cdef double hav = haversine(u, v)
    return (bond.inner <= hav) & (hav < bond.outer)


cdef inline Ring ring_of(const Group* group, int particle) noexcept nogil:
    return ring_at(group.rings, group.model.slices, particle)


cdef inline Ring centre_of(const Group* group, int particle) noexcept nogil:
    return ring_at(group.centres, 0, particle)


cdef inline double* radius_of(const Group* group, int particle) noexcept nogil:
    return group.radii + LANES * particle


cdef inline Path path_of(const Group* group, int particle) noexcept nogil:
    return Path(ring_of(group, particle), ring_at(group.middles, group.model.slices, particle))


cdef inline Path trial_at(const Group* group, int index) noexcept nogil:
    cdef int slices = group.model.slices
    return Path(
        ring_at(group.trials, slices, 2 * index), ring_at(group.trials, slices, 2 * index + 1)
    )


cdef inline int draw_length(Group* group, double scale, int most) noexcept nogil:
    """Links for an exchange. One length in eight ignores the scale, to find a better one."""
    cdef double u = draw_one(&group.stream) / (8 if group.urge else 1)
    cdef double links = pow(most + 0.5, 8 * u) if u < 0.125 else scale * exp2((16 * u - 9) / 7)
    return <int>min(max(links + 0.5, 1), most)


cdef inline int follower(const Group* group, int particle, int lane) noexcept nogil:
    return group.following[LANES * particle + lane]


cdef inline int cycle_length(const Group* group, int particle, int lane) noexcept nogil:
    """The length of the cycle whose lowest particle is this one, or else 0."""
    cdef int length = 1, other = follower(group, particle, lane)
    while other > particle:
        length += 1
        other = follower(group, other, lane)
    return length if other == particle else 0
