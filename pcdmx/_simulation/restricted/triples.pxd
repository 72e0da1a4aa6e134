# Which three fermions might pass the ends of their paths round, and by which bridges.
#
# The nodes refuse nearly all such tries, and pricing one costs N^3 for each link. But a bridge that
# is across a node at some slice shows so in N operations there, given the inverse. So a try first
# meets the free kernels and those signs, and only what passes them is a candidate.

from libc.math cimport log
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport Vector as Point, combine, cross, dot, haversine
from pcdmx._native.vectors cimport VECTORS
from pcdmx._simulation.group cimport Group, Kind, attractors, follower, trial_at
from pcdmx._simulation.proposals cimport Mover, begin, bridge
from pcdmx._simulation.restricted.cofactors cimport inner
from pcdmx._simulation.restricted.matrices cimport (
    MOST_FERMIONS, Nodes, inverse_at, look_up_kernels, part_of, place_of, reference_of
)
from pcdmx._simulation.rings cimport (
    LANES, Ring, bead, copy_slices, draw_one, from_bead, gather, ring_at, set_bead, sum_slices
)


cdef struct Try:  # one in each lane
    int first, joint  # the slices between which the bridges run
    double pull  # the free kernel's slope in the cosine, over that time
    int who[3][LANES]  # each takes the end of the next; the first is the same in all lanes
    Ring bridges[3]
    double urges[LANES]  # the action by which a warm-up's start drives the lanes apart
    bint alive[LANES]
    int across  # a bit for each lane that is across a node, and so needs to change a sign


cdef inline Ring end_of(const Nodes* nodes, int j) noexcept nogil:
    return ring_at(nodes.ends, 0, j)


cdef inline void weigh_triples(
    const Nodes* nodes, const Try* attempt, double* total
) noexcept nogil:
    """Set `square` [i, j] to the gain if i takes the end of j, `vector` to its column for the first
    of the three, and `shifts` [j] to the weight of j as the second.

    For a free kernel exp(-x), the gains take (1 + x / 12)^-8. It is cheaper, and flatter: the
    likeliest exchanges are mostly undone by the next.
    """
    cdef int n = nodes.count, p = attempt.who[0][0] - nodes.first, i, j, lane, part
    cdef double gains[LANES]
    cdef double own[LANES]
    cdef double pull = attempt.pull / 12, gain
    cdef Ring start
    for i in range(n):
        start = from_bead(place_of(nodes, i), LANES * attempt.first)
        for lane in range(LANES):
            own[lane] = 1 + pull * (1 - dot(bead(start, lane), bead(end_of(nodes, i), lane)))
        for j in range(n):
            for lane in range(LANES):
                gain = 1 + pull * (1 - dot(bead(start, lane), bead(end_of(nodes, j), lane)))
                gain = own[lane] / gain
                gain *= gain
                gain *= gain
                gains[lane] = gain * gain
            memcpy(nodes.square + LANES * (n * i + j), gains, sizeof(gains))
        memset(nodes.square + LANES * (n * i + i), 0, sizeof(gains))
        memcpy(nodes.vector + LANES * i, nodes.square + LANES * (n * i + p), sizeof(gains))
    for part in range(VECTORS):
        for j in range(n):
            part_of(nodes.shifts + LANES * j, part)[0] = (
                part_of(nodes.square + LANES * (n * p + j), part)[0]
                * inner(part_of(nodes.square + LANES * n * j, part), part_of(nodes.vector, part), n)
            )
    sum_slices(nodes.shifts, 0, n, total)


cdef inline double weight_of(const Nodes* nodes, int p, int q, int r, int lane) noexcept nogil:
    cdef const double* gains = nodes.square + lane
    cdef int n = nodes.count
    p, q, r = p - nodes.first, q - nodes.first, r - nodes.first
    return gains[LANES * (n * p + q)] * gains[LANES * (n * q + r)] * gains[LANES * (n * r + p)]


cdef inline void choose_partners(
    Group* group, const Nodes* nodes, Try* attempt, double total, int lane
) noexcept nogil:
    cdef double left = total * draw_one(&group.stream), weight
    cdef int j
    for j in range(nodes.count):
        if nodes.shifts[LANES * j + lane] > 0:
            attempt.who[1][lane] = nodes.first + j
            if left < nodes.shifts[LANES * j + lane]:
                break
            left -= nodes.shifts[LANES * j + lane]
    for j in range(nodes.first, nodes.first + nodes.count):
        weight = weight_of(nodes, attempt.who[0][lane], attempt.who[1][lane], j, lane)
        if weight > 0:
            attempt.who[2][lane], left = j, left - weight
            if left < 0:
                break


cdef inline double urge_of(const Group* group, const Try* attempt, int lane) noexcept nogil:
    """Two lanes in four are urged into cycles of three, and the others out of all cycles.

    The nodes hold long or stretched cycles for hundreds of sweeps. So a gas above a quarter of its
    Fermi temperature is urged gently, unless partners may bind it and so freeze its permutation.
    """
    cdef int index = group.model.kind_of[attempt.who[0][lane]], freed = 0, m
    cdef const Kind* kind = &group.model.kinds[index]
    cdef double share = min(kind.count * kind.spread * group.model.slices / 4, 1)
    if group.urge and attractors(group.model, index):
        share = 1
    for m in range(3):
        freed += follower(group, attempt.who[(m + 1) % 3][lane], lane) == attempt.who[m][lane]
        freed -= follower(group, attempt.who[m][lane], lane) == attempt.who[m][lane]
    if lane % 4 < 2:
        return -freed * group.urge
    return freed * group.urge * share * share if freed % 3 == 0 else 0


