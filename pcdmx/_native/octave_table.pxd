# Reads the tables that octave_table.py makes; the layout is described there.

from libc.math cimport copysign
from libc.stdint cimport int64_t, uint64_t

from pcdmx._native.vector_math cimport fraction_of, from_bits, larger, smaller, to_bits

cdef enum:
    OCTAVES = 90
    CELL_BITS = 5
    CELLS_A_SIDE = OCTAVES << CELL_BITS
    FIRST_CELL = (1022 - OCTAVES) << CELL_BITS


cdef inline uint64_t nearer_bits(double x) noexcept nogil:
    """min(x, 1 - x), kept within the table."""
    return to_bits(larger(smaller(smaller(x, 1 - x), 0.5 - 2.0 ** -54), 2.0 ** -(OCTAVES + 1)))


cdef inline (int64_t, double) locate(double x) noexcept nogil:
    """The offset of the cell that holds x, and the place of x in it."""
    cdef uint64_t bits = nearer_bits(x)
    cdef int64_t cell = <int64_t>(bits >> (52 - CELL_BITS)) - FIRST_CELL
    cdef int64_t side = <int64_t>(to_bits(0.5 - x) >> 63)
    return 4 * (cell + (-side & CELLS_A_SIDE)), fraction_of(bits << (12 + CELL_BITS))


cdef inline double cubic(const double* table, int64_t at, double place) noexcept nogil:
    return table[at] + place * (table[at + 1] + place * (table[at + 2] + place * table[at + 3]))


cdef inline double look_up(const double* table, double x) noexcept nogil:
    cdef int64_t at
    cdef double place
    at, place = locate(x)
    return cubic(table, at, place)


cdef inline double slope(const double* table, int64_t at, double place, double x) noexcept nogil:
    """The derivative of `cubic` with respect to x."""
    cdef double per_cell = from_bits((2 * 1023 + CELL_BITS - (nearer_bits(x) >> 52)) << 52)
    return copysign(per_cell, 0.5 - x) * (
        table[at + 1] + place * (2 * table[at + 2] + 3 * place * table[at + 3])
    )
