"""The tails of states, by Gauss's elimination along the finite elements. Each lane has an energy.

An element's unknowns are ordered as the inner functions of each K, the hats at its near edge, and
those at its far edge. A K meets only its neighbours, so each row of the factors L D L^T is stored
from its first entry on, as a skyline. Nothing here checks the sizes of the arrays.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport LANES, VECTORS, ZEROS, Vector


cdef struct Skyline:
    Py_ssize_t size, inner  # values of K, and functions inside an element
    Py_ssize_t eliminated, rows  # the far hats are the rows between these
    const int64_t* starts  # the first column of each row
    const int64_t* offsets  # where its column 0 would be


cdef inline double* entry(Skyline* s, double* matrix, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return matrix + (s.offsets[max(i, j)] + min(i, j)) * LANES


cdef inline Py_ssize_t index_of(Skyline* s, Py_ssize_t k, Py_ssize_t function) noexcept nogil:
    return k * s.inner + function if function < s.inner else function * s.size + k


cdef inline void subtract_dot(
    const double* first, const double* second, Py_ssize_t count, double* out
) noexcept nogil:
    """Two sums, so that a product need not wait for the one before."""
    cdef const Vector* x = <const Vector*>first
    cdef const Vector* y = <const Vector*>second
    cdef Vector sums[2 * LANES]
    cdef Py_ssize_t _pair, i
    for i in range(2 * VECTORS):
        sums[i] = ZEROS
    for _pair in range(count // 2):
        for i in range(2 * VECTORS):
            sums[i] += x[i] * y[i]
        x, y = x + 2 * VECTORS, y + 2 * VECTORS
    for i in range(VECTORS):
        if count % 2:
            sums[i] += x[i] * y[i]
        (<Vector*>out)[i] -= sums[i] + sums[VECTORS + i]


cdef void assemble(
    Skyline* s, const double* blocks, const double* overlap, const double* energies, double* matrix
) noexcept nogil:
    """H - E, from `blocks` [K, with itself or with K - 1, function, function]."""
    cdef Py_ssize_t n = s.inner + 2, k, i, j, lane, row
    cdef double* out
    memset(matrix, 0, (s.offsets[s.rows - 1] + s.rows) * LANES * sizeof(double))
    for k in range(s.size):
        for i in range(n):
            row = index_of(s, k, i)
            for j in range(i + 1):
                out = entry(s, matrix, row, index_of(s, k, j))
                for lane in range(LANES):
                    out[lane] = blocks[i * n + j] - energies[lane] * overlap[i * n + j]
            for j in range(n if k else 0):
                out = entry(s, matrix, row, index_of(s, k - 1, j))
                for lane in range(LANES):
                    out[lane] = blocks[(n + i) * n + j]
        blocks += 2 * n * n


cdef void factorise(Skyline* s, double* matrix, double* unscaled) noexcept nogil:
    """In place, with 1 / D on the diagonal. The far hats are left with their Schur complement."""
    cdef Py_ssize_t row, column, first, lane, i
    cdef double* own
    cdef double* other
    for row in range(s.rows):
        own = matrix + s.offsets[row] * LANES
        for column in range(s.starts[row], row + 1):
            other, first = matrix + s.offsets[column] * LANES, max(s.starts[row], s.starts[column])
            subtract_dot(
                unscaled + first * LANES, other + first * LANES, min(column, s.eliminated) - first,
                own + column * LANES,
            )
            if column < min(row, s.eliminated):
                memcpy(unscaled + column * LANES, own + column * LANES, LANES * sizeof(double))
                for i in range(column * VECTORS, (column + 1) * VECTORS):
                    (<Vector*>own)[i] *= (<Vector*>other)[i]
        for lane in range(LANES if row < s.eliminated else 0):
            own[row * LANES + lane] = 1 / own[row * LANES + lane]


cdef void substitute(Skyline* s, const double* matrix, Vector* values) noexcept nogil:
    """Every unknown, from the far hats."""
    cdef Py_ssize_t row, column, i
    cdef const Vector* own
    cdef const Vector* known
    memset(values, 0, s.eliminated * LANES * sizeof(double))
    for row in range(s.rows - 1, 0, -1):
        own, known = <const Vector*>(matrix + s.offsets[row] * LANES), values + row * VECTORS
        for column in range(s.starts[row], min(row, s.eliminated)):
            for i in range(VECTORS):
                values[column * VECTORS + i] -= own[column * VECTORS + i] * known[i]


def mend(
    const double[:, :, :, :, ::1] blocks,
    const double[:, :, ::1] overlaps,
    const double[::1] energies,
    const int64_t[::1] lengths,
    double[:, :, :, :] states,
):
    """Replace the first `lengths` elements of `states` [set, K, finite element, energy], in place.

    `blocks` are [element, K, with itself or with K - 1, function, function], and `overlaps`
    [element, function, function]. The last two functions are the near hat and the far one.
    """
    cdef Py_ssize_t size = states.shape[1], order = overlaps.shape[1] - 1, count = energies.shape[0]
    cdef Py_ssize_t batch, first, used, longest, element, k, j, lane, place, turn, own
    before = np.maximum(np.arange(size) - 1, 0) * (order - 1)
    cdef int64_t[::1] starts = np.concatenate([before.repeat(order - 1), before, before])
    widths = np.arange(len(starts)) + 1 - starts
    cdef int64_t[::1] offsets = np.cumsum(widths) - widths - starts
    cdef Skyline s = Skyline(size, order - 1, size * order, len(starts), &starts[0], &offsets[0])
    cdef double[:, ::1] factors = np.empty((np.max(lengths), widths.sum() * LANES))
    cdef double[:, ::1] values = np.empty((s.rows, LANES))
    cdef double own_energies[LANES]
    cdef double* near
    cdef double* far
    with nogil:
        for batch in range((count + LANES - 1) // LANES):
            first, longest = batch * LANES, 0
            used = min(count - first, LANES)
            for lane in range(LANES):
                own_energies[lane] = energies[first + min(lane, used - 1)]
                longest = max(longest, lengths[first + min(lane, used - 1)])
            for element in range(longest):
                assemble(
                    &s, &blocks[element, 0, 0, 0, 0], &overlaps[element, 0, 0], own_energies,
                    &factors[element, 0],
                )
                for k in range(size if element else 0):
                    place = s.eliminated - size
                    near = entry(&s, &factors[element, 0], place + k, place)
                    far = entry(&s, &factors[element - 1, 0], s.eliminated + k, s.eliminated)
                    for j in range((k + 1) * LANES):
                        near[j] += far[j]
                factorise(&s, &factors[element, 0], &values[0, 0])
            for turn in range(longest * states.shape[0]):
                element, own = longest - 1 - turn // states.shape[0], turn % states.shape[0]
                for k in range(size):
                    for lane in range(LANES):
                        values[s.eliminated + k, lane] = states[
                            own, k, order * (element + 1), first + min(lane, used - 1)
                        ]
                substitute(&s, &factors[element, 0], <Vector*>&values[0, 0])
                for k in range(size):
                    for j in range(order):
                        place = index_of(&s, k, (j + order - 1) % order)
                        for lane in range(used):
                            if element < lengths[first + lane]:
                                states[own, k, order * element + j, first + lane] = values[
                                    place, lane
                                ]