cdef inline void draw_bridges(Group* group, Try* attempt, double* change) noexcept nogil:
    cdef int first = attempt.first, joint = attempt.joint, m
    cdef Mover span = begin(group, attempt.who[0][0], first, joint)
    for m in range(3):
        attempt.bridges[m] = trial_at(group, m).beads
        gather(
            trial_at(group, m).middles, group.rings, group.model.slices, attempt.who[m], first,
            joint + 1,
        )
    for m in range(3):
        span.old.beads, span.new.beads = trial_at(group, m).middles, attempt.bridges[m]
        copy_slices(span.new.beads, span.old.beads, first, first + 1)
        copy_slices(span.new.beads, trial_at(group, (m + 1) % 3).middles, joint, joint + 1)
        bridge(group, &span, 1)
    sum_slices(group.change, first, joint, change)


cdef inline bint keeps_sign(const Nodes* nodes, const Try* attempt, int k, int lane) noexcept nogil:
    """The determinant's ratio is that of the new rows with the old inverse's columns."""
    cdef int n = nodes.count, m, j
    cdef const double* columns[3]
    cdef double hav[3 * MOST_FERMIONS]
    cdef double kernels[3 * MOST_FERMIONS]
    cdef double slopes[3 * MOST_FERMIONS]
    cdef Point products[3]
    cdef Point here, entries
    for m in range(3):
        here, products[m] = bead(attempt.bridges[m], LANES * k + lane), Point(0, 0, 0)
        columns[m] = nodes.inverses + inverse_at(nodes, k) + lane
        columns[m] += LANES * n * (attempt.who[m][lane] - nodes.first)
        for j in range(n):
            hav[n * m + j] = haversine(here, bead(reference_of(nodes, j), lane))
    look_up_kernels(nodes, k, hav, 3 * n, kernels, slopes)
    for j in range(n):
        entries = Point(columns[0][LANES * j], columns[1][LANES * j], columns[2][LANES * j])
        for m in range(3):
            products[m] = combine(1, products[m], kernels[n * m + j], entries)
    return dot(products[0], cross(products[1], products[2])) > 0


cdef inline bint keeps_signs(
    const Nodes* nodes, const Try* attempt, int left, int right, int lane
) noexcept nogil:
    """Between two slices; the middle first, as that is where most bridges fail."""
    cdef int middle = (left + right) // 2
    return right - left < 2 or (
        keeps_sign(nodes, attempt, middle, lane)
        and keeps_signs(nodes, attempt, left, middle, lane)
        and keeps_signs(nodes, attempt, middle, right, lane)
    )


cdef inline bint any_alive(const Try* attempt) noexcept nogil:
    cdef int count = 0, lane
    for lane in range(LANES):
        count += attempt.alive[lane]
    return count > 0


cdef inline void screen(Group* group, const Nodes* nodes, Try* attempt) noexcept nogil:
    """Complete a try in the lanes that are alive, and leave alive only the candidates.

    Metropolis's test on the free kernels passes if the triples' total weight stays under an
    allowance. The way back is one of its terms, and alone refuses many.
    """
    cdef int* p = attempt.who[0]
    cdef int* q = attempt.who[1]
    cdef int* r = attempt.who[2]
    cdef double total[LANES]
    cdef double back[LANES]
    cdef double allowance[LANES]
    cdef double change[LANES]
    cdef int lane, j, m
    for j in range(nodes.count):
        copy_slices(end_of(nodes, j), from_bead(place_of(nodes, j), LANES * attempt.joint), 0, 1)
    weigh_triples(nodes, attempt, total)
    for lane in range(LANES):
        q[lane] = r[lane] = p[lane]
        if attempt.alive[lane]:
            choose_partners(group, nodes, attempt, total[lane], lane)
            back[lane] = -log(weight_of(nodes, p[lane], q[lane], r[lane], lane))
            attempt.urges[lane] = urge_of(group, attempt, lane)
            allowance[lane] = log(total[lane] / draw_one(&group.stream)) - attempt.urges[lane]
    draw_bridges(group, attempt, change)
    for lane in range(LANES):
        if attempt.alive[lane]:
            allowance[lane] += 2 * back[lane] - change[lane]
            attempt.alive[lane] = back[lane] < allowance[lane] and (
                attempt.across >> lane & 1
                or keeps_signs(nodes, attempt, attempt.first, attempt.joint, lane)
            )
        for m in range(3 * attempt.alive[lane]):
            set_bead(
                end_of(nodes, attempt.who[m][lane] - nodes.first), lane,
                bead(attempt.bridges[m], LANES * attempt.joint + lane),
            )
    if any_alive(attempt):
        weigh_triples(nodes, attempt, total)
    for lane in range(LANES):
        attempt.alive[lane] = attempt.alive[lane] and log(total[lane]) < allowance[lane]
