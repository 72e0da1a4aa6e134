# A tile is a set of paths held side by side, one in each vector lane.

from libc.math cimport M_PI, exp, sqrt
from libc.stdint cimport uint32_t, uint64_t

from pcdmx._native.geometry cimport Vector
from pcdmx._native.random_bits cimport open_uniform, random_bits
from pcdmx._native.vector_math cimport larger, vector_exp, vector_log, vector_sincos

cdef enum:
    TILE = 64
    NET_ROW = TILE + 10  # a dimension's first points, then the number of each further bit
    SPARE_DIMENSION = 65535  # the last, which no path reaches
    FOLD = 8  # partial sums in a reduction; fixed, so that the order of additions is too

cdef extern from *:
    """
    #define PCDMX_FORBIDDEN 1e280
    """
    const double FORBIDDEN "PCDMX_FORBIDDEN"  # an action that gives weight zero


cdef struct Points:
    double x[TILE]
    double y[TILE]
    double z[TILE]


cdef struct Pairs:
    double x[TILE]
    double y[TILE]


cdef struct Source:
    # A block is one Sobol net under a random digital shift of its own, so blocks are
    # independent and unbiased. Dimensions past the net's are pseudo-random.
    uint64_t key
    const uint32_t* net
    int net_dimensions


cdef struct Tally:
    # The sums of w and of w^2, in units of exp(peak) and its square.
    double peak, total, squares


cdef inline Vector lane(const Points* points, int i) noexcept nogil:
    return Vector(points.x[i], points.y[i], points.z[i])


cdef inline void set_lane(Points* points, int i, Vector value) noexcept nogil:
    points.x[i] = value.x
    points.y[i] = value.y
    points.z[i] = value.z


cdef inline uint64_t stream_position(uint64_t block, int dimension) noexcept nogil:
    return (block << 36) + (<uint64_t>dimension << 20)


cdef inline uint64_t block_bits(const Source* source, uint64_t block, int dimension) noexcept nogil:
    return random_bits(source.key, stream_position(block, dimension))


cdef inline void draw_uniforms(
    const Source* source, uint64_t block, int first_path, int dimension, double* out
) noexcept nogil:
    cdef uint64_t position = stream_position(block, dimension)
    cdef uint64_t key = source.key, shift = block_bits(source, block, dimension)
    cdef const uint32_t* net
    cdef int i
    if dimension < source.net_dimensions:
        net = source.net + dimension * NET_ROW
        for i in range(NET_ROW - TILE):
            if (first_path // TILE) >> i & 1:
                shift ^= <uint64_t>net[TILE + i] << 32
        for i in range(TILE):
            out[i] = open_uniform((<uint64_t>net[i] << 32) ^ shift)
    else:
        for i in range(TILE):
            out[i] = open_uniform(random_bits(key, position + first_path + i))


cdef inline void draw_normals(
    const Source* source, uint64_t block, int first_path, int pair, Pairs* out
) noexcept nogil:
    """Box and Muller's transform of two dimensions."""
    cdef double radius, sine, cosine
    cdef int i
    draw_uniforms(source, block, first_path, 2 * pair, out.x)
    draw_uniforms(source, block, first_path, 2 * pair + 1, out.y)
    for i in range(TILE):
        out.x[i] = sqrt(-2 * vector_log(out.x[i]))
    for i in range(TILE):
        radius = out.x[i]
        sine, cosine = vector_sincos(2 * M_PI * out.y[i])
        out.x[i] = radius * cosine
        out.y[i] = radius * sine


cdef inline double weighted_sum(const double* weight, const double* value) noexcept nogil:
    cdef double partial[FOLD]
    cdef double total = 0
    cdef int i, row
    for i in range(FOLD):
        partial[i] = 0
        for row in range(TILE // FOLD):
            partial[i] += weight[row * FOLD + i] * value[row * FOLD + i]
    for i in range(FOLD):
        total += partial[i]
    return total


cdef inline double weigh(Tally* tally, const double* action, double* weight) noexcept nogil:
    """Add exp(-action) for one tile. The running peak keeps it from underflowing.

    Leaves the weights in units of the new peak, and returns the old unit in the new.
    """
    cdef double peaks[FOLD]
    cdef double totals[FOLD]
    cdef double peak = tally.peak, shrink = 1
    cdef int i, row
    for i in range(FOLD):
        peaks[i] = peak
        for row in range(TILE // FOLD):
            peaks[i] = larger(peaks[i], -action[row * FOLD + i])
    for i in range(FOLD):
        peak = larger(peak, peaks[i])
    if peak > tally.peak:
        shrink = exp(tally.peak - peak)
        tally[0] = Tally(peak, tally.total * shrink, tally.squares * shrink * shrink)
    for i in range(TILE):
        weight[i] = vector_exp(-action[i] - peak)
    for i in range(FOLD):
        totals[i] = 0
        for row in range(TILE // FOLD):
            totals[i] += weight[row * FOLD + i]
    for i in range(FOLD):
        tally.total += totals[i]
    tally.squares += weighted_sum(weight, weight)
    return shrink


cdef inline void add_weights(Tally* tally, const double* action) noexcept nogil:
    cdef double weight[TILE]
    weigh(tally, action, weight)
