# exp(-x) for a short step, as a polynomial in the resolvent a = 1 / (1 + x / c). It comes from the
# generating function of Laguerre's polynomials:  exp(-x) = a sum_k L_k(c) (1 - a)^k.
#
# The resolvent of a banded matrix decays with distance faster than any state, so its rounding opens
# no way round a barrier.

from libc.math cimport sqrt
from libc.string cimport memset

from pcdmx._native.vectors cimport LANES, VECTORS, Vector
from pcdmx._spectral.squaring.panels cimport clear_faint

cdef extern from *:
    """
    #define PCDMX_POLE 5.7751435691
    """
    const double POLE "PCDMX_POLE"  # c: a root of L_6, which makes the first neglected term vanish

cdef enum:
    DEGREE = 5


cdef struct Factor:  # Cholesky's
    double* rows  # [node, width]: each ends on the diagonal, whose inverse is kept
    Py_ssize_t* starts  # of the rows: the first column that is not zero
    Py_ssize_t size, width


cdef inline double* row_of(Factor factor, Py_ssize_t node) noexcept nogil:
    """To be indexed by the column."""
    return factor.rows + (node + 1) * (factor.width - 1)


cdef inline void factorise(Factor factor) noexcept nogil:
    """In place, from the lower triangle of a positive matrix."""
    cdef Py_ssize_t node, column, k
    cdef double total
    cdef double* row
    for node in range(factor.size):
        row, column = row_of(factor, node), max(node - factor.width + 1, 0)
        while column < node and row[column] == 0:
            column += 1
        factor.starts[node] = column
        for column in range(factor.starts[node], node + 1):
            total = row[column]
            for k in range(max(factor.starts[node], factor.starts[column]), column):
                total -= row[k] * row_of(factor, column)[k]
            if column < node:
                row[column] = total * row_of(factor, column)[column]
            else:
                row[column] = 1 / sqrt(total)


cdef inline void solve(Factor factor, const Vector* source, Vector* out) noexcept nogil:
    """For LANES right-hand sides, as [node, lane]."""
    cdef Vector own[LANES]
    cdef Py_ssize_t node, column, i
    cdef const double* row
    for node in range(factor.size):
        row = row_of(factor, node)
        for i in range(VECTORS):
            own[i] = source[node * VECTORS + i]
        for column in range(factor.starts[node], node):
            for i in range(VECTORS):
                own[i] -= row[column] * out[column * VECTORS + i]
        for i in range(VECTORS):
            out[node * VECTORS + i] = row[node] * own[i]
        if factor.starts[node] + factor.width - 1 == node:  # once in an element is enough
            clear_faint(<double*>(out + node * VECTORS), LANES)
    for node in range(factor.size - 1, -1, -1):
        row = row_of(factor, node)
        if factor.starts[node] + factor.width - 1 == node:
            clear_faint(<double*>(out + node * VECTORS), LANES)
        for i in range(VECTORS):
            own[i] = row[node] * out[node * VECTORS + i]
            out[node * VECTORS + i] = own[i]
        for column in range(node - 1, factor.starts[node] - 1, -1):
            for i in range(VECTORS):
                out[column * VECTORS + i] -= row[column] * own[i]


cdef inline void short_step(Factor factor, double* scratch, double* kernel) noexcept nogil:
    """From the factor of 1 + x / c, by Horner's rule. `scratch` holds one panel."""
    cdef double laguerre[DEGREE + 1]
    cdef Py_ssize_t panel, k, i, count = factor.size * LANES
    cdef double* step
    laguerre[0], laguerre[1] = 1, 1 - POLE
    for k in range(1, DEGREE):
        laguerre[k + 1] = ((2 * k + 1 - POLE) * laguerre[k] - k * laguerre[k - 1]) / (k + 1)
    for panel in range(factor.size // LANES):
        step = kernel + panel * count
        memset(step, 0, count * sizeof(double))
        for k in range(DEGREE, -1, -1):
            for i in range(LANES):
                step[(panel * LANES + i) * LANES + i] += laguerre[k]
            solve(factor, <Vector*>step, <Vector*>scratch)
            for i in range(count):
                step[i] = step[i] - scratch[i] if k else scratch[i]
        clear_faint(step, count)
