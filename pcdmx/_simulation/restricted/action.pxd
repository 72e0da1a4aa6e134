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

from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log
from pcdmx._native.vectors cimport VECTORS, ZEROS, Vector, where
from pcdmx._simulation.restricted.cofactors cimport advance_inverse, offered, row_of, start_inverse
from pcdmx._simulation.restricted.matrices cimport (
    MOST_IN_ROW, Nodes, cofactors_at, earlier_end, fill_all, half_way, later_end, part_of, place_of,
    row_at,
)
from pcdmx._simulation.rings cimport LANES, Ring, from_bead, ring_size

cdef enum:
    CROSSING = 10000  # its action; being finite, it lets a chain that starts across a node return


cdef struct End:  # of a link; the arrays are [particle, lane]
    int slice
    double ratios[MOST_IN_ROW]  # P / Q
    double slopes[MOST_IN_ROW]  # |grad phi|^2


cdef inline Vector square_across(Ring here, int part, const Vector* u) noexcept nogil:
    cdef Vector x = part_of(here.x, part)[0], y = part_of(here.y, part)[0]
    cdef Vector z = part_of(here.z, part)[0]
    x, y, z = y * u[2] - z * u[1], z * u[0] - x * u[2], x * u[1] - y * u[0]
    return x * x + y * y + z * z


cdef inline void survey(const Nodes* nodes, int link, int i, int part, End* ends) noexcept nogil:
    """Both ends for one particle. It also completes its offered cofactors."""
    cdef int n = nodes.count, e, j, axis
    cdef Vector* c = offered(nodes, link, i, part)
    cdef const Vector* point = part_of(nodes.references, part)
    cdef const Vector* kernels[2]
    cdef const Vector* slopes[2]
    cdef Vector p[2]
    cdef Vector q[2]
    cdef Vector gradients[2][3]
    cdef Vector own, plus, least, weight
    for e in range(2):
        kernels[e] = row_of(nodes, ends[e].slice, i, part)
        slopes[e] = part_of(nodes.slopes + row_at(nodes, ends[e].slice, i), part)
        p[e] = q[e] = gradients[e][0] = gradients[e][1] = gradients[e][2] = ZEROS
    for j in range(n):
        own = c[VECTORS * j]
        plus = where(own, own, ZEROS)
        for e in range(2):
            p[e] += plus * kernels[e][VECTORS * j]
            q[e] += (plus - own) * kernels[e][VECTORS * j]
    for e in range(2):
        c[VECTORS * (n + e)] = p[e] - q[e]
        least = 1e-100 * (p[e] + q[e])  # with no term of one sign, there is no node
        q[e] = (ZEROS + 1) / (q[e] + least)
        part_of(ends[e].ratios + LANES * i, part)[0] = (p[e] + least) * q[e]
        p[e] = (ZEROS + 1) / (p[e] + least)
    for j in range(n):
        own = c[VECTORS * j]
        for e in range(2):
            weight = own * slopes[e][VECTORS * j] * where(own, p[e], q[e])
            for axis in range(3):
                gradients[e][axis] += weight * point[VECTORS * (3 * j + axis)]
    for e in range(2):
        part_of(ends[e].slopes + LANES * i, part)[0] = 0.25 * square_across(
            from_bead(place_of(nodes, i), LANES * ends[e].slice), part, gradients[e]
        )


cdef inline void find_chances(const Nodes* nodes, const End* ends, double* chances) noexcept nogil:
    """Of meeting no node, as [particle, lane]. They are 0 for a particle that crosses one."""
    cdef double bending = (nodes.count - 1) / 9.0, spread = nodes.spread, start, end, chance
    cdef int count = LANES * nodes.count, at
    if ends[0].slice % nodes.slices == 0:
        for at in range(count):
            chances[at] = fabs(vector_log(ends[1].ratios[at]))
    else:
        for at in range(count):
            start, end = vector_log(ends[0].ratios[at]), vector_log(ends[1].ratios[at])
            chances[at] = fabs(start * end) / (spread * sqrt(
                (ends[0].slopes[at] + bending * start * start)
                * (ends[1].slopes[at] + bending * end * end)
            ))
    for at in range(count):
        chance = 1 - vector_exp(-smaller(chances[at], 50))
        # A singular matrix gives NaN, which counts as a crossing.
        chances[at] = chance if (ends[0].ratios[at] - 1) * (ends[1].ratios[at] - 1) > 0 else 0


cdef inline void price_link(const Nodes* nodes, int link) noexcept nogil:
    """Complete a link's offered cofactors, and offer its action."""
    cdef double chances[MOST_IN_ROW]
    cdef double product[LANES]
    cdef double crossings[LANES]
    cdef End ends[2]
    cdef int part, i, lane
    cdef double own
    ends[0].slice, ends[1].slice = earlier_end(nodes, link), later_end(nodes, link)
    for i in range(nodes.count):
        for part in range(VECTORS):
            survey(nodes, link, i, part, ends)
    find_chances(nodes, ends, chances)
    for lane in range(LANES):
        product[lane], crossings[lane] = 1, 0
    for i in range(nodes.count):
        for lane in range(LANES):
            own = chances[LANES * i + lane]
            product[lane] *= own if own > 0 else 1
            crossings[lane] += 0 if own > 0 else 1
    for lane in range(LANES):
        nodes.offered_actions[LANES * link + lane] = (
            CROSSING * crossings[lane] - vector_log(larger(product[lane], 1e-300))
        )


cdef inline void place_all(const Nodes* nodes, const double* rings) noexcept nogil:
    """Take the species' rings from those of all particles."""
    cdef size_t size = ring_size(nodes.slices)
    memcpy(nodes.places, rings + nodes.first * size, nodes.count * size * sizeof(double))


cdef inline void offer_all(const Nodes* nodes) noexcept nogil:
    cdef int middle = half_way(nodes), turn, link
    fill_all(nodes)
    for turn in range(nodes.slices):
        link = turn if turn < middle else nodes.slices - 1 - (turn - middle)
        if turn == 0 or turn == middle:
            start_inverse(nodes, earlier_end(nodes, link))
        advance_inverse(nodes, link)
        price_link(nodes, link)


cdef inline int lanes_across(const Nodes* nodes) noexcept nogil:
    """A bit for each that has not yet come within the nodes. Its matrices may be singular."""
    cdef int lanes = 0, at
    for at in range(LANES * nodes.slices):
        lanes |= (nodes.actions[at] >= CROSSING) << (at % LANES)
    return lanes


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
