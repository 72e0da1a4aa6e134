# The processor's own vectors, for loops that a compiler does not vectorise well by itself.

cdef extern from *:
    """
    #if !defined __GNUC__
    #define PCDMX_WIDTH 1
    #elif defined __AVX512F__
    #define PCDMX_WIDTH 8
    #elif defined __AVX__
    #define PCDMX_WIDTH 4
    #else
    #define PCDMX_WIDTH 2
    #endif
    #define PCDMX_VECTORS (8 / PCDMX_WIDTH)
    #if PCDMX_WIDTH > 1
    typedef double pcdmx_vector
        __attribute__((vector_size(8 * PCDMX_WIDTH), aligned(8), may_alias));
    #else
    typedef double pcdmx_vector;
    #endif
    static const pcdmx_vector pcdmx_zeros = {0};
    #if PCDMX_WIDTH > 1
    #define PCDMX_BITS(v) ((__typeof__(pcdmx_zeros > pcdmx_zeros))(v))
    #define pcdmx_where(test, a, b) ((pcdmx_vector)( \\
        (PCDMX_BITS(a) & ((test) > pcdmx_zeros)) | (PCDMX_BITS(b) & ~((test) > pcdmx_zeros))))
    #else
    #define pcdmx_where(test, a, b) ((test) > 0 ? (a) : (b))
    #endif
    """
    ctypedef double Vector "pcdmx_vector"
    const Vector ZEROS "pcdmx_zeros"
    # `a` where `test` is positive, and else `b`
    Vector where "pcdmx_where"(Vector test, Vector a, Vector b) noexcept nogil
    enum:
        VECTORS "PCDMX_VECTORS"  # that hold LANES numbers. Cython cannot size an array by it

cdef enum:
    LANES = 8
