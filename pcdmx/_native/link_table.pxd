# Reads the tables that link_table.py makes. pcdmx._physics.links defines place, sag and stretch.

from libc.math cimport sqrt, sqrtf
from libc.stdint cimport int32_t

from pcdmx._native.geometry cimport Vector, combine, dot
from pcdmx._native.vector_math cimport larger

cdef enum:
    SAG_CELLS = 128
    ROW_SIZE = 4 * (SAG_CELLS + 1)
    MOST_LINKS = 64  # in one call


cdef struct Header:
    float softening, cells_a_sag, per_stretch, limit
    float first_ratio, rows_a_bit, last_row, unused


cdef union Single:
    float value
    int32_t bits


cdef inline int32_t single_bits(float value) noexcept nogil:
    cdef Single word
    word.value = value
    return word.bits


cdef inline float within(float x, float low, float high) noexcept nogil:
    x = x if x > low else low
    return x if x < high else high


cdef inline Vector midpoint(Vector start, Vector end) noexcept nogil:
    """Half way along a step. It shrinks to the centre as the step nears pi."""
    cdef Vector total = combine(1, start, 1, end)
    cdef double inverse = 1 / larger(sqrt(dot(total, total)), 0.25)
    return Vector(inverse * total.x, inverse * total.y, inverse * total.z)


cdef inline void add_corrections(
    const float* table, const double* start, const double* end, const double* middle, int count,
    double factor, double* total,
) noexcept nogil:
    """Add factor C, given the pair's haversines at each link's ends and between its midpoints."""
    cdef Header header = (<const Header*>table)[0]
    cdef const float* nodes = table + sizeof(Header) // sizeof(float)
    cdef const float* node
    cdef int32_t offsets[MOST_LINKS]
    cdef float across[MOST_LINKS]
    cdef float along[MOST_LINKS]
    cdef float stretches[MOST_LINKS]
    cdef float cubics[4 * MOST_LINKS]
    cdef float a, b, a_end, b_end, sine, cosine, gap, row, sag, low, high, x
    cdef float zero = 0, one = 1, centre = SAG_CELLS // 2, last_sag = SAG_CELLS - 0.001
    cdef int32_t first_bits = single_bits(header.first_ratio), row_index, sag_index
    cdef int i, j
    for i in range(count):
        # Both x and 1 - x are rounded from double precision, so both poles keep their digits.
        a, a_end = sqrtf(<float>start[i]), sqrtf(<float>end[i])
        b = sqrtf(within(<float>(1 - start[i]), zero, one))
        b_end = sqrtf(within(<float>(1 - end[i]), zero, one))
        sine, cosine, gap = a + a_end, b + b_end, a * b_end - a_end * b
        stretches[i] = within(gap * gap * header.per_stretch, zero, one)
        x = (sine + header.softening) / (cosine + header.softening)
        row = within(<float>(single_bits(x) - first_bits) * header.rows_a_bit, zero, header.last_row)
        sine, cosine = sine * sine, cosine * cosine
        sag = (sine * <float>(1 - middle[i]) - cosine * <float>middle[i]) / (sine + cosine)
        sag = within(sag * header.cells_a_sag + centre, zero, last_sag)
        row_index, sag_index = <int32_t>row, <int32_t>sag
        across[i], along[i] = row - <float>row_index, sag - <float>sag_index
        offsets[i] = ROW_SIZE * row_index + 4 * sag_index
    # A node is one short vector, which is quicker to blend whole than to gather number by number.
    for i in range(count):
        node = nodes + offsets[i]
        for j in range(4):
            low = node[j] + across[i] * (node[ROW_SIZE + j] - node[j])
            high = node[4 + j] + across[i] * (node[ROW_SIZE + 4 + j] - node[4 + j])
            cubics[4 * i + j] = low + along[i] * (high - low)
    for i in range(count):
        x = stretches[i]
        x = cubics[4 * i] + x * (cubics[4 * i + 1] + x * (cubics[4 * i + 2] + x * cubics[4 * i + 3]))
        total[i] += factor * within(x, -header.limit, header.limit)
