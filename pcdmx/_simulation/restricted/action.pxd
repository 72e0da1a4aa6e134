# The nodal action: minus the logarithm of the chance that a link's free bridge meets no node.
#
# While one particle moves (see matrices.pxd), the determinant is P - Q: the free kernels from the
# reference points whose cofactors are positive, less those from the others. With x the distance
# to the node at either end, the chance is 1 - exp(-x x' / (lambda tau)), by the method of images.
# Here x = phi / |grad phi|, with phi = ln(P / Q), which for two points in a plane is exact. From
# time zero the chance is 1 - Q / P, exactly.
#
# Among many points phi is a wave, which flattens away from its nodes, and so that x is too long.
# So 1 / x^2 gains a share of the Fermi wave number's square, N - 1. A ninth cancels the mean of the
# leading error, in tau^(3/2), as benchmarks/nodal_bending.py finds. It does not alter the limit.
#
# One distance for the whole species, det / |grad det|, would shrink as 1 / sqrt(N) however far
# the nodes are. A distance for each particle leaves an error that does not grow with N.

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from pcdmx._native.geometry cimport Vector as Point, combine, cross, dot
from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log
from pcdmx._native.vectors cimport VECTORS, ZEROS, Vector
from pcdmx._simulation.restricted.cofactors cimport advance_inverse, start_inverse
from pcdmx._simulation.restricted.matrices cimport (
    Nodes, cofactors_at, earlier_end, fill_all, later_end, part_of, place_of, row_at
)
from pcdmx._simulation.rings cimport LANES, Ring, bead, from_bead, ring_at, ring_size

cdef enum:
    CROSSING = 10000  # its action; being finite, it lets a chain that starts across a node return

cdef extern from *:
    """
    #if PCDMX_WIDTH > 1
    #define PCDMX_BITS(v) ((__typeof__(pcdmx_zeros > pcdmx_zeros))(v))
    #define pcdmx_where(test, a, b) ((pcdmx_vector)( \\
        (PCDMX_BITS(a) & ((test) > pcdmx_zeros)) | (PCDMX_BITS(b) & ~((test) > pcdmx_zeros))))
    #else
    #define pcdmx_where(test, a, b) ((test) > 0 ? (a) : (b))
    #endif
    """
    # `a` where `test` is positive, and else `b`
    Vector where "pcdmx_where"(Vector test, Vector a, Vector b) noexcept nogil


cdef struct Sums:  # for each lane
    double p[LANES]
    double q[LANES]
    double p_slope[3 * LANES]  # the reference points, weighted by the terms' slopes
    double q_slope[3 * LANES]


cdef inline void add_up(const Nodes* nodes, const double* c, size_t row, Sums* sums) noexcept nogil:
    cdef Vector p, q, px, py, pz, qx, qy, qz, x, y, z, own, plus, minus
    cdef const Vector* kernels
    cdef const Vector* slopes
    cdef const Vector* point
    cdef int part, j
    for part in range(VECTORS):
        p = q = px = py = pz = qx = qy = qz = ZEROS
        kernels, slopes = part_of(nodes.kernels + row, part), part_of(nodes.slopes + row, part)
        for j in range(nodes.count):
            own = part_of(c, part)[VECTORS * j]
            point = part_of(nodes.references + 3 * LANES * j, part)
            x, y, z = point[0], point[VECTORS], point[2 * VECTORS]
            plus = where(own, own, ZEROS)
            minus = plus - own
            p += plus * kernels[VECTORS * j]
            q += minus * kernels[VECTORS * j]
            plus, minus = plus * slopes[VECTORS * j], minus * slopes[VECTORS * j]
            px, py, pz = px + plus * x, py + plus * y, pz + plus * z
            qx, qy, qz = qx + minus * x, qy + minus * y, qz + minus * z
        part_of(sums.p, part)[0], part_of(sums.q, part)[0] = p, q
        store_point(part_of(sums.p_slope, part), px, py, pz)
        store_point(part_of(sums.q_slope, part), qx, qy, qz)


cdef inline void store_point(Vector* out, Vector x, Vector y, Vector z) noexcept nogil:
    out[0], out[VECTORS], out[2 * VECTORS] = x, y, z


cdef struct End:  # of a link, for one particle in each lane
    double determinant[LANES]
    double phi[LANES]
    double steepness[LANES]  # (phi / x)^2


