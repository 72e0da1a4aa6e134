# One chain's paths, copied out of their lane so that one of them can be opened.
#
# Every link keeps both of its ends, so a path may break between any two. Each slice always has one
# link for each particle, and the action is the sum over pairs of them.

from libc.math cimport sqrt

from pcdmx._native.geometry cimport Vector, combine, haversine
from pcdmx._native.vector_math cimport larger
from pcdmx._simulation.group cimport Group, Kind, Model, follower, ring_of
from pcdmx._simulation.link_table cimport midpoint
from pcdmx._simulation.rings cimport LANES, Ring, bead, from_bead, set_bead, unit

cdef enum:
    ROWS = 10  # numbers in a link
    BLOCK = 4  # links that the pair loop takes at a time; a row may be read this far past its end


cdef struct Links:  # some in a row
    Ring start, end, middle
    double* step  # the haversine


cdef struct Place:  # of a link
    int ring, slice


cdef struct Strands:
    const Model* model
    double* links  # [ring, row, slice]; one ring more holds the segment that is being priced
    Ring centres  # of caps that hold the rings, if there is a cut-off
    double* radii
    double* weights  # [ring], like the next three
    int* following
    int* previous
    int* near
    Vector* old  # the beads of a segment, like the next
    Vector* new


cdef inline size_t strands_size(const Model* model) noexcept nogil:
    cdef size_t rings = model.particles + 1
    return (ROWS * model.slices + 7) * rings + 6 * (model.slices + 1) + BLOCK


cdef inline Strands strands_in(const Model* model, double* room) noexcept nogil:
    cdef int n = model.particles
    cdef double* rest = room + <size_t>ROWS * model.slices * (n + 1) + BLOCK
    cdef int* whole = <int*>(rest + 5 * n)
    cdef Vector* beads = <Vector*>(rest + 7 * n)
    return Strands(
        model, room, Ring(rest, rest + n, rest + 2 * n), rest + 3 * n, rest + 4 * n, whole,
        whole + n, whole + 2 * n, beads, beads + model.slices + 1,
    )


cdef inline Links links_at(const Strands* s, Place at) noexcept nogil:
    cdef int m = s.model.slices
    cdef double* x = s.links + <size_t>ROWS * m * at.ring + at.slice
    return Links(
        Ring(x, x + m, x + 2 * m), Ring(x + 3 * m, x + 4 * m, x + 5 * m),
        Ring(x + 6 * m, x + 7 * m, x + 8 * m), x + 9 * m,
    )


cdef inline Place ahead(const Strands* s, Place at, int links) noexcept nogil:
    """At most a ring's length on, or back."""
    at.slice += links
    if at.slice < 0:
        return Place(s.previous[at.ring], at.slice + s.model.slices)
    if at.slice >= s.model.slices:
        return Place(s.following[at.ring], at.slice - s.model.slices)
    return at


cdef inline int first_piece(const Strands* s, Place at, int links) noexcept nogil:
    """How many links of a segment lie in its first ring."""
    return min(links, s.model.slices - at.slice)


cdef inline void set_link(Links links, int k, Vector start, Vector end) noexcept nogil:
    set_bead(links.start, k, start)
    set_bead(links.end, k, end)
    set_bead(links.middle, k, midpoint(start, end))
    links.step[k] = haversine(start, end)


cdef inline double enclose_links(Links links, int count, Vector* centre) noexcept nogil:
    """Find a cap that holds some links, and return its radius as a chord."""
    cdef Vector total = Vector(0, 0, 0)
    cdef double most = 0
    cdef int k
    for k in range(count):
        total = combine(1, total, 1, bead(links.middle, k))
    centre[0] = total = unit(total)
    for k in range(count):
        most = larger(most, haversine(total, bead(links.start, k)))
        most = larger(most, haversine(total, bead(links.end, k)))
    return 2 * sqrt(most)


cdef inline void find_cap(Strands* s, int ring) noexcept nogil:
    cdef Vector centre
    if s.model.cut:
        s.radii[ring] = enclose_links(links_at(s, Place(ring, 0)), s.model.slices, &centre)
        set_bead(s.centres, ring, centre)


cdef inline int list_rings(
    Strands* s, const Kind* kind, int own, Vector centre, double reach
) noexcept nogil:
    """Put the rings of a species that may come within a chord of a point in `s.near`."""
    cdef int count = 0, ring
    cdef double* gaps = s.weights
    for ring in range(kind.first, kind.first + kind.count if s.model.cut else 0):
        gaps[ring] = (
            4 * haversine(centre, bead(s.centres, ring))
            - (reach + s.radii[ring]) * (reach + s.radii[ring])
        )
    for ring in range(kind.first, kind.first + kind.count):
        s.near[count] = ring
        count += (ring != own) & (not s.model.cut or gaps[ring] < 0)
    return count


cdef inline void copy_out(Strands* s, const Group* group, int lane) noexcept nogil:
    cdef Links links
    cdef Ring beads
    cdef int ring, k
    for ring in range(s.model.particles):
        links, beads = links_at(s, Place(ring, 0)), from_bead(ring_of(group, ring), lane)
        for k in range(s.model.slices):
            set_link(links, k, bead(beads, LANES * k), bead(beads, LANES * (k + 1)))
        s.following[ring] = follower(group, ring, lane)
        s.previous[s.following[ring]] = ring
        find_cap(s, ring)


cdef inline void copy_back(
    const Strands* s, Group* group, const Kind* kind, int lane
) noexcept nogil:
    cdef int slices = s.model.slices, ring, k
    cdef Links links
    cdef Ring beads
    for ring in range(kind.first, kind.first + kind.count):
        links, beads = links_at(s, Place(ring, 0)), from_bead(ring_of(group, ring), lane)
        for k in range(slices):
            set_bead(beads, LANES * k, bead(links.start, k))
        set_bead(beads, LANES * slices, bead(links.end, slices - 1))
        group.following[LANES * ring + lane] = s.following[ring]


cdef inline void read(const Strands* s, Place at, int count, Vector* beads) noexcept nogil:
    cdef int k
    for k in range(count):
        beads[k] = bead(links_at(s, ahead(s, at, k)).start, 0)
    beads[count] = bead(links_at(s, ahead(s, at, count - 1)).end, 0)


cdef inline void write(Strands* s, Place at, int count, const Vector* beads) noexcept nogil:
    cdef int k
    for k in range(count):
        set_link(links_at(s, ahead(s, at, k)), 0, beads[k], beads[k + 1])
    find_cap(s, at.ring)
    if first_piece(s, at, count) < count:
        find_cap(s, s.following[at.ring])


cdef inline void exchange(Strands* s, int first, int second, int slice) noexcept nogil:
    """Two rings trade their links from a slice on, and the rings that follow them."""
    cdef double* u = links_at(s, Place(first, 0)).start.x
    cdef double* v = links_at(s, Place(second, 0)).start.x
    cdef int m = s.model.slices, row, k
    for row in range(ROWS):
        for k in range(m * row + slice, m * (row + 1)):
            u[k], v[k] = v[k], u[k]
    s.following[first], s.following[second] = s.following[second], s.following[first]
    s.previous[s.following[first]], s.previous[s.following[second]] = first, second
    find_cap(s, first)
    find_cap(s, second)
