# Products of a zone's small matrices, which a BLAS call would spend its time copying.
#
# Functions on the nodes are stored in panels of LANES nodes, as [panel, function, lane].
# A symmetric kernel is such a set, with one function for each node.

from libc.math cimport fabs
from libc.string cimport memset

from pcdmx._native.vectors cimport LANES, VECTORS, ZEROS, Vector

cdef enum:
    ROWS = 4  # of a tile, whose sums fill half of AVX2's registers
    CACHED_ROWS = 64  # with a thousand nodes, these fill half a megabyte


cdef inline void clear_faint(double* values, Py_ssize_t count) noexcept nogil:
    """Products of smaller entries would be denormal, and slow."""
    cdef Py_ssize_t i
    for i in range(count):
        values[i] = 0 if fabs(values[i]) < 1e-152 else values[i]


cdef inline void store_tile(const Vector* sums, double* out) noexcept nogil:
    cdef int i
    for i in range(ROWS * VECTORS):
        (<Vector*>out)[i] = sums[i]
    clear_faint(out, ROWS * LANES)


cdef inline void product_tile(
    const double* functions, Py_ssize_t stride, const Vector* kernel, Py_ssize_t panels, double* out
) noexcept nogil:
    """ROWS functions, whose panels lie `stride` apart, times one panel of a kernel."""
    cdef Vector sums[ROWS * LANES]
    cdef Py_ssize_t _panel, node, row, i
    for i in range(ROWS * VECTORS):
        sums[i] = ZEROS
    for _panel in range(panels):
        for node in range(LANES):
            for row in range(ROWS):
                for i in range(VECTORS):
                    sums[row * VECTORS + i] += functions[row * LANES + node] * kernel[i]
            kernel += VECTORS
        functions += stride
    store_tile(sums, out)


cdef struct Kernel:
    const double* values
    Py_ssize_t first, panels  # it is zero before the panel `first`, and stored from there on
    Py_ssize_t reach  # how many panels its band spans, to either side


cdef inline void apply_kernel(
    Kernel kernel, const double* functions, Py_ssize_t count, Py_ssize_t stride, double* out
) noexcept nogil:
    """To `count` functions, a multiple of ROWS, whose panels lie `stride` apart in both arrays."""
    cdef Py_ssize_t panel, tile, low, high, size = kernel.panels - kernel.first
    for panel in range(kernel.first):
        memset(out + panel * stride, 0, count * LANES * sizeof(double))
    for panel in range(size):
        low, high = max(panel - kernel.reach, 0), min(panel + kernel.reach + 1, size)
        for tile in range(count // ROWS):
            product_tile(
                functions + (kernel.first + low) * stride + tile * ROWS * LANES,
                stride,
                <const Vector*>(kernel.values + (panel * size + low) * LANES * LANES),
                high - low,
                out + (kernel.first + panel) * stride + tile * ROWS * LANES,
            )


cdef inline void square(const double* kernel, Py_ssize_t panels, double* out) noexcept nogil:
    """One triangle is summed, and the other copied."""
    cdef Py_ssize_t stride = panels * LANES * LANES, panel, other, row, lane, first = 0
    while first < panels * LANES:
        for panel in range(first // LANES, panels):
            row = first
            while row < min(first + CACHED_ROWS, (panel + 1) * LANES):
                product_tile(
                    kernel + row * LANES, stride, <const Vector*>(kernel + panel * stride), panels,
                    out + panel * stride + row * LANES,
                )
                row += ROWS
        first += CACHED_ROWS
    for panel in range(panels):
        for other in range(panel):
            for row in range(LANES):
                for lane in range(LANES):
                    out[other * stride + (panel * LANES + row) * LANES + lane] = out[
                        panel * stride + (other * LANES + lane) * LANES + row
                    ]


cdef inline void mix(
    const double* matrix, Py_ssize_t size, const double* values, Py_ssize_t count, double* out
) noexcept nogil:
    """At each node of one panel, a matrix [size, padded size] times values [size, count]."""
    cdef Vector sums[ROWS * LANES]
    cdef const Vector* factors
    cdef const Vector* tile_values
    cdef Py_ssize_t target, _source, tile, row, i
    for tile in range(count // ROWS):
        for target in range(size):
            for i in range(ROWS * VECTORS):
                sums[i] = ZEROS
            factors = <const Vector*>(matrix + target * padded(size) * LANES)
            tile_values = <const Vector*>(values + tile * ROWS * LANES)
            for _source in range(size):
                for row in range(ROWS):
                    for i in range(VECTORS):
                        sums[row * VECTORS + i] += factors[i] * tile_values[row * VECTORS + i]
                factors += VECTORS
                tile_values += count * VECTORS
            store_tile(sums, out + (target * count + tile * ROWS) * LANES)


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + ROWS - 1) // ROWS * ROWS
