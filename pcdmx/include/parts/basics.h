/* Failures, memory and small arithmetic. */

#if defined(__GNUC__)
#define PER_THREAD __thread
#define HOT static inline __attribute__((always_inline))
#define LIKE_PRINTF __attribute__((format(printf, 1, 2)))
#elif defined(_MSC_VER)
#define PER_THREAD __declspec(thread)
#define HOT static __forceinline
#define LIKE_PRINTF
#else
#define PER_THREAD /* C99 has no such storage, so here threads share one message */
#define HOT static inline
#define LIKE_PRINTF
#endif

#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define UNROLLED _Pragma("GCC unroll 9")
#else
#define UNROLLED
#endif

/* A fuzzer turns this off, to reach what lies behind them. */
#ifndef PCDMX_HEED_CHECKSUMS
#define PCDMX_HEED_CHECKSUMS true
#endif

#define LENGTH_OF(array) ((int)(sizeof(array) / sizeof *(array)))
#define ALLOCATE(type, count) ((type *)allocate(count, sizeof(type)))

static const double PI = 3.14159265358979323846;

static PER_THREAD char last_error[1024];

/* Keeps the reason for pcdmx_error. It returns false, which its caller hands on. */
LIKE_PRINTF static bool fail(const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(last_error, sizeof last_error, format, values);
    va_end(values);
    return false;
}

static void *allocate(size_t count, size_t size) {
    void *zeros = calloc(count + 1, size);
    if (!zeros) fail("there is not enough memory");
    return zeros;
}

static void put(double *values, size_t index, double value) {
    if (values) values[index] = value;
}

static void fill(double *values, size_t count, double value) {
    for (size_t i = 0; values && i < count; i++) values[i] = value;
}

static bool equal(const char *one, const char *other) { return strcmp(one, other) == 0; }

/* Unlike fmin and fmax, these compile to one instruction. Of a NaN they give the second value. */
HOT double smaller(double x, double y) { return x < y ? x : y; }
HOT double larger(double x, double y) { return x > y ? x : y; }
HOT double within(double x, double low, double high) { return smaller(larger(x, low), high); }
HOT double square(double x) { return x * x; }
