# The partners that a path has within the cut-off, which differ from lane to lane.
#
# Each lane lists its own, and a slot of the lists is gathered into one ring for the pair loop. A
# short list is filled up with a particle that is out of reach, and so adds exactly nothing.

from libc.math cimport sqrt

from pcdmx._native.geometry cimport haversine
from pcdmx._simulation.group cimport (
    Group, Kind, Pair, Path, centre_of, earlier, path_of, radius_of
)
from pcdmx._simulation.pairs cimport find_middles
from pcdmx._simulation.rings cimport LANES, Ring, bead, gather, ring_at


cdef struct Caps:  # one in each lane, which holds a path
    Ring centre
    double* radius


cdef struct Partners:
    int count
    int first  # without lists, they are this particle and those after it
    const int* lists  # [slot, lane]


cdef inline double gap(Caps u, Caps v, double reach, int lane) noexcept nogil:
    """Negative if two caps come within a chord of each other."""
    reach += u.radius[lane] + v.radius[lane]
    return 4 * haversine(bead(u.centre, lane), bead(v.centre, lane)) - reach * reach


cdef inline Partners list_near(
    Group* group, const Pair* pair, const Kind* kind, int limit, const Caps* caps,
    const int* who, const int* companion,
) noexcept nogil:
    """Those of a species below `limit` that are near either of two caps, but for the movers."""
    cdef int* lists = <int*>group.near
    cdef double reach = 2 * sqrt(pair.cutoff)
    cdef double gaps[LANES]
    cdef int counts[LANES]
    cdef int far[LANES]
    cdef int most = 0, other, i
    cdef Caps theirs
    for i in range(LANES):
        counts[i] = far[i] = 0
    for other in range(kind.first, min(kind.first + kind.count, limit)):
        theirs = Caps(centre_of(group, other), radius_of(group, other))
        for i in range(LANES):
            gaps[i] = min(gap(caps[0], theirs, reach, i), gap(caps[1], theirs, reach, i))
        for i in range(LANES):
            if other != who[i] and other != companion[i]:
                lists[LANES * counts[i] + i] = other
                counts[i] += gaps[i] < 0
                far[i] = far[i] if gaps[i] < 0 else other
    for i in range(LANES):
        most = max(most, counts[i])
    for i in range(LANES):
        for other in range(counts[i], most):
            lists[LANES * other + i] = far[i]
    return Partners(most, 0, lists)


cdef inline Partners list_earlier(Group* group, int particle, int species) noexcept nogil:
    """Those of a species that come before a particle, and act on it."""
    cdef const Kind* kind = &group.model.kinds[species]
    cdef const Pair* pair = &group.model.pairs[group.model.kind_of[particle]][species]
    cdef int limit = earlier(group, particle) if pair.interacts else 0, i
    cdef int who[LANES]
    cdef Caps caps[2]
    if pair.cutoff > 1 or limit == 0:
        return Partners(max(min(limit - kind.first, kind.count), 0), kind.first, NULL)
    caps[0] = caps[1] = Caps(centre_of(group, particle), radius_of(group, particle))
    for i in range(LANES):
        who[i] = particle
    return list_near(group, pair, kind, limit, caps, who, who)


cdef inline Ring fetch_ring(
    Group* group, Partners partners, int slot, double* rings, int stride, int room
) noexcept nogil:
    """A slot's ring, from an array that has `stride` rings for each particle."""
    cdef int slices = group.model.slices, i
    cdef int which[LANES]
    if partners.lists == NULL:
        return ring_at(rings, slices, stride * (partners.first + slot))
    for i in range(LANES):
        which[i] = stride * partners.lists[LANES * slot + i]
    gather(ring_at(group.fetched, slices, room), rings, slices, which, 0, slices + 1)
    return ring_at(group.fetched, slices, room)


cdef inline Path fetch_path(
    Group* group, Partners partners, int slot, int first, int last
) noexcept nogil:
    cdef int slices = group.model.slices
    cdef Path path = Path(ring_at(group.fetched, slices, 0), ring_at(group.fetched, slices, 1))
    if partners.lists == NULL:
        return path_of(group, partners.first + slot)
    gather(path.beads, group.rings, slices, partners.lists + LANES * slot, first, last + 1)
    find_middles(group.model, path, first, last)
    return path
