# The cofactors of matrices.pxd for a proposal: anew in N^3 for a link, or in N^2 when one row or
# one column has changed.
#
# The vector c[i] is at right angles to the later end's rows before i, and to the earlier end's
# after i. So the c are the columns of a triangular factorisation, which needs no pivoting: on an
# allowed path, every mixed determinant is positive.

from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport VECTORS, ZEROS, Vector, where
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, cofactors_at, earlier_end, later_end, part_of, row_at
)
from pcdmx._simulation.rings cimport LANES

cdef enum:
    PANEL = 4  # rows that are applied in one pass; the registers hold the sums for two columns


cdef inline Vector inner(const Vector* u, const Vector* v, int count) noexcept nogil:
    cdef Vector even = ZEROS, odd = ZEROS
    cdef int pair, j
    for pair in range(count // 2):
        j = 2 * VECTORS * pair
        even += u[j] * v[j]
        odd += u[j + VECTORS] * v[j + VECTORS]
    if count % 2:
        even += u[VECTORS * (count - 1)] * v[VECTORS * (count - 1)]
    return even + odd


cdef inline void scale(Vector* out, Vector a, const Vector* u, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        out[VECTORS * j] = a * u[VECTORS * j]


cdef inline void add_multiple(Vector* out, Vector a, const Vector* u, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        out[VECTORS * j] += a * u[VECTORS * j]


cdef inline Vector* row_of(const Nodes* nodes, int k, int i, int part) noexcept nogil:
    return part_of(nodes.kernels + row_at(nodes, k, i), part)


cdef inline Vector* held(const Nodes* nodes, int link, int i, int part) noexcept nogil:
    return part_of(nodes.cofactors + cofactors_at(nodes, link, i), part)


cdef inline Vector* offered(const Nodes* nodes, int link, int i, int part) noexcept nogil:
    return part_of(nodes.offered_cofactors + cofactors_at(nodes, link, i), part)


cdef inline void start_inverse(const Nodes* nodes, int k) noexcept nogil:
    """A permutation's matrix has its rows for the columns of its inverse."""
    memcpy(
        nodes.square, nodes.kernels + row_at(nodes, k, 0),
        LANES * nodes.count * nodes.count * sizeof(double),
    )


cdef inline void project_out(
    Vector* u, Vector* v, const Vector** rows, const Vector** columns, int count
) noexcept nogil:
    """Put two vectors, which may be one, at right angles to a panel's rows, by its columns."""
    cdef Vector along_u[PANEL]
    cdef Vector along_v[PANEL]
    cdef Vector x, y
    cdef int a, j
    for a in range(PANEL):
        along_u[a] = along_v[a] = ZEROS
    for j in range(count):
        for a in range(PANEL):
            along_u[a] += rows[a][VECTORS * j] * u[VECTORS * j]
            along_v[a] += rows[a][VECTORS * j] * v[VECTORS * j]
    for j in range(count):
        x, y = u[VECTORS * j], v[VECTORS * j]
        for a in range(PANEL):
            x -= along_u[a] * columns[a][VECTORS * j]
            y -= along_v[a] * columns[a][VECTORS * j]
        u[VECTORS * j], v[VECTORS * j] = x, y


cdef inline void advance_panel(const Nodes* nodes, int link, int first, int part) noexcept nogil:
    """Advance a few particles: first their own columns of the inverse, and then all the others."""
    cdef int n = nodes.count, size = min(<int>PANEL, n - first), a, b, pair, i, j
    cdef Vector* inverse = part_of(nodes.square, part)
    cdef const Vector* rows[PANEL]
    cdef Vector* columns[PANEL]
    for a in range(PANEL):
        rows[a] = columns[a] = part_of(nodes.vector, part)  # which is zero
    for a in range(size):
        rows[a] = row_of(nodes, later_end(nodes, link), first + a, part)
        columns[a] = inverse + VECTORS * n * (first + a)
    for a in range(size):
        scale(columns[a], (ZEROS + 1) / inner(rows[a], columns[a], n), columns[a], n)
        scale(offered(nodes, link, first + a, part), ZEROS + 1, columns[a], n)
        for b in range(size):
            if b != a:
                add_multiple(columns[b], -inner(rows[a], columns[b], n), columns[a], n)
    for pair in range((n - size + 1) // 2):
        i, j = 2 * pair, min(2 * pair + 1, n - size - 1)
        i, j = i + size * (i >= first), j + size * (j >= first)
        project_out(
            inverse + VECTORS * n * i, inverse + VECTORS * n * j, rows, <const Vector**>columns, n
        )


cdef inline void advance_inverse(const Nodes* nodes, int link) noexcept nogil:
    """Offer a link's cofactors, as Sherman and Morrison's formula takes the inverse along it."""
    cdef int part, panel
    memset(nodes.vector, 0, LANES * nodes.count * sizeof(double))
    for part in range(VECTORS):
        for panel in range((nodes.count + PANEL - 1) // PANEL):
            advance_panel(nodes, link, PANEL * panel, part)


cdef inline void gather_lanes(
    double* out, const double* rows, int width, const int* who, int count
) noexcept nogil:
    """The start of another row in each lane."""
    cdef int j, lane
    for lane in range(LANES):
        for j in range(count):
            out[LANES * j + lane] = rows[LANES * (width * who[lane] + j) + lane]


cdef inline void pass_row(
    const Nodes* nodes, int link, int later, int first, int last, const double* moved, int part
) noexcept nogil:
    """The earlier end's row enters the c before it, and the later end's those after it.

    `free` stays at right angles to the other rows that c is, and has 1 for its product with the
    old row. Lanes whose particle is not yet passed are left as they are.
    """
    cdef int n = nodes.count, k = later_end(nodes, link) if later else earlier_end(nodes, link)
    cdef int sense = 2 * later - 1, step, i, j
    cdef Vector* new = part_of(nodes.vector, part)
    cdef Vector* free = part_of(nodes.square, part)
    cdef Vector* c
    cdef Vector* out
    cdef Vector passed, along, turn, ratio, own
    scale(free, (ZEROS + 1) / free[VECTORS * (n + later)], free, n)
    ratio = inner(new, free, n)
    for step in range(n - 1 - first if later else last):
        i = first + 1 + step if later else last - 1 - step
        c, out = held(nodes, link, i, part), offered(nodes, link, i, part)
        passed = (ZEROS + <double>i - part_of(moved, part)[0]) * <double>sense
        along = inner(new, c, n)
        turn = inner(row_of(nodes, k, i, part), free, n) / c[VECTORS * (n + later)]
        turn = where(passed, turn, ZEROS)
        for j in range(n):
            own = c[VECTORS * j]
            out[VECTORS * j] = where(
                passed, ratio * own - along * free[VECTORS * j], out[VECTORS * j]
            )
            free[VECTORS * j] -= turn * own
        ratio -= turn * along


cdef inline void change_row(const Nodes* nodes, int link, const int* movers) noexcept nogil:
    """Offer a link's cofactors after a particle's beads have moved, which may be another in each
    lane."""
    cdef int n = nodes.count, first = n, last = 0, lane, part, later, k
    cdef const double* cofactors = nodes.cofactors + cofactors_at(nodes, link, 0)
    cdef int who[LANES]
    cdef double moved[LANES]
    for lane in range(LANES):
        moved[lane] = who[lane] = movers[lane] - nodes.first
        first, last = min(first, who[lane]), max(last, who[lane])
    memcpy(
        offered(nodes, link, first, 0), held(nodes, link, first, 0),
        LANES * (n + 2) * (last + 1 - first) * sizeof(double),
    )
    for later in range(2):
        k = later_end(nodes, link) if later else earlier_end(nodes, link)
        gather_lanes(nodes.vector, nodes.kernels + row_at(nodes, k, 0), n, who, n)
        gather_lanes(nodes.square, cofactors, n + 2, who, n + 2)
        for part in range(VECTORS):
            pass_row(nodes, link, later, first, last, moved, part)


cdef inline void add_determinants(const Nodes* nodes, int link) noexcept nogil:
    """Complete a link's offered cofactors, without pricing it."""
    cdef int n = nodes.count, part, i
    cdef Vector* c
    for part in range(VECTORS):
        for i in range(n):
            c = offered(nodes, link, i, part)
            c[VECTORS * n] = inner(row_of(nodes, earlier_end(nodes, link), i, part), c, n)
            c[VECTORS * (n + 1)] = inner(row_of(nodes, later_end(nodes, link), i, part), c, n)


cdef inline Vector solve_row(
    const Nodes* nodes, int link, int later, int i, const Vector* c, int column, int part
) noexcept nogil:
    """The multiple of c[i] that makes the product of `vector` with an old row the shift."""
    cdef int n = nodes.count, k = later_end(nodes, link) if later else earlier_end(nodes, link)
    cdef Vector* w = part_of(nodes.vector, part)
    cdef Vector shift = part_of(nodes.shifts + LANES * (k * n + i), part)[0]
    cdef Vector old = inner(row_of(nodes, k, i, part), w, n) - shift * w[VECTORS * column]
    return (shift - old) / c[VECTORS * (n + later)]


cdef inline void change_column(
    const Nodes* nodes, int link, int column, const double* cofactors
) noexcept nogil:
    """Offer a link's cofactors after `fill_column`, from the held or the offered ones.

    If the old mixed matrix takes w to the column's shifts, c becomes (1 + w_j) c - c_j w.
    """
    cdef int n = nodes.count, at = VECTORS * column, part, i, j
    cdef Vector* w
    cdef Vector* c
    cdef Vector* out
    cdef Vector turn, kept, lost, own
    memset(nodes.vector, 0, LANES * n * sizeof(double))
    for part in range(VECTORS):
        w = part_of(nodes.vector, part)
        for i in range(n - 1, -1, -1):
            c = part_of(cofactors + cofactors_at(nodes, link, i), part)
            add_multiple(w, solve_row(nodes, link, 0, i, c, column, part), c, n)
        for i in range(n):
            c = part_of(cofactors + cofactors_at(nodes, link, i), part)
            out, turn = offered(nodes, link, i, part), solve_row(nodes, link, 1, i, c, column, part)
            kept, lost = w[at] + 1, c[at]
            for j in range(n):
                own = c[VECTORS * j]
                out[VECTORS * j] = kept * own - lost * w[VECTORS * j]
                w[VECTORS * j] += turn * own
