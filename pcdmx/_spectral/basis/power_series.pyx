"""The product of truncated power series, for many points at once."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from pcdmx._native.vectors cimport LANES, VECTORS, Vector


cdef void load(const double[:, :] series, Py_ssize_t first, double[:, ::1] out) noexcept nogil:
    cdef Py_ssize_t term, lane
    for term in range(min(series.shape[0], out.shape[0])):
        for lane in range(min(LANES, series.shape[1] - first)):
            out[term, lane] = series[term, first + lane]


cdef inline bint is_zero(const double* lanes) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        if lanes[lane] != 0:
            return False
    return True


def multiply(
    const double[:, :] a,
    const double[:, :] b,
    const int64_t[::1] keys,
    const int64_t[::1] places,
    const int64_t[::1] partners,
):
    """Of two series [monomial, point]. Missing monomials are zero, and zeros in `a` cost nothing.

    Monomials multiply by adding their `keys`, and `places` gives the row of a key. Each row of `a`
    meets the first `partners` rows of `b`.
    """
    cdef Py_ssize_t count = partners.shape[0], points = a.shape[1], batch, first, i, j, row, lane
    result = np.empty((count, points))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] left = np.zeros((count, LANES)), right = np.zeros((count, LANES))
    cdef double[:, ::1] total = np.empty((count, LANES))
    cdef Vector factor[LANES]
    cdef Vector* terms = <Vector*>&right[0, 0]
    cdef Vector* sums = <Vector*>&total[0, 0]
    cdef const int64_t* place
    with nogil:
        for batch in range((points + LANES - 1) // LANES):
            first = batch * LANES
            load(a, first, left)
            load(b, first, right)
            memset(&total[0, 0], 0, count * LANES * sizeof(double))
            for i in range(min(count, a.shape[0])):
                if is_zero(&left[i, 0]):
                    continue
                for lane in range(VECTORS):
                    factor[lane] = (<Vector*>&left[i, 0])[lane]
                place = &places[keys[i]]
                for j in range(min(partners[i], b.shape[0])):
                    row = place[keys[j]]
                    for lane in range(VECTORS):
                        sums[row * VECTORS + lane] += factor[lane] * terms[j * VECTORS + lane]
            for i in range(count):
                for lane in range(min(LANES, points - first)):
                    out[i, first + lane] = total[i, lane]
    return result
