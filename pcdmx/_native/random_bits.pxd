# SplitMix64 read as a function of its position, so no result depends on which thread drew it.

from libc.stdint cimport uint64_t

from pcdmx._native.vector_math cimport fraction_of


cdef inline uint64_t random_bits(uint64_t key, uint64_t position) noexcept nogil:
    cdef uint64_t bits = key + position * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline double open_uniform(uint64_t bits) noexcept nogil:
    """A number strictly between 0 and 1."""
    return fraction_of(bits) + 2.0 ** -53
