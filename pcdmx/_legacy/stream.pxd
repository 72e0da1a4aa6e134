# gfortran's rand(): x <- 16807 x mod (2^31 - 1), of which it keeps the leading 22 bits of x - 1.

from libc.stdint cimport uint32_t, uint64_t

from pcdmx._native.vector_math cimport fused, nearest_integer

cdef enum:
    MULTIPLIER = 16807
    MODULUS = 2147483647


cdef inline uint32_t times(uint32_t a, uint32_t b) noexcept nogil:
    cdef uint64_t product = <uint64_t>a * b
    product = (product & MODULUS) + (product >> 31)
    return <uint32_t>((product & MODULUS) + (product >> 31))


cdef inline uint32_t skip(uint32_t state, uint64_t draws) noexcept nogil:
    cdef uint32_t factor = MULTIPLIER
    while draws:
        if draws & 1:
            state = times(state, factor)
        factor = times(factor, factor)
        draws >>= 1
    return state


cdef inline double draw(double* state) noexcept nogil:
    """Advance a state that is held in a double, where all of this is exact, and vectorises."""
    cdef double product = state[0] * <double>MULTIPLIER
    cdef double quotient = nearest_integer(fused(product, 1.0 / <double>MODULUS, -0.5))
    state[0] = fused(quotient, -<double>MODULUS, product)
    return nearest_integer(fused(state[0], 2.0 ** -9, -0.5 - 2.0 ** -10)) * 2.0 ** -22
