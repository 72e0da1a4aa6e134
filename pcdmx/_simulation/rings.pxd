# The paths of a group of independent chains, one chain in each vector lane.
#
# Entry LANES * slice + lane of a coordinate is one bead, so a loop over a whole ring is flat.
# A ring stores one slice more than it has links: the first bead of the ring that follows it in
# its exchange cycle, which without exchange is its own.

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from pcdmx._native.geometry cimport Vector, combine, dot, haversine
from pcdmx._native.octave_table cimport cubic, locate, slope
from pcdmx._native.random_bits cimport open_uniform, random_bits

cdef enum:
    LANES = 8
    CHUNK = 64  # beads that pass through the stack at a time


cdef struct Ring:
    double* x
    double* y
    double* z


cdef struct Stream:
    uint64_t key, position


cdef inline int ring_size(int slices) noexcept nogil:
    return 3 * LANES * (slices + 1)


cdef inline Ring ring_at(double* rings, int slices, int index) noexcept nogil:
    cdef double* x = rings + <size_t>index * ring_size(slices)
    return Ring(x, x + LANES * (slices + 1), x + 2 * LANES * (slices + 1))


cdef inline Ring from_bead(Ring ring, int first) noexcept nogil:
    return Ring(ring.x + first, ring.y + first, ring.z + first)


cdef inline Vector bead(Ring ring, int at) noexcept nogil:
    return Vector(ring.x[at], ring.y[at], ring.z[at])


cdef inline void set_bead(Ring ring, int at, Vector value) noexcept nogil:
    ring.x[at] = value.x
    ring.y[at] = value.y
    ring.z[at] = value.z


cdef inline void set_slice(Ring ring, int k, Ring beads) noexcept nogil:
    """Loops vectorise best when they fill `beads` on the stack, which nothing can overlap."""
    memcpy(ring.x + LANES * k, beads.x, LANES * sizeof(double))
    memcpy(ring.y + LANES * k, beads.y, LANES * sizeof(double))
    memcpy(ring.z + LANES * k, beads.z, LANES * sizeof(double))


cdef inline void draw(Stream* stream, double* out, int count) noexcept nogil:
    """Uniform numbers in (0, 1)."""
    cdef uint64_t key = stream.key, position = stream.position
    cdef int i
    for i in range(count):
        out[i] = open_uniform(random_bits(key, position + i))
    stream.position += count


cdef inline double draw_one(Stream* stream) noexcept nogil:
    """One number for all the lanes."""
    cdef double number
    draw(stream, &number, 1)
    return number


cdef inline void copy_slices(Ring to, Ring source, int first, int last) noexcept nogil:
    cdef size_t size = LANES * (last - first) * sizeof(double)
    memcpy(to.x + LANES * first, source.x + LANES * first, size)
    memcpy(to.y + LANES * first, source.y + LANES * first, size)
    memcpy(to.z + LANES * first, source.z + LANES * first, size)


cdef inline void gather(
    Ring to, double* rings, int slices, const int* which, int first, int last
) noexcept nogil:
    """Copy some slices of another ring in each lane."""
    cdef Ring source
    cdef int i, k
    for i in range(LANES):
        source = ring_at(rings, slices, which[i])
        for k in range(first, last):
            set_bead(to, LANES * k + i, bead(source, LANES * k + i))


cdef inline void haversines(Ring u, Ring v, int count, double* out) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = haversine(bead(u, i), bead(v, i))


cdef inline void fetch_cells(
    const double* table, const double* hav, int count, double* cells, double* places
) noexcept nogil:
    """Copying each cell whole is quicker than gathering its four numbers one by one."""
    cdef int64_t offsets[CHUNK]
    cdef int i
    for i in range(count):
        offsets[i], places[i] = locate(hav[i])
    for i in range(count):
        memcpy(cells + 4 * i, table + offsets[i], 4 * sizeof(double))


cdef inline void add_look_ups(
    const double* table, const double* hav, int count, double factor, double* total
) noexcept nogil:
    """At most a chunk."""
    cdef double cells[4 * CHUNK]
    cdef double places[CHUNK]
    cdef int i
    fetch_cells(table, hav, count, cells, places)
    for i in range(count):
        total[i] += factor * cubic(cells, 4 * i, places[i])


cdef inline void slopes(
    const double* table, const double* hav, int count, double* out
) noexcept nogil:
    """A table's derivatives by the haversine; at most a chunk."""
    cdef double cells[4 * CHUNK]
    cdef double places[CHUNK]
    cdef int i
    fetch_cells(table, hav, count, cells, places)
    for i in range(count):
        out[i] = slope(cells, 4 * i, places[i], hav[i])


cdef inline void add_links(
    const double* table, Ring ring, int first, int last, double factor, double* total
) noexcept nogil:
    """Add a function of each link's length to the entry of the link's first bead."""
    cdef double hav[CHUNK]
    cdef int at = LANES * first, count
    while at < LANES * last:
        count = min(CHUNK, LANES * last - at)
        haversines(from_bead(ring, at), from_bead(ring, at + LANES), count, hav)
        add_look_ups(table, hav, count, factor, total + at)
        at += count


cdef inline void sum_slices(const double* values, int first, int last, double* out) noexcept nogil:
    cdef double total[LANES]
    cdef int i, k
    for i in range(LANES):
        total[i] = 0
    for k in range(first, last):
        for i in range(LANES):
            total[i] += values[LANES * k + i]
    for i in range(LANES):
        out[i] = total[i]


cdef inline Vector sum_beads(Ring ring, int first, int last, int lane) noexcept nogil:
    cdef Vector total = Vector(0, 0, 0)
    cdef int k
    for k in range(first, last):
        total = combine(1, total, 1, bead(ring, LANES * k + lane))
    return total


cdef inline Vector unit(Vector u) noexcept nogil:
    u.z += 1e-100  # a vector of no length still needs a direction
    return combine(1 / sqrt(dot(u, u)), u, 0, u)