cdef inline void survey_end(
    const Nodes* nodes, const double* c, int k, int i, End* end
) noexcept nogil:
    cdef Ring here = from_bead(place_of(nodes, i), LANES * k)
    cdef Sums sums
    cdef Ring p_slope = ring_at(sums.p_slope, 0, 0), q_slope = ring_at(sums.q_slope, 0, 0)
    cdef double bending = (nodes.count - 1) / 9.0, p, q, least
    cdef Point across
    cdef int lane
    add_up(nodes, c, row_at(nodes, k, i), &sums)
    for lane in range(LANES):
        least = 1e-100 * (sums.p[lane] + sums.q[lane])  # with no term of one sign, there is no node
        p, q = 1 / (sums.p[lane] + least), 1 / (sums.q[lane] + least)
        across = cross(bead(here, lane), combine(p, bead(p_slope, lane), -q, bead(q_slope, lane)))
        end.determinant[lane] = sums.p[lane] - sums.q[lane]
        end.phi[lane] = vector_log(q * (sums.p[lane] + least))
        end.steepness[lane] = dot(across, across) / 4 + bending * end.phi[lane] * end.phi[lane]


cdef inline void price_link(const Nodes* nodes, int link) noexcept nogil:
    """Complete a link's offered cofactors, and offer its action."""
    cdef int n = nodes.count, early = earlier_end(nodes, link), i, lane
    cdef double chance[LANES]
    cdef double crossings[LANES]
    cdef double exponents[LANES]
    cdef double* c
    cdef double own
    cdef bint allowed
    cdef End start, end
    for lane in range(LANES):
        chance[lane], crossings[lane] = 1, 0
    for i in range(n):
        c = nodes.offered_cofactors + cofactors_at(nodes, link, i)
        survey_end(nodes, c, early, i, &start)
        survey_end(nodes, c, later_end(nodes, link), i, &end)
        memcpy(c + LANES * n, start.determinant, sizeof(start.determinant))
        memcpy(c + LANES * (n + 1), end.determinant, sizeof(end.determinant))
        if early % nodes.slices == 0:
            for lane in range(LANES):
                exponents[lane] = fabs(end.phi[lane])
        else:
            for lane in range(LANES):
                exponents[lane] = fabs(start.phi[lane] * end.phi[lane]) / (
                    nodes.spread * sqrt(start.steepness[lane] * end.steepness[lane])
                )
        for lane in range(LANES):
            own = 1 - vector_exp(-smaller(exponents[lane], 50))
            # A singular matrix gives NaN, which is not allowed either.
            allowed = (end.determinant[lane] / start.determinant[lane] > 0) & (own > 0)
            chance[lane] *= own if allowed else 1
            crossings[lane] += 0 if allowed else 1
    for lane in range(LANES):
        nodes.offered_actions[LANES * link + lane] = (
            CROSSING * crossings[lane] - vector_log(larger(chance[lane], 1e-300))
        )


cdef inline void offer_from_start(const Nodes* nodes, int links) noexcept nogil:
    """Offer the first links anew; at most those that run forward."""
    cdef int link
    start_inverse(nodes, 0)
    for link in range(links):
        advance_inverse(nodes, link)
        price_link(nodes, link)


cdef inline void offer_from_end(const Nodes* nodes, int links) noexcept nogil:
    cdef int link
    start_inverse(nodes, nodes.slices)
    for link in range(nodes.slices - 1, nodes.slices - 1 - links, -1):
        advance_inverse(nodes, link)
        price_link(nodes, link)


cdef inline void place_all(const Nodes* nodes, const double* rings) noexcept nogil:
    """Take the species' rings from those of all particles."""
    cdef size_t size = ring_size(nodes.slices)
    memcpy(nodes.places, rings + nodes.first * size, nodes.count * size * sizeof(double))


cdef inline void offer_all(const Nodes* nodes) noexcept nogil:
    fill_all(nodes)
    offer_from_start(nodes, (nodes.slices + 1) // 2)
    offer_from_end(nodes, nodes.slices // 2)


cdef inline void add_nodal_change(
    const Nodes* nodes, int first, int last, double* change
) noexcept nogil:
    cdef int at
    for at in range(LANES * first, LANES * last):
        change[at] += nodes.offered_actions[at] - nodes.actions[at]


cdef inline void keep_link(const Nodes* nodes, int link, const double* taken) noexcept nogil:
    """Keep what was offered, in the lanes that are `taken`."""
    cdef size_t at = cofactors_at(nodes, link, 0), size = nodes.count * (nodes.count + 2)
    cdef int count = 0, lane
    for lane in range(LANES):
        count += taken[lane] != 0
    if count:
        select(nodes.cofactors + at, nodes.offered_cofactors + at, taken, size)
        select(nodes.actions + LANES * link, nodes.offered_actions + LANES * link, taken, 1)


cdef inline void select(
    double* old, const double* new, const double* taken, size_t count
) noexcept nogil:
    """Of `count` numbers in each lane."""
    cdef Vector mask
    cdef size_t j
    cdef int part
    for part in range(VECTORS):
        mask = part_of(taken, part)[0]
        for j in range(count):
            part_of(old, part)[VECTORS * j] = where(
                mask, part_of(new, part)[VECTORS * j], part_of(old, part)[VECTORS * j]
            )
