# The Coriolis coupling's share of a step: exp(-W tau) at each node, as [panel, K, padded K', lane].

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport LANES
from pcdmx._spectral.squaring.panels cimport mix, padded


cdef inline void add_term(
    const double* spin, const double* factor, Py_ssize_t size, double* coupling
) noexcept nogil:
    """A matrix [size, size] times a function on one panel."""
    cdef Py_ssize_t row, column, lane
    for row in range(size):
        for column in range(size):
            if spin[row * size + column] != 0:
                for lane in range(LANES):
                    coupling[(row * padded(size) + column) * LANES + lane] += (
                        spin[row * size + column] * factor[lane]
                    )


cdef inline double largest_row(const double* matrix, Py_ssize_t size) noexcept nogil:
    cdef double sums[LANES]
    cdef double largest = 0
    cdef Py_ssize_t row, column, lane
    for row in range(size):
        memset(sums, 0, sizeof(sums))
        for column in range(size):
            for lane in range(LANES):
                sums[lane] += fabs(matrix[(row * padded(size) + column) * LANES + lane])
        for lane in range(LANES):
            largest = max(largest, sums[lane])
    return largest


cdef inline void exponential(
    const double* matrix, Py_ssize_t size, double time, double* scratch, double* out
) noexcept nogil:
    """exp(-time matrix) on one panel, by Taylor's series and squaring."""
    cdef Py_ssize_t count = size * padded(size) * LANES, i, row, squarings = 0, degree = 0
    cdef Py_ssize_t _squaring
    cdef double norm = time * largest_row(matrix, size), term
    while norm > 0.25 and squarings < 60:
        norm, time, squarings = norm / 2, time / 2, squarings + 1
    term = norm
    while (term > 1e-13 or degree == 0) and degree < 13:
        degree += 1
        term *= norm / (degree + 1)
    memcpy(scratch, matrix, count * sizeof(double))
    while degree:
        for i in range(count):
            out[i] = -time / degree * scratch[i]
        for row in range(size):
            for i in range(LANES):
                out[row * (padded(size) + 1) * LANES + i] += 1
        degree -= 1
        if degree:
            mix(matrix, size, out, padded(size), scratch)
    for _squaring in range(squarings):
        mix(out, size, out, padded(size), scratch)
        memcpy(out, scratch, count * sizeof(double))
