/* Vectors and angles, for four links at a time where the processor has the lanes.
 *
 * A link takes nine square roots, and a compiler will not vectorise a call that may set errno. So
 * on x86-64 these functions ask for AVX themselves, whatever the compiler's flags. With or without
 * it the arithmetic is the same, and so are the bits.
 */

#if defined(__x86_64__) && defined(__GNUC__) && !defined(PCDMX_NO_AVX) &&                          \
    !defined(__NVCOMPILER) && !defined(__INTEL_COMPILER)
#include <immintrin.h>
enum { LANES = 4 };
typedef __m256d Lanes;
#define WITH_LANES __attribute__((target("avx")))
#define WIDE HOT WITH_LANES
#define LANE(lanes, index) (lanes)[index]
#define GATHER(rows, k) _mm256_setr_pd(rows[0][k], rows[1][k], rows[2][k], rows[3][k])
WIDE Lanes all(double x) { return _mm256_set1_pd(x); }
WIDE Lanes load_lanes(const double *x) { return _mm256_loadu_pd(x); }
WIDE Lanes root(Lanes x) { return _mm256_sqrt_pd(x); }
WIDE Lanes lesser(Lanes x, Lanes y) { return _mm256_min_pd(x, y); }
WIDE Lanes greater(Lanes x, Lanes y) { return _mm256_max_pd(x, y); }
WIDE Lanes exceeds(Lanes x, Lanes y) {
    return _mm256_and_pd(_mm256_cmp_pd(x, y, _CMP_GT_OQ), all(1));
}
static bool check_processor(void) {
    return __builtin_cpu_supports("avx") ||
           fail("this processor has no AVX; compile pcdmx.c with -DPCDMX_NO_AVX");
}
#else
enum { LANES = 1 };
typedef double Lanes;
#define WITH_LANES
#define WIDE HOT
#define LANE(lanes, index) (&(lanes))[index]
#define GATHER(rows, k) rows[0][k]
WIDE Lanes all(double x) { return x; }
WIDE Lanes load_lanes(const double *x) { return *x; }
WIDE Lanes root(Lanes x) { return sqrt(x); }
WIDE Lanes lesser(Lanes x, Lanes y) { return smaller(x, y); }
WIDE Lanes greater(Lanes x, Lanes y) { return larger(x, y); }
WIDE Lanes exceeds(Lanes x, Lanes y) { return x > y; }
static bool check_processor(void) { return true; }
#endif

typedef struct {
    Lanes x, y, z;
} Vector;

/* One point from each of `count` rows, which lie `stride` apart. Spare lanes repeat the first. */
WIDE Vector load_point(const double *xyz, size_t stride, size_t count) {
    const double *rows[LANES];
    for (size_t lane = 0; lane < LANES; lane++)
        rows[lane] = xyz + (lane < count ? lane * stride : 0);
    Vector v = {GATHER(rows, 0), GATHER(rows, 1), GATHER(rows, 2)};
    return v;
}

WIDE void store_point(Vector v, double *xyz, size_t stride, size_t count) {
    for (size_t lane = 0; lane < LANES && lane < count; lane++) {
        double *row = xyz + lane * stride;
        row[0] = LANE(v.x, lane), row[1] = LANE(v.y, lane), row[2] = LANE(v.z, lane);
    }
}

WIDE Vector add(Vector u, Vector v) {
    Vector sum = {u.x + v.x, u.y + v.y, u.z + v.z};
    return sum;
}

WIDE Vector subtract(Vector u, Vector v) {
    Vector difference = {u.x - v.x, u.y - v.y, u.z - v.z};
    return difference;
}

WIDE Vector times(Lanes factor, Vector v) {
    Vector product = {factor * v.x, factor * v.y, factor * v.z};
    return product;
}

WIDE Lanes dot(Vector u, Vector v) { return u.x * v.x + u.y * v.y + u.z * v.z; }
WIDE Lanes norm_squared(Vector v) { return dot(v, v); }

/* An angle in [0, pi], by the sine and cosine of its half, which keep their digits at both poles.
 */
typedef struct {
    Lanes sine, cosine;
} HalfAngle;

WIDE HalfAngle between(Vector u, Vector v) {
    HalfAngle half = {0.5 * root(norm_squared(subtract(u, v))),
                      0.5 * root(norm_squared(add(u, v)))};
    return half;
}

/* Four terms of Gregory's series for atan(x) / x, from the kth, with y = x^2. */
WIDE Lanes gregory(int k, Lanes y) {
    return (1.0 / (2 * k + 1) - 1.0 / (2 * k + 3) * y) +
           (y * y) * (1.0 / (2 * k + 5) - 1.0 / (2 * k + 7) * y);
}

/* A quarter of the angle from the nearer pole has a tangent under 0.42, so 20 terms give every
 * digit. */
WIDE Lanes angle_of(HalfAngle half) {
    Lanes x = lesser(half.sine, half.cosine) / (1.0 + greater(half.sine, half.cosine));
    Lanes y = x * x, y4 = (y * y) * (y * y);
    Lanes tail = gregory(8, y) + y4 * (gregory(12, y) + y4 * gregory(16, y));
    Lanes from_pole = 4.0 * x * (gregory(0, y) + y4 * (gregory(4, y) + y4 * tail));
    Lanes angle = from_pole - PI * exceeds(half.sine, half.cosine);
    return greater(-angle, angle);
}

/* The angle of one step, given as [start, end][xyz]. */
WITH_LANES static double step_angle(const double *step) {
    Lanes angle = angle_of(between(load_point(step, 0, 1), load_point(step + 3, 0, 1)));
    return LANE(angle, 0);
}
