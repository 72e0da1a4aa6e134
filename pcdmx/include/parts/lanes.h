/* Arithmetic on four links at a time, where the processor has the lanes, and else on one.
 *
 * A link takes nine square roots, and a compiler will not vectorise a call that may set errno. So
 * on x86-64 these functions ask for AVX themselves, whatever the compiler's flags. `choose` is
 * x > y ? yes : no, and `logarithm` takes positive normal numbers.
 */

#if defined(__x86_64__) && defined(__GNUC__) && !defined(PCDMX_NO_AVX) &&                          \
    !defined(__NVCOMPILER) && !defined(__INTEL_COMPILER)
#include <immintrin.h>
enum { LANES = 4 };
typedef __m256d Lanes;
#define WITH_LANES __attribute__((target("avx")))
#define LANE(lanes, index) (lanes)[index]
#define GATHER(rows, k) _mm256_setr_pd(rows[0][k], rows[1][k], rows[2][k], rows[3][k])
#else
enum { LANES = 1 };
typedef double Lanes;
#define PCDMX_ONE_LANE
#define WITH_LANES
#define LANE(lanes, index) (&(lanes))[index]
#define GATHER(rows, k) rows[0][k]
#endif

#define WIDE HOT WITH_LANES

/* Four terms of Gregory's series for atan(x) / x, from the kth, with y = x^2. */
WIDE Lanes gregory(int k, Lanes y) {
    return (1.0 / (2 * k + 1) - 1.0 / (2 * k + 3) * y) +
           (y * y) * (1.0 / (2 * k + 5) - 1.0 / (2 * k + 7) * y);
}

#ifdef PCDMX_ONE_LANE

static bool check_processor(void) { return true; }
WIDE Lanes all(double x) { return x; }
WIDE Lanes load_lanes(const double *x) { return *x; }
WIDE Lanes root(Lanes x) { return sqrt(x); }
WIDE Lanes lesser(Lanes x, Lanes y) { return smaller(x, y); }
WIDE Lanes greater(Lanes x, Lanes y) { return larger(x, y); }
WIDE Lanes choose(Lanes x, Lanes y, Lanes yes, Lanes no) { return x > y ? yes : no; }
WIDE Lanes logarithm(Lanes x) { return log(x); }

#else

static bool check_processor(void) {
    return __builtin_cpu_supports("avx") ||
           fail("this processor has no AVX; compile pcdmx.c with -DPCDMX_NO_AVX");
}

WIDE Lanes all(double x) { return _mm256_set1_pd(x); }
WIDE Lanes load_lanes(const double *x) { return _mm256_loadu_pd(x); }
WIDE Lanes root(Lanes x) { return _mm256_sqrt_pd(x); }
WIDE Lanes lesser(Lanes x, Lanes y) { return _mm256_min_pd(x, y); }
WIDE Lanes greater(Lanes x, Lanes y) { return _mm256_max_pd(x, y); }

WIDE Lanes choose(Lanes x, Lanes y, Lanes yes, Lanes no) {
    Lanes mask = _mm256_cmp_pd(x, y, _CMP_GT_OQ);
    return _mm256_or_pd(_mm256_and_pd(mask, yes), _mm256_andnot_pd(mask, no));
}

/* With 2^n the nearest power of two, this is n ln 2 + 2 atanh(s), and |s| < 0.18. */
WIDE Lanes logarithm(Lanes x) {
    Lanes power = _mm256_and_pd(x * sqrt(2), all(INFINITY)); /* whose bits are the exponent's */
    __m256 words = _mm256_castpd_ps(power);
    __m128 upper =
        _mm_shuffle_ps(_mm256_castps256_ps128(words), _mm256_extractf128_ps(words, 1), 0xdd);
    Lanes n = _mm256_cvtepi32_pd(_mm_srli_epi32(_mm_castps_si128(upper), 20)) - 1023.0;
    Lanes s = (x - power) / (x + power), y = -s * s, y4 = (y * y) * (y * y);
    return n * log(2) + 2.0 * s * (gregory(0, y) + y4 * (gregory(4, y) + y4 * gregory(8, y)));
}

#endif

WIDE Lanes between_limits(Lanes x, double low, double high) {
    return lesser(greater(x, all(low)), all(high));
}

/* For x in [0, pi / 2], by Taylor's series. Its even and odd terms form two chains. */
WIDE Lanes sine_of(Lanes x) {
    Lanes y = x * x, even = all(1), odd = all(1);
    UNROLLED for (int k = 20; k > 0; k -= 4) {
        even = 1.0 + even * ((y * y) * (1.0 / ((k - 2) * (k - 1) * k * (k + 1))));
        odd = 1.0 + odd * ((y * y) * (1.0 / (k * (k + 1) * (k + 2) * (k + 3))));
    }
    return x * (even - odd * (y * (1.0 / 6)));
}

/* A place on a spline in each lane. */
typedef struct {
    size_t gap[LANES];
    Lanes offset; /* from the gap's first knot */
} Spots;

/* Only the first `count` lanes are searched. The others repeat the first, here and everywhere. */
WIDE void locate_lanes(Spots *spots, const Knots *knots, Lanes x, size_t count) {
    Lanes cell = between_limits((x - knots->x[0]) * knots->cells_a_unit, 0, GUIDE_CELLS - 1);
    const double *starts[LANES];
    UNROLLED for (size_t lane = 0; lane < LANES; lane++) {
        bool spare = lane > 0 && lane >= count;
        spots->gap[lane] =
            spare ? spots->gap[0] : find_gap(knots, (int)LANE(cell, lane), LANE(x, lane));
        starts[lane] = knots->x + spots->gap[lane];
    }
    spots->offset = x - GATHER(starts, 0);
}

/* A function's value, and its slope. Once inlined, a caller pays only for what it takes. */
typedef struct {
    Lanes value, slope;
} Curve;

WIDE Curve cubics_at(const double *cubic[LANES], Lanes u) {
    Lanes c0 = GATHER(cubic, 0), c1 = GATHER(cubic, 1), c2 = GATHER(cubic, 2),
          c3 = GATHER(cubic, 3);
    Curve f = {c0 + u * c1 + u * u * (c2 + u * c3), c1 + u * (2.0 * c2 + 3.0 * u * c3)};
    return f;
}
