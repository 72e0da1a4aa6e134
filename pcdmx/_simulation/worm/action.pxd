# The action of one chain's segment with the field and all other links on its slices.
#
# The vector lanes run over the links of all its partners, which queue up until a chunk is full.

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pcdmx._native.geometry cimport Vector, haversine
from pcdmx._simulation.field cimport field_at
from pcdmx._simulation.group cimport Kind, Pair, interacts, kind_of
from pcdmx._simulation.link_table cimport add_corrections, is_bounded, raise_to_bound
from pcdmx._simulation.pairs cimport WALL, add_beads, cut_links
from pcdmx._simulation.rings cimport CHUNK, LANES, Ring, bead
from pcdmx._simulation.worm.strands cimport (
    BLOCK, Links, Place, Strands, enclose_links, first_piece, links_at, list_rings, set_link
)

cdef enum:
    CLOSEST = 5  # partners, on average, that refuse nearly all that is refused: the first shell


cdef struct Queue:  # of pairs of links, by their haversines
    int count
    double start[CHUNK]
    double end[CHUNK]
    double middle[CHUNK]
    double own_step[CHUNK]
    double their_step[CHUNK]


cdef inline double empty(Queue* queue, const Pair* pair) noexcept nogil:
    """The sum of the actions. Each end has half its weight, since it may be the worm's."""
    cdef double values[CHUNK]
    cdef double total = 0
    cdef int count = queue.count, i, k
    memset(values, 0, sizeof(values))
    if pair.link != NULL:
        add_corrections(pair.link, queue.start, queue.end, queue.middle, count, values)
        if is_bounded(pair.link):
            raise_to_bound(pair.link, queue.own_step, queue.their_step, count, values)
        cut_links(pair, queue.start, queue.end, pair.link_shift, count, values)
    add_beads(pair, pair.action, WALL, queue.start, count, 0.5, values)
    add_beads(pair, pair.action, WALL, queue.end, count, 0.5, values)
    for k in range(1, CHUNK // LANES):
        for i in range(LANES):
            values[i] += values[LANES * k + i]
    for i in range(LANES):
        total += values[i]
    queue.count = 0
    return total


cdef inline void block_of(Ring u, Ring v, int k, double* out) noexcept nogil:
    cdef double found[BLOCK]
    cdef int i
    for i in range(BLOCK):
        found[i] = haversine(bead(u, k + i), bead(v, k + i))
    memcpy(out, found, sizeof(found))


cdef inline double add_partner(
    Queue* queue, const Pair* pair, Links own, Links theirs, int count
) noexcept nogil:
    """Queue the links, but for blocks beyond the cut-off. Returns what had to leave the queue."""
    cdef double total = 0
    cdef int k = 0, at, taken, i
    cdef bint near
    while k < count:
        if queue.count > CHUNK - BLOCK:
            total += empty(queue, pair)
        at, taken, near = queue.count, min(<int>BLOCK, count - k), pair.cutoff > 1
        block_of(own.start, theirs.start, k, queue.start + at)
        block_of(own.end, theirs.end, k, queue.end + at)
        for i in range(0 if near else taken):
            near |= (queue.start[at + i] < pair.cutoff) | (queue.end[at + i] < pair.cutoff)
        if near and pair.link != NULL:
            block_of(own.middle, theirs.middle, k, queue.middle + at)
            memcpy(queue.own_step + at, own.step + k, BLOCK * sizeof(double))
            memcpy(queue.their_step + at, theirs.step + k, BLOCK * sizeof(double))
        queue.count += taken * near
        k += BLOCK
    return total


cdef inline bint is_close(const Strands* s, Place at, int bead_index) noexcept nogil:
    """Whether a partner's bead is near the old segment's or the new one's, either way round."""
    cdef Vector r = bead(links_at(s, at).start, 0)
    cdef double hav = min(haversine(r, s.old[bead_index]), haversine(r, s.new[bead_index]))
    return (hav * s.model.particles < CLOSEST) | (s.model.particles <= CLOSEST)


cdef inline double piece_action(
    Strands* s, Place at, int first, int count, const Vector* beads, bint close
) noexcept nogil:
    cdef Links own = links_at(s, Place(s.model.particles, 0))
    cdef const Pair* pair
    cdef Queue queue
    cdef Vector centre = beads[first]
    cdef double total = 0, radius = 0
    cdef int half = count // 2, kind, partners, k
    queue.count = 0
    for k in range(count):
        set_link(own, k, beads[first + k], beads[first + k + 1])
    if s.model.cut:
        radius = enclose_links(own, count, &centre)
    for kind in range(s.model.species):
        pair = &s.model.pairs[s.model.kind_of[at.ring]][kind]
        if pair.interacts:
            partners = list_rings(
                s, &s.model.kinds[kind], at.ring, centre, radius + 2 * sqrt(pair.cutoff)
            )
            for k in range(partners):
                if is_close(s, Place(s.near[k], at.slice + half), first + half) == close:
                    total += add_partner(
                        &queue, pair, own, links_at(s, Place(s.near[k], at.slice)), count
                    )
            total += empty(&queue, pair)
    return total


cdef inline double segment_action(
    Strands* s, Place at, int count, const Vector* beads, bint close
) noexcept nogil:
    """Of these beads, if they took the place of the links from `at` on."""
    cdef const Kind* kind = kind_of(s.model, at.ring)
    cdef int piece = first_piece(s, at, count), k
    cdef double total = 0
    if interacts(s.model, s.model.kind_of[at.ring]) and (close or s.model.particles > CLOSEST):
        total = piece_action(s, at, 0, piece, beads, close)
        if piece < count:
            at = Place(s.following[at.ring], 0)
            total += piece_action(s, at, piece, count - piece, beads, close)
    for k in range(count + 1 if close and kind.field != NULL else 0):
        total += (1 if 0 < k < count else 0.5) * field_at(kind, beads[k])
    return total


cdef inline double action_saved(Strands* s, Place at, int count, bint close) noexcept nogil:
    """By the new segment: with the field and the close partners, or with the others."""
    return segment_action(s, at, count, s.old, close) - segment_action(s, at, count, s.new, close)
