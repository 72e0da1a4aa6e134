# Elementary functions without branches or calls, so that loops over them vectorise.

from libc.math cimport M_LN2, M_PI, sqrt
from libc.stdint cimport uint64_t

from pcdmx._native.polynomials cimport (
    asin_polynomial, cos_polynomial, exp_polynomial, fused, log_polynomial, sin_polynomial
)

cdef extern from *:
    """
    #define PCDMX_ROUNDER 6755399441055744.0
    #define PCDMX_BITS_OF_ONE 0x3FF0000000000000ULL
    """
    # Adding 1.5 * 2^52 rounds to an integer, and leaves that integer in the low bits.
    const double ROUNDER "PCDMX_ROUNDER"
    const uint64_t BITS_OF_ONE "PCDMX_BITS_OF_ONE"


cdef union Word:
    double value
    uint64_t bits


cdef inline uint64_t to_bits(double value) noexcept nogil:
    cdef Word word
    word.value = value
    return word.bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef Word word
    word.bits = bits
    return word.value


cdef inline double fraction_of(uint64_t bits) noexcept nogil:
    """The leading 52 bits as a number in [0, 1)."""
    return from_bits(BITS_OF_ONE | (bits >> 12)) - 1


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double nearest_integer(double x) noexcept nogil:
    return (x + ROUNDER) - ROUNDER


cdef inline double vector_exp(double x) noexcept nogil:
    """exp(x) for x < 709, and zero below -700."""
    cdef double shifted = fused(x, 1 / M_LN2, ROUNDER)
    cdef double power = shifted - ROUNDER
    # ln 2 in two parts, the first with few enough digits to be multiplied exactly.
    cdef double rest = fused(power, -0.6931471803691238, x)
    rest = fused(power, -1.9082149292705877e-10, rest)
    cdef double value = exp_polynomial(rest) * from_bits(BITS_OF_ONE + (to_bits(shifted) << 52))
    return value if x > -700 else 0


cdef inline double vector_log(double x) noexcept nogil:
    """ln(x) for normal x > 0."""
    cdef uint64_t exponent = (to_bits(x) + BITS_OF_ONE - to_bits(sqrt(0.5))) >> 52
    cdef double mantissa = from_bits(to_bits(x) + BITS_OF_ONE - (exponent << 52))
    cdef double power = from_bits(to_bits(ROUNDER) + exponent) - (ROUNDER + 1023)
    cdef double s = (mantissa - 1) / (mantissa + 1)
    return fused(power, M_LN2, s * log_polynomial(s * s))


cdef inline (double, double) vector_sincos(double x) noexcept nogil:
    """sin(x) and cos(x), for x of a few turns."""
    cdef double shifted = fused(x, 1 / M_PI, ROUNDER)
    cdef double half_turns = shifted - ROUNDER
    cdef double rest = fused(half_turns, -1.2246467991473532e-16, fused(half_turns, -M_PI, x))
    cdef uint64_t sign = to_bits(shifted) << 63
    return (
        from_bits(to_bits(rest * sin_polynomial(rest * rest)) ^ sign),
        from_bits(to_bits(cos_polynomial(rest * rest)) ^ sign),
    )


cdef inline double half_angle(double haversine) noexcept nogil:
    """theta / 2 from sin^2(theta / 2) in [0, 1], to a relative 1e-13."""
    cdef double nearer = smaller(haversine, 1 - haversine)
    cdef double angle = sqrt(nearer) * asin_polynomial(nearer)
    return angle if haversine < 0.5 else M_PI / 2 - angle
