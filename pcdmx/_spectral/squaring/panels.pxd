# Products of kernels that skip the tiles too faint to matter, as in the sparse approximate matrix
# multiply of Challacombe and Bock. Under a steep wall, or after a short time, that is most of them.
#
# Functions on the nodes are stored in panels of LANES nodes, as [panel, function, lane].
# A symmetric kernel is such a set, with one function for each node.

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport LANES, VECTORS, ZEROS, Vector

cdef enum:
    ROWS = 4  # of a tile, whose sums fill half of AVX2's registers
    CACHED_ROWS = 64  # with a thousand nodes, these fill half a megabyte
    CACHED_TILES = 16
    MOST_PANELS = 256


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


cdef inline double size_of(const double* values, Py_ssize_t rows) noexcept nogil:
    """A bound on the entries of a tile."""
    cdef double sums[LANES]
    cdef Py_ssize_t row, lane
    memset(sums, 0, sizeof(sums))
    for row in range(rows):
        for lane in range(LANES):
            sums[lane] += fabs(values[row * LANES + lane])
    for lane in range(1, LANES):
        sums[0] += sums[lane]
    return sums[0]


cdef struct Kernel:
    const double* values
    double* sizes  # [panel, panel]
    Py_ssize_t panels


cdef inline Kernel measured(const double* values, Py_ssize_t panels, double* sizes) noexcept nogil:
    cdef Py_ssize_t panel, other
    for panel in range(panels):
        for other in range(panel + 1):
            sizes[panel * panels + other] = sizes[other * panels + panel] = size_of(
                values + (panel * panels + other) * LANES * LANES, LANES
            )
    return Kernel(values, sizes, panels)


cdef inline (Py_ssize_t, Py_ssize_t) above(
    const double* first, const double* second, Py_ssize_t panels, double floor
) noexcept nogil:
    """The range of panels outside which no product of sizes passes `floor`."""
    cdef Py_ssize_t low = 0, high = panels
    while low < high and first[low] * second[low] <= floor:
        low += 1
    while low < high and first[high - 1] * second[high - 1] <= floor:
        high -= 1
    return low, high


cdef inline void apply_kernel(
    Kernel kernel,
    const double* functions,
    Py_ssize_t count,
    Py_ssize_t stride,
    double floor,
    double* out,
) noexcept nogil:
    """To `count` functions, a multiple of ROWS, whose panels lie `stride` apart in both arrays.

    Terms under `floor` may be left out.
    """
    cdef double sizes[CACHED_TILES][MOST_PANELS]
    cdef Py_ssize_t panels = kernel.panels, panel, tile, tiles, low, high
    while count > 0:
        tiles = min(count, CACHED_ROWS) // ROWS
        for panel in range(panels):
            for tile in range(tiles):
                sizes[tile][panel] = size_of(functions + panel * stride + tile * ROWS * LANES, ROWS)
        for panel in range(panels):
            for tile in range(tiles):
                low, high = above(kernel.sizes + panel * panels, sizes[tile], panels, floor)
                product_tile(
                    functions + low * stride + tile * ROWS * LANES,
                    stride,
                    <const Vector*>(kernel.values + (panel * panels + low) * LANES * LANES),
                    high - low,
                    out + panel * stride + tile * ROWS * LANES,
                )
        functions += CACHED_ROWS * LANES
        out += CACHED_ROWS * LANES
        count -= CACHED_ROWS


cdef inline void find_weakest(Kernel kernel, double* weakest) noexcept nogil:
    """[panel, node]: the smallest entry that a node has with any node of a panel."""
    cdef Py_ssize_t panels = kernel.panels, panel, other, row, lane
    cdef const double* tile = kernel.values
    cdef double least[LANES]
    for other in range(panels):
        for panel in range(panels):
            for lane in range(LANES):
                least[lane] = fabs(tile[lane])
            for row in range(1, LANES):
                for lane in range(LANES):
                    least[lane] = min(least[lane], fabs(tile[row * LANES + lane]))
            memcpy(weakest + (panel * panels + other) * LANES, least, sizeof(least))
            tile += LANES * LANES


cdef inline double dot(const double* first, const double* second, Py_ssize_t panels) noexcept nogil:
    cdef Vector sums[LANES]
    cdef const Vector* x = <const Vector*>first
    cdef const Vector* y = <const Vector*>second
    cdef Py_ssize_t panel, i
    for i in range(VECTORS):
        sums[i] = ZEROS
    for panel in range(panels):
        for i in range(VECTORS):
            sums[i] += x[panel * VECTORS + i] * y[panel * VECTORS + i]
    return size_of(<double*>sums, 1)


cdef inline void square(Kernel kernel, double* weakest, double* out) noexcept nogil:
    """One triangle is summed, without the terms that each entry of a tile would round away.

    `weakest` is room for [panel, node].
    """
    cdef Py_ssize_t panels = kernel.panels, size = panels * LANES, stride = size * LANES
    cdef Py_ssize_t panel, other, row, lane, low, high, first = 0
    cdef double least
    find_weakest(kernel, weakest)
    while first < panels:
        for panel in range(first, panels):
            for other in range(first, min(first + CACHED_ROWS // LANES, panel + 1)):
                least = dot(weakest + panel * size, weakest + other * size, panels)
                low, high = above(
                    kernel.sizes + panel * panels, kernel.sizes + other * panels, panels,
                    1e-15 * least,
                )
                for row in range(other * LANES // ROWS, (other + 1) * LANES // ROWS):
                    product_tile(
                        kernel.values + low * stride + row * ROWS * LANES,
                        stride,
                        <const Vector*>(kernel.values + panel * stride + low * LANES * LANES),
                        high - low,
                        out + panel * stride + row * ROWS * LANES,
                    )
        first += CACHED_ROWS // LANES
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
