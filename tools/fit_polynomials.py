"""Fit the kernels' polynomials: python tools/fit_polynomials.py > pcdmx/_native/polynomials.pxd"""

import mpmath as mp

mp.mp.dps = 50

HEADER = '''\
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
    double fused "pcdmx_fused"(double a, double b, double c) noexcept nogil'''

# name: (what it approximates, the function, its interval, the number of coefficients)
FITS = {
    "exp": ("exp(x)", mp.exp, (-0.35, 0.35), 12),
    "log": ("2 atanh(s) / s at x = s^2", lambda x: 2 * mp.hyp2f1(0.5, 1, 1.5, x), (0, 0.03), 8),
    "sin": ("sin(s) / s at x = s^2", lambda x: mp.sinc(mp.sqrt(x)), (0, 2.47), 9),
    "cos": ("cos(s) at x = s^2", lambda x: mp.cos(mp.sqrt(x)), (0, 2.47), 9),
    "asin": ("asin(s) / s at x = s^2", lambda x: mp.hyp2f1(0.5, 0.5, 1.5, x), (0, 0.5), 16),
}


def main() -> None:
    print(HEADER)
    for name, (meaning, function, interval, count) in FITS.items():
        descending, error = mp.chebyfit(function, interval, count, error=True, asc=False)
        coefficients = [float(value) for value in reversed(descending)]
        print(f"\n\ncdef inline double {name}_polynomial(double x) noexcept nogil:")
        print(f"    # {meaning}, for x in {list(interval)}, to {float(error):.0e}")
        print("    cdef double square = x * x")
        for chain, terms in (("even", coefficients[0::2]), ("odd", coefficients[1::2])):
            print(f"    cdef double {chain} = {terms[-1]!r}")
            for term in reversed(terms[:-1]):
                print(f"    {chain} = fused({chain}, square, {term!r})")
        print("    return fused(odd, x, even)")


if __name__ == "__main__":
    main()
