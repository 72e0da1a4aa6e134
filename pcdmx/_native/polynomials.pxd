# Written by tools/fit_polynomials.py. Even and odd powers form two independent Horner chains.

cdef extern from *:
    """
    #include <math.h>
    /* Clang does not define FP_FAST_FMA. */
    #if defined(FP_FAST_FMA) || defined(__FMA__) || defined(__ARM_FEATURE_FMA)
    #define pcdmx_fused(a, b, c) fma(a, b, c)
    #else
    #define pcdmx_fused(a, b, c) ((a) * (b) + (c))
    #endif
    """
    double fused "pcdmx_fused"(double a, double b, double c) noexcept nogil


cdef inline double exp_polynomial(double x) noexcept nogil:
    # exp(x), for x in [-0.35, 0.35], to 4e-18
    cdef double square = x * x
    cdef double even = 2.763413820537965e-07
    even = fused(even, square, 2.4801481392218248e-05)
    even = fused(even, square, 0.0013888888956173813)
    even = fused(even, square, 0.041666666666473465)
    even = fused(even, square, 0.500000000000002)
    even = fused(even, square, 1.0)
    cdef double odd = 2.511118996532136e-08
    odd = fused(odd, square, 2.755723777338061e-06)
    odd = fused(odd, square, 0.0001984126989301463)
    odd = fused(odd, square, 0.008333333333318475)
    odd = fused(odd, square, 0.16666666666666682)
    odd = fused(odd, square, 1.0)
    return fused(odd, x, even)


cdef inline double log_polynomial(double x) noexcept nogil:
    # 2 atanh(s) / s at x = s^2, for x in [0, 0.03], to 3e-18
    cdef double square = x * x
    cdef double even = 0.15309623332687436
    even = fused(even, square, 0.22222195024062893)
    even = fused(even, square, 0.399999999992168)
    even = fused(even, square, 2.0)
    cdef double odd = 0.14839800924503657
    odd = fused(odd, square, 0.18183741186653402)
    odd = fused(odd, square, 0.2857142877984772)
    odd = fused(odd, square, 0.6666666666666778)
    return fused(odd, x, even)


cdef inline double sin_polynomial(double x) noexcept nogil:
    # sin(s) / s at x = s^2, for x in [0, 2.47], to 2e-19
    cdef double square = x * x
    cdef double even = 2.7214817251607094e-15
    even = fused(even, square, 1.6058940555305825e-10)
    even = fused(even, square, 2.7557319211162627e-06)
    even = fused(even, square, 0.008333333333333186)
    even = fused(even, square, 1.0)
    cdef double odd = -7.643017927428915e-13
    odd = fused(odd, square, -2.505210688429999e-08)
    odd = fused(odd, square, -0.00019841269841208288)
    odd = fused(odd, square, -0.16666666666666666)
    return fused(odd, x, even)


cdef inline double cos_polynomial(double x) noexcept nogil:
    # cos(s) at x = s^2, for x in [0, 2.47], to 4e-18
    cdef double square = x * x
    cdef double even = 4.6088004666010683e-14
    even = fused(even, square, 2.0876561227873657e-09)
    even = fused(even, square, 2.4801587277288068e-05)
    even = fused(even, square, 0.04166666666666386)
    even = fused(even, square, 1.0)
    cdef double odd = -1.1462885556900137e-11
    odd = fused(odd, square, -2.755731637915197e-07)
    odd = fused(odd, square, -0.001388888888877226)
    odd = fused(odd, square, -0.4999999999999997)
    return fused(odd, x, even)


cdef inline double asin_polynomial(double x) noexcept nogil:
    # asin(s) / s at x = s^2, for x in [0, 0.5], to 6e-15
    cdef double square = x * x
    cdef double even = -1.3176509482678196
    even = fused(even, square, -1.5600342262502613)
    even = fused(even, square, -0.34939268545353525)
    even = fused(even, square, -0.009982357841429122)
    even = fused(even, square, 0.0170082049638628)
    even = fused(even, square, 0.030380744182298736)
    even = fused(even, square, 0.07499999948308628)
    even = fused(even, square, 0.999999999999997)
    cdef double odd = 0.4506961623648313
    odd = fused(odd, square, 1.8513181107321275)
    odd = fused(odd, square, 0.8998613648486284)
    odd = fused(odd, square, 0.11291573948991551)
    odd = fused(odd, square, 0.017202259139663847)
    odd = fused(odd, square, 0.02239732936987961)
    odd = fused(odd, square, 0.044642891587955105)
    odd = fused(odd, square, 0.16666666666972135)
    return fused(odd, x, even)
