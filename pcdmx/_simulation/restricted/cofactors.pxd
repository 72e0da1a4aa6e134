# The cofactors of matrices.pxd for a proposal: anew in N^3 for a link, or in N^2 when one row or
# one column has changed.
#
# The vector c[i] is at right angles to the later end's rows before i, and to the earlier end's
# after i. So the c are the columns of a triangular factorisation, which needs no pivoting: on an
# allowed path, every mixed determinant is positive.

from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport VECTORS, ZEROS, Vector
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, cofactors_at, earlier_end, later_end, part_of, row_at
)
from pcdmx._simulation.rings cimport LANES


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


cdef inline void mix(
    Vector* out, Vector a, const Vector* u, Vector b, const Vector* v, int count
) noexcept nogil:
    cdef int j
    for j in range(count):
        out[VECTORS * j] = a * u[VECTORS * j] + b * v[VECTORS * j]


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


cdef inline void advance_inverse(const Nodes* nodes, int link) noexcept nogil:
    """Offer a link's cofactors, as Sherman and Morrison's formula takes the inverse along it."""
    cdef int n = nodes.count, part, i, j
    cdef Vector* inverse
    cdef Vector* row
    cdef Vector* own
    cdef Vector* other
    for part in range(VECTORS):
        inverse = part_of(nodes.square, part)
        for i in range(n):
            row, own = row_of(nodes, later_end(nodes, link), i, part), inverse + VECTORS * n * i
            mix(own, (ZEROS + 1) / inner(row, own, n), own, ZEROS, own, n)
            mix(offered(nodes, link, i, part), ZEROS + 1, own, ZEROS, own, n)
            for j in range(n):
                if j != i:
                    other = inverse + VECTORS * n * j
                    add_multiple(other, -inner(row, other, n), own, n)


cdef inline void change_row(const Nodes* nodes, int link, int moved) noexcept nogil:
    """Offer a link's cofactors after one particle's beads have moved at both ends.

    The earlier end's row enters the c before it, and the later end's those after it. On either
    side, `free` is at right angles to the other rows that c is, and has 1 for its product with
    the old row.
    """
    cdef int n = nodes.count, part, later, k, step, i
    cdef Vector* free
    cdef Vector* new
    cdef Vector* c
    for part in range(VECTORS):
        free = part_of(nodes.vector, part)
        for later in range(2):
            k = later_end(nodes, link) if later else earlier_end(nodes, link)
            new, c = row_of(nodes, k, moved, part), held(nodes, link, moved, part)
            mix(free, (ZEROS + 1) / c[VECTORS * (n + later)], c, ZEROS, c, n)
            for step in range(1, n - moved if later else moved + 1):
                i = moved + step if later else moved - step
                c = held(nodes, link, i, part)
                mix(
                    offered(nodes, link, i, part), inner(new, free, n), c, -inner(new, c, n), free,
                    n,
                )
                add_multiple(
                    free, -inner(row_of(nodes, k, i, part), free, n) / c[VECTORS * (n + later)], c,
                    n,
                )
    memcpy(offered(nodes, link, moved, 0), held(nodes, link, moved, 0), LANES * n * sizeof(double))


cdef inline void solve_row(
    const Nodes* nodes, int link, int later, int i, int column, int part
) noexcept nogil:
    """Add to `vector` the multiple of c[i] that makes its product with an old row the shift."""
    cdef int n = nodes.count, k = later_end(nodes, link) if later else earlier_end(nodes, link)
    cdef Vector* w = part_of(nodes.vector, part)
    cdef Vector* c = held(nodes, link, i, part)
    cdef Vector shift = part_of(nodes.shifts + LANES * (k * n + i), part)[0]
    cdef Vector old = inner(row_of(nodes, k, i, part), w, n) - shift * w[VECTORS * column]
    add_multiple(w, (shift - old) / c[VECTORS * (n + later)], c, n)


cdef inline void change_column(const Nodes* nodes, int link, int column) noexcept nogil:
    """Offer a link's cofactors after `fill_column`.

    If the old mixed matrix takes w to the column's shifts, c becomes (1 + w_j) c - c_j w.
    """
    cdef int n = nodes.count, at = VECTORS * column, part, i
    cdef Vector* w
    cdef Vector* c
    memset(nodes.vector, 0, LANES * n * sizeof(double))
    for part in range(VECTORS):
        w = part_of(nodes.vector, part)
        for i in range(n - 1, -1, -1):
            solve_row(nodes, link, 0, i, column, part)
        for i in range(n):
            c = held(nodes, link, i, part)
            mix(offered(nodes, link, i, part), w[at] + 1, c, -c[at], w, n)
            solve_row(nodes, link, 1, i, column, part)
