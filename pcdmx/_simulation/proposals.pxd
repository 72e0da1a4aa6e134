# The steps that moves share: draw new paths for one or two particles.
#
# A move calls `begin`, adds minus the logarithm of its own ratio to `group.change`, and then
# calls `add_interactions`, `decide` and `adopt` of metropolis.pxd.

from libc.math cimport M_PI
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport (
    Fisher, combine, displace, fisher, fisher_log_density, fisher_quantile, haversine, rotate
)
from pcdmx._native.vector_math cimport vector_sincos
from pcdmx._simulation.group cimport Group, Kind, Model, Path, follower, kind_of, path_of, trial_at
from pcdmx._simulation.pairs cimport find_middles
from pcdmx._simulation.rings cimport (
    LANES, Ring, add_links, bead, draw, gather, ring_at, set_bead, set_slice
)


cdef struct Mover:
    int who[LANES]  # particles of one species
    bint alike  # whether it is the same particle in every lane
    int first, last  # the links that change
    Path old, new
    double* rows  # [other particle, link, lane]: the new actions


cdef inline Mover begin(Group* group, int particle, int first, int last) noexcept nogil:
    """Start a proposal for some links of one particle."""
    cdef Mover mover
    cdef int i
    for i in range(LANES):
        mover.who[i] = particle
    mover.alike, mover.first, mover.last, mover.rows = True, first, last, group.rows
    mover.old, mover.new = path_of(group, particle), trial_at(group, 0)
    memset(group.change, 0, LANES * group.model.slices * sizeof(double))
    return mover


cdef inline Mover join(Group* group, const Mover* leader, const int* who) noexcept nogil:
    """Bring a second particle into the proposal, which may be another in each lane."""
    cdef const Model* model = group.model
    cdef Mover mover
    memcpy(mover.who, who, sizeof(mover.who))
    mover.alike, mover.first, mover.last = False, leader.first, leader.last
    mover.rows = group.rows + <size_t>model.particles * LANES * model.slices
    mover.old, mover.new = trial_at(group, 1), trial_at(group, 2)
    gather(mover.old.beads, group.rings, model.slices, who, mover.first, mover.last + 1)
    find_middles(model, mover.old, mover.first, mover.last)
    return mover


cdef inline void choose(
    Group* group, const Kind* kind, const double* total, int* chosen
) noexcept nogil:
    """Draw a particle of a species by `group.weights`, whose sum is `total`."""
    cdef double left[LANES]
    cdef int i, j
    draw(&group.stream, left, LANES)
    for i in range(LANES):
        left[i] *= total[i]
        for j in range(kind.first, kind.first + kind.count):
            if group.weights[LANES * j + i] > 0:
                chosen[i] = j
                left[i] -= group.weights[LANES * j + i]
                if left[i] < 0:
                    break


cdef inline double forbid_cycles(Group* group, const Mover* mover) noexcept nogil:
    """A ring cannot move whole while its ends belong to others. Returns the share that can."""
    cdef int free = LANES, i
    for i in range(LANES):
        if follower(group, mover.who[i], i) != mover.who[i]:
            group.change[i] = 1e300
            free -= 1
    return free / <double>LANES


cdef inline void turn_ring(Ring old, Ring new, int slices, Ring turns) noexcept nogil:
    """Rotate each lane's ring by its own vector of `turns`."""
    cdef double xyz[3 * LANES]
    cdef Ring turned = ring_at(xyz, 0, 0)
    cdef int i, k
    for k in range(slices + 1):
        for i in range(LANES):
            set_bead(turned, i, rotate(bead(old, LANES * k + i), bead(turns, i)))
        set_slice(new, k, turned)


cdef inline void bisect(
    Group* group, const double* pulls, Ring old, Ring new, int left, int right
) noexcept nogil:
    """Draw the beads between two anew, and add ln(new proposal density / old one)."""
    if right - left < 2:
        return
    cdef int middle = (left + right) // 2, i
    cdef int a = LANES * left, m = LANES * middle, b = LANES * right
    cdef double to_left = pulls[middle - left], to_right = pulls[right - middle], hav, north, east
    cdef double xyz[3 * LANES]
    cdef double change[LANES]
    cdef Ring placed = ring_at(xyz, 0, 0)
    cdef Fisher density
    for i in range(LANES):
        density = fisher(combine(to_left, bead(old, a + i), to_right, bead(old, b + i)))
        change[i] = -fisher_log_density(density, haversine(density.centre, bead(old, m + i)))
    for i in range(LANES):
        density = fisher(combine(to_left, bead(new, a + i), to_right, bead(new, b + i)))
        hav = fisher_quantile(density, group.radial[m + i])
        north, east = vector_sincos(2 * M_PI * group.azimuthal[m + i])
        change[i] += fisher_log_density(density, hav)
        set_bead(placed, i, displace(density.centre, hav, east, north))
    set_slice(new, middle, placed)
    for i in range(LANES):
        group.change[m + i] += change[i]
    bisect(group, pulls, old, new, left, middle)
    bisect(group, pulls, old, new, middle, right)


cdef inline int cut(const Mover* mover, int segment, int segments) noexcept nogil:
    """The slice where one of some nearly equal segments starts."""
    return mover.first + segment * (mover.last - mover.first) // segments


cdef inline void bridge(Group* group, const Mover* mover, int segments) noexcept nogil:
    """Fill the new path between its cuts with free bridges, weighted by the exact kernel."""
    cdef const Kind* kind = kind_of(group.model, mover.who[0])
    cdef Ring old = mover.old.beads, new = mover.new.beads
    cdef int first = mover.first, last = mover.last, s
    draw(&group.stream, group.radial + LANES * first, LANES * (last - first))
    draw(&group.stream, group.azimuthal + LANES * first, LANES * (last - first))
    for s in range(segments):
        bisect(group, kind.pulls, old, new, cut(mover, s, segments), cut(mover, s + 1, segments))
    add_links(kind.log_kernel, new, first, last, -1, group.change)
    add_links(kind.log_kernel, old, first, last, 1, group.change)
