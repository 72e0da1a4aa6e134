# The matrices K[i, j] = rho_0(particle i at a slice, particle j at slice 0; time) of one species,
# with the time taken the shorter way round the ring.
#
# Along a link the particles are advanced one at a time, from the link's earlier end in that time
# to its later one. While particle i moves, the rows before it are the later end's and those after
# it the earlier end's, so the determinant is c . K[i], with c the cofactors of row i in that mixed
# matrix. Each link keeps those N vectors c. Their lengths and signs are arbitrary.

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pcdmx._native.geometry cimport haversine
from pcdmx._native.vector_math cimport smaller, vector_exp
from pcdmx._simulation.group cimport Group, Kind, Model
from pcdmx._simulation.rings cimport LANES, Ring, bead, from_bead, ring_at, ring_size

cdef enum:
    CELLS = 512  # of a kernel's table, as in kernels.py
    ALIGNMENT = 64  # bytes


cdef struct Nodes:
    int count, slices, first
    double spread
    const double* tables  # [time, cell, power]: ln K by the haversine
    const int* following
    # The lane is the last axis of each array.
    double* places  # the rings that the matrices describe, which may be a proposal
    double* kernels  # [slice, i, j]
    double* slopes  # their derivatives by the haversine
    double* cofactors  # [link, i, j]; then c . K[i] at the earlier end, and at the later one
    double* actions  # [link]
    double* offered_cofactors  # those of a proposal, like the next
    double* offered_actions
    double* references  # [j, xyz]: the beads of slice 0, side by side
    double* shifts  # [slice, i]: the change in one column
    double* square  # [i, j]: scratch, like the next
    double* vector


cdef inline size_t lay_out(Nodes* nodes, double* room) noexcept nogil:
    """Place the arrays in `room`, and return how many numbers they need."""
    cdef size_t n = nodes.count, slices = nodes.slices, used = 0, index
    cdef size_t kernels = (slices + 1) * n * n, cofactors = slices * n * (n + 2)
    cdef double** arrays[11]
    cdef size_t sizes[11]
    arrays[:] = [
        &nodes.places, &nodes.kernels, &nodes.slopes, &nodes.cofactors, &nodes.actions,
        &nodes.offered_cofactors, &nodes.offered_actions, &nodes.references, &nodes.shifts,
        &nodes.square, &nodes.vector,
    ]
    sizes[:] = [
        3 * n * (slices + 1), kernels, kernels, cofactors, slices, cofactors, slices, 3 * n,
        (slices + 1) * n, n * n, n,
    ]
    for index in range(11):
        arrays[index][0] = room + used if room != NULL else NULL
        used += LANES * sizes[index]
    return used


cdef inline size_t room_before(const Model* model, int kind) noexcept nogil:
    """A copy of every ring comes first, and then each restricted species' arrays."""
    cdef size_t used = <size_t>model.particles * ring_size(model.slices)
    cdef Nodes nodes
    cdef int other
    for other in range(kind):
        if model.kinds[other].nodes != NULL:
            nodes.count, nodes.slices = model.kinds[other].count, model.slices
            used += lay_out(&nodes, NULL)
    return used


cdef inline size_t nodal_size(const Model* model) noexcept nogil:
    return room_before(model, model.species) + ALIGNMENT if model.restricted else 0


