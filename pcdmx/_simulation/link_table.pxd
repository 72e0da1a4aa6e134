# Reads the tables that link_table.py makes. pcdmx._physics.links defines place, sag and stretch.

from libc.math cimport copysignf, fabsf, sqrt, sqrtf
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from pcdmx._native.geometry cimport Vector, combine, dot
from pcdmx._native.vector_math cimport larger, smaller

cdef enum:
    SAG_CELLS = 64
    CELL_SIZE = 8
    MOST_LINKS = 64  # in one call


cdef struct Header:
    float widest_unit, limit, core, least_clearance, rows_a_bit, rows_a_side
    float bounded  # 1 if the correction must be kept above minus the free action
    float lighter[4]  # LinkBounds.free
    float heavier[4]
    float padding  # to a cache line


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
    double* total,
) noexcept nogil:
    """Add a table's value, given the pair's haversines at each link's ends and midpoints."""
    cdef Header header = (<const Header*>table)[0]
    cdef const float* first_cell = table + sizeof(Header) // sizeof(float)
    cdef int32_t offsets[MOST_LINKS]
    cdef float rows[MOST_LINKS]
    cdef float sags[MOST_LINKS]
    cdef float stretches[MOST_LINKS]
    cdef float cells[4 * MOST_LINKS]  # in halves, which take fewer shuffles to spread over lanes
    cdef float tails[4 * MOST_LINKS]
    cdef float units[MOST_LINKS]
    cdef const float* c
    cdef const float* e
    cdef float h, h_end, rest, rest_end, sines, cosines, inverse, x, z
    cdef float centre = SAG_CELLS // 2, last_sag = SAG_CELLS - 0.001
    cdef float quarter = 0.25, half = 0.5, one = 1, two = 2, eight = 8
    cdef float least_unit = 1e-3 * header.widest_unit, per_room = 1 / (1 - header.core)
    cdef int32_t half_bits = single_bits(half), row, sag
    cdef int i
    for i in range(count):
        # Both h and 1 - h are rounded from double precision, so both poles keep their digits.
        h, rest = <float>start[i], fabsf(<float>(1 - start[i]))
        h_end, rest_end = <float>end[i], fabsf(<float>(1 - end[i]))
        sags[i] = <float>((start[i] + end[i]) / 2 - middle[i])
        sines, cosines = sqrtf(h * h_end), sqrtf(rest * rest_end)
        stretches[i] = h * rest_end + h_end * rest - two * sines * cosines
        h, rest = h + h_end + two * sines, rest + rest_end + two * cosines
        inverse = one / (h + rest)
        h, rest = h * inverse, rest * inverse  # of q
        x = h * rest * (one + eight * h * rest) + least_unit
        units[i] = x if x < header.widest_unit else header.widest_unit
        h -= header.core
        rows[i] = copysignf(h if h < rest else rest, h - rest)
    # In the loop above, these comparisons would become branches.
    for i in range(count):
        inverse = one / units[i]
        stretches[i] = within(quarter * inverse * stretches[i], 0, 1)
        sags[i] = within(centre * inverse * sags[i] + centre, 0, last_sag)
        x = within(per_room * fabsf(rows[i]), header.least_clearance, half)
        rows[i] = copysignf(<float>(half_bits - single_bits(x)) * header.rows_a_bit, rows[i])
    for i in range(count):
        x = rows[i] + header.rows_a_side
        row, sag = <int32_t>x, <int32_t>sags[i]
        rows[i] = x - <float>row - half
        sags[i] = sags[i] - <float>sag - half
        offsets[i] = CELL_SIZE * (SAG_CELLS * row + sag)
    for i in range(count):
        memcpy(cells + 4 * i, first_cell + offsets[i], 4 * sizeof(float))
        memcpy(tails + 4 * i, first_cell + offsets[i] + 4, 4 * sizeof(float))
    for i in range(count):
        c, e, z = cells + 4 * i, tails + 4 * i, stretches[i]
        x = c[2] + c[3] * sags[i] + z * (e[0] + e[1] * rows[i] + z * (e[2] + z * e[3]))
        total[i] += c[0] + c[1] * rows[i] + within(x, -header.limit, header.limit)


cdef inline bint is_bounded(const float* table) noexcept nogil:
    return (<const Header*>table).bounded != 0


cdef inline void raise_to_bound(
    const float* table, const double* first, const double* second, int count, double* corrections
) noexcept nogil:
    """Keep corrections above minus the free action, given the haversines of both steps."""
    cdef Header header = (<const Header*>table)[0]
    cdef const float* a = header.lighter
    cdef const float* b = header.heavier
    cdef float x, y
    cdef int i
    for i in range(count):
        x, y = <float>larger(first[i], second[i]), <float>smaller(first[i], second[i])
        x *= a[0] + x * (a[1] + x * (a[2] + x * a[3]))
        y *= b[0] + y * (b[1] + y * (b[2] + y * b[3]))
        corrections[i] = larger(corrections[i], -x - y)
