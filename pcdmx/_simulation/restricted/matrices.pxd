# The matrices K[i, j] = rho_0(particle i at a slice, particle j at slice 0; time) of one species,
# with the time taken the shorter way round the ring.
#
# Along a link the particles are advanced one at a time, from the link's earlier end in that time
# to its later one. While particle i moves, the rows before it are the later end's and those after
# it the earlier end's, so the determinant is c . K[i], with c the cofactors of row i in that mixed
# matrix. Each link keeps those N vectors c. Their lengths and signs are arbitrary.

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from pcdmx._native.octave_table cimport cubic
from pcdmx._native.vector_math cimport smaller, vector_exp
from pcdmx._native.vectors cimport VECTORS, Vector
from pcdmx._simulation.group cimport Group, Kind, Model
from pcdmx._simulation.rings cimport LANES, Ring, bead, from_bead, ring_at, ring_size, set_bead

cdef enum:
    CELLS = 512  # of a kernel's table, as in kernels.py
    MOST_FERMIONS = 128  # as in limits.py
    MOST_IN_ROW = MOST_FERMIONS * LANES
    ALIGNMENT = 64  # bytes
    ARRAYS = 14  # of `Nodes`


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
    double* inverses  # [slice, i, j]: column i of the inverse, in the second half; for cycle.pxd
    double* offered_inverses
    double* ends  # [j, xyz]: scratch, like the rest
    double* square  # as large as a link's cofactors
    double* vector


cdef inline size_t lay_out(Nodes* nodes, double* room) noexcept nogil:
    """Place the arrays in `room`, and return how many numbers they need."""
    cdef size_t n = nodes.count, slices = nodes.slices, used = 0, index
    cdef size_t kernels = (slices + 1) * n * n, cofactors = slices * n * (n + 2)
    cdef size_t inverses = slices // 2 * n * n
    cdef double** arrays[<int>ARRAYS]
    cdef size_t sizes[<int>ARRAYS]
    arrays[:] = [
        &nodes.places, &nodes.kernels, &nodes.slopes, &nodes.cofactors, &nodes.actions,
        &nodes.offered_cofactors, &nodes.offered_actions, &nodes.references, &nodes.shifts,
        &nodes.inverses, &nodes.offered_inverses, &nodes.ends, &nodes.square, &nodes.vector,
    ]
    sizes[:] = [
        3 * n * (slices + 1), kernels, kernels, cofactors, slices, cofactors, slices, 3 * n,
        (slices + 1) * n, inverses, inverses, 3 * n, n * (n + 2), n,
    ]
    for index in range(ARRAYS):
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


cdef inline Vector* part_of(const double* values, int part) noexcept nogil:
    """As many of the lanes as the processor's vectors hold."""
    return <Vector*>values + part


cdef inline int half_way(const Nodes* nodes) noexcept nogil:
    """Time runs forward along the links before this slice, and backward along the rest."""
    return (nodes.slices + 1) // 2


cdef inline int earlier_end(const Nodes* nodes, int link) noexcept nogil:
    return link + (link >= half_way(nodes))


cdef inline int later_end(const Nodes* nodes, int link) noexcept nogil:
    return link + (link < half_way(nodes))


cdef inline size_t row_at(const Nodes* nodes, int k, int i) noexcept nogil:
    return LANES * (<size_t>k * nodes.count + i) * nodes.count


cdef inline size_t cofactors_at(const Nodes* nodes, int link, int i) noexcept nogil:
    return LANES * (<size_t>link * nodes.count + i) * (nodes.count + 2)


cdef inline size_t inverse_at(const Nodes* nodes, int k) noexcept nogil:
    return row_at(nodes, nodes.slices - 1 - k, 0)


cdef inline Ring place_of(const Nodes* nodes, int i) noexcept nogil:
    return ring_at(nodes.places, nodes.slices, i)


cdef inline Ring reference_of(const Nodes* nodes, int j) noexcept nogil:
    return ring_at(nodes.references, 0, j)


cdef inline void note_reference(const Nodes* nodes, int j) noexcept nogil:
    cdef Ring ring = place_of(nodes, j), reference = reference_of(nodes, j)
    memcpy(reference.x, ring.x, LANES * sizeof(double))
    memcpy(reference.y, ring.y, LANES * sizeof(double))
    memcpy(reference.z, ring.z, LANES * sizeof(double))


cdef inline void look_up_kernels(
    const Nodes* nodes, int k, const double* hav, int count, double* kernels, double* slopes
) noexcept nogil:
    """At a slice between the two ends."""
    cdef const double* table = nodes.tables + 4 * CELLS * (min(k, nodes.slices - k) - 1)
    cdef double cells[4 * MOST_IN_ROW]
    cdef double places[MOST_IN_ROW]
    cdef double logarithms[MOST_IN_ROW]
    cdef int offsets[MOST_IN_ROW]
    cdef double x
    cdef int i
    for i in range(count):
        x = smaller(CELLS * hav[i], CELLS - 1e-9)
        offsets[i] = <int>x
        places[i] = x - offsets[i]
    for i in range(count):
        memcpy(cells + 4 * i, table + 4 * offsets[i], 4 * sizeof(double))
    for i in range(count):
        x = places[i]
        logarithms[i] = cubic(cells, 4 * <int64_t>i, x)
        places[i] = cubic_slope(cells + 4 * <int64_t>i, x)
    for i in range(count):
        kernels[i] = vector_exp(logarithms[i])
    for i in range(count):
        slopes[i] = CELLS * kernels[i] * places[i]