cdef inline double* nodal_room(const Group* group) noexcept nogil:
    return <double*>((<size_t>group.nodal + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT)


cdef inline Nodes nodes_of(const Group* group, int index) noexcept nogil:
    cdef const Kind* kind = &group.model.kinds[index]
    cdef Nodes nodes
    nodes.count, nodes.slices, nodes.first = kind.count, group.model.slices, kind.first
    nodes.spread, nodes.tables = kind.spread, kind.nodes
    nodes.following = group.following + LANES * kind.first
    lay_out(&nodes, nodal_room(group) + room_before(group.model, index))
    return nodes


cdef inline bint runs_forward(const Nodes* nodes, int link) noexcept nogil:
    return 2 * link < nodes.slices


cdef inline int earlier_end(const Nodes* nodes, int link) noexcept nogil:
    return link if runs_forward(nodes, link) else link + 1


cdef inline int later_end(const Nodes* nodes, int link) noexcept nogil:
    return link + 1 if runs_forward(nodes, link) else link


cdef inline size_t row_at(const Nodes* nodes, int k, int i) noexcept nogil:
    return LANES * (<size_t>k * nodes.count + i) * nodes.count


cdef inline size_t cofactors_at(const Nodes* nodes, int link, int i) noexcept nogil:
    return LANES * (<size_t>link * nodes.count + i) * (nodes.count + 2)


cdef inline Ring place_of(const Nodes* nodes, int i) noexcept nogil:
    return ring_at(nodes.places, nodes.slices, i)


cdef inline Ring reference_of(const Nodes* nodes, int j) noexcept nogil:
    return ring_at(nodes.references, 0, j)


cdef inline void note_reference(const Nodes* nodes, int j) noexcept nogil:
    cdef Ring ring = place_of(nodes, j), reference = reference_of(nodes, j)
    memcpy(reference.x, ring.x, LANES * sizeof(double))
    memcpy(reference.y, ring.y, LANES * sizeof(double))
    memcpy(reference.z, ring.z, LANES * sizeof(double))


cdef inline void fill_entry(const Nodes* nodes, int k, int i, int j) noexcept nogil:
    """At a slice between the two ends."""
    cdef const double* table = nodes.tables + 4 * CELLS * (min(k, nodes.slices - k) - 1)
    cdef Ring here = from_bead(place_of(nodes, i), LANES * k), there = reference_of(nodes, j)
    cdef double cells[4 * LANES]
    cdef double places[LANES]
    cdef double kernels[LANES]
    cdef double slopes[LANES]
    cdef int64_t offsets[LANES]
    cdef double x, exponent
    cdef int lane, at
    for lane in range(LANES):
        x = smaller(CELLS * haversine(bead(here, lane), bead(there, lane)), CELLS - 1e-9)
        offsets[lane] = <int64_t>x
        places[lane] = x - offsets[lane]
    for lane in range(LANES):
        memcpy(cells + 4 * lane, table + 4 * offsets[lane], 4 * sizeof(double))
    for lane in range(LANES):
        x, at = places[lane], 4 * lane
        exponent = cells[at] + x * (cells[at + 1] + x * (cells[at + 2] + x * cells[at + 3]))
        kernels[lane] = vector_exp(exponent)
        slopes[lane] = (
            kernels[lane] * CELLS * (cells[at + 1] + x * (2 * cells[at + 2] + 3 * x * cells[at + 3]))
        )
    memcpy(nodes.kernels + row_at(nodes, k, i) + LANES * j, kernels, sizeof(kernels))
    memcpy(nodes.slopes + row_at(nodes, k, i) + LANES * j, slopes, sizeof(slopes))


cdef inline void fill_row(const Nodes* nodes, int k, int i) noexcept nogil:
    """At time zero, the matrix is that of the identity or of the permutation."""
    cdef size_t row = row_at(nodes, k, i)
    cdef int j, lane, own
    for j in range(nodes.count):
        if 0 < k < nodes.slices:
            fill_entry(nodes, k, i, j)
            continue
        for lane in range(LANES):
            own = nodes.following[LANES * i + lane] - nodes.first if k else i
            nodes.kernels[row + LANES * j + lane] = j == own
            nodes.slopes[row + LANES * j + lane] = 0


cdef inline void fill_slices(const Nodes* nodes, int first, int last) noexcept nogil:
    """`last` is included."""
    cdef int k, i
    for k in range(first, last + 1):
        for i in range(nodes.count):
            fill_row(nodes, k, i)


cdef inline void fill_column(const Nodes* nodes, int j) noexcept nogil:
    """After a bead of slice 0 has moved. The changes go to `shifts`."""
    cdef double* shift
    cdef double* kernel
    cdef int k, i, lane
    note_reference(nodes, j)
    for k in range(1, nodes.slices):
        for i in range(nodes.count):
            shift = nodes.shifts + LANES * (k * nodes.count + i)
            kernel = nodes.kernels + row_at(nodes, k, i) + LANES * j
            memcpy(shift, kernel, LANES * sizeof(double))
            fill_entry(nodes, k, i, j)
            for lane in range(LANES):
                shift[lane] = kernel[lane] - shift[lane]