cdef inline double cubic_slope(const double* cell, double x) noexcept nogil:
    return cell[1] + x * (2 * cell[2] + 3 * x * cell[3])


cdef inline void row_from(
    const Nodes* nodes, int k, Ring here, double* kernels, double* slopes
) noexcept nogil:
    cdef double hav[MOST_IN_ROW]
    cdef int j
    for j in range(nodes.count):
        distances(here, reference_of(nodes, j), hav + LANES * j)
    look_up_kernels(nodes, k, hav, LANES * nodes.count, kernels, slopes)


cdef inline void distances(Ring u, Ring v, double* out) noexcept nogil:
    """The haversines of one bead in each lane."""
    cdef Vector x, y, z
    cdef int part
    for part in range(VECTORS):
        x = part_of(u.x, part)[0] - part_of(v.x, part)[0]
        y = part_of(u.y, part)[0] - part_of(v.y, part)[0]
        z = part_of(u.z, part)[0] - part_of(v.z, part)[0]
        part_of(out, part)[0] = 0.25 * (x * x + y * y + z * z)


cdef inline void fill_row(const Nodes* nodes, int k, int i) noexcept nogil:
    cdef size_t row = row_at(nodes, k, i)
    row_from(
        nodes, k, from_bead(place_of(nodes, i), LANES * k), nodes.kernels + row, nodes.slopes + row
    )


cdef inline void fill_lanes(const Nodes* nodes, const int* who, int first, int last) noexcept nogil:
    """The rows of another particle in each lane, at the slices between two."""
    cdef double xyz[3 * LANES]
    cdef double kernels[MOST_IN_ROW]
    cdef double slopes[MOST_IN_ROW]
    cdef Ring here = ring_at(xyz, 0, 0)
    cdef size_t row
    cdef int k, lane, j
    for k in range(first + 1, last):
        for lane in range(LANES):
            set_bead(here, lane, bead(place_of(nodes, who[lane] - nodes.first), LANES * k + lane))
        row_from(nodes, k, here, kernels, slopes)
        for lane in range(LANES):
            row = row_at(nodes, k, who[lane] - nodes.first) + lane
            for j in range(nodes.count):
                nodes.kernels[row + LANES * j] = kernels[LANES * j + lane]
                nodes.slopes[row + LANES * j] = slopes[LANES * j + lane]


cdef inline void fill_end(const Nodes* nodes, int k) noexcept nogil:
    """At time zero, the matrix is that of the identity or of the permutation."""
    cdef size_t size = LANES * nodes.count * nodes.count * sizeof(double)
    cdef int i, lane, own
    memset(nodes.kernels + row_at(nodes, k, 0), 0, size)
    memset(nodes.slopes + row_at(nodes, k, 0), 0, size)
    for i in range(nodes.count):
        for lane in range(LANES):
            own = nodes.following[LANES * i + lane] - nodes.first if k else i
            nodes.kernels[row_at(nodes, k, i) + LANES * own + lane] = 1


cdef inline void fill_all(const Nodes* nodes) noexcept nogil:
    cdef int k, i
    for i in range(nodes.count):
        note_reference(nodes, i)
    fill_end(nodes, 0)
    fill_end(nodes, nodes.slices)
    for k in range(1, nodes.slices):
        for i in range(nodes.count):
            fill_row(nodes, k, i)


cdef inline void fill_column(const Nodes* nodes, int j) noexcept nogil:
    """After `note_reference`. The changes go to `shifts`."""
    cdef double hav[MOST_IN_ROW]
    cdef double kernels[MOST_IN_ROW]
    cdef double slopes[MOST_IN_ROW]
    cdef Vector* kernel
    cdef size_t at
    cdef int n = nodes.count, k, i, part
    memset(nodes.shifts, 0, LANES * n * (nodes.slices + 1) * sizeof(double))
    for k in range(1, nodes.slices):
        for i in range(n):
            distances(
                from_bead(place_of(nodes, i), LANES * k), reference_of(nodes, j), hav + LANES * i
            )
        look_up_kernels(nodes, k, hav, LANES * n, kernels, slopes)
        for i in range(n):
            at = row_at(nodes, k, i) + LANES * j
            for part in range(VECTORS):
                kernel = part_of(nodes.kernels + at, part)
                part_of(nodes.shifts + LANES * (k * n + i), part)[0] = (
                    part_of(kernels + LANES * i, part)[0] - kernel[0]
                )
            memcpy(nodes.kernels + at, kernels + LANES * i, LANES * sizeof(double))
            memcpy(nodes.slopes + at, slopes + LANES * i, LANES * sizeof(double))
