# The worm algorithm at a fixed number of particles, after Boninsegni, Prokof'ev and Svistunov,
# Phys. Rev. E 74, 036701. One path is opened between a head and a tail on the same slice. The head
# swaps onto other paths, one at a time; both ends crawl along in time; and the path closes again.
#
# A sweep makes a fixed number of tries to open, and follows each worm until it has closed. The
# closed configurations among the steps of a reversible chain are themselves such a chain, so all
# other moves and estimators see only those. An open one has `weight` times the one-body density
# matrix, so the steps spent open, for each try, measure that.

from libc.math cimport M_LN2, M_PI, ceil, copysign, exp2, fabs, log, sqrt

from pcdmx._native.geometry cimport (
    Fisher, Vector, combine, displace, fisher, fisher_log_density, fisher_quantile, haversine
)
from pcdmx._native.octave_table cimport look_up
from pcdmx._native.vector_math cimport half_angle, vector_exp, vector_sincos
from pcdmx._simulation.estimators.permutation cimport measure_sign
from pcdmx._simulation.group cimport (
    NOT_TRIED, Group, Kind, Model, Move, Outcome, Plan, draw_length, interacts, is_set, path_of
)
from pcdmx._simulation.pairs cimport find_middles
from pcdmx._simulation.rings cimport LANES, bead, draw_one
from pcdmx._simulation.worm.action cimport action_saved
from pcdmx._simulation.worm.strands cimport (
    Place, Strands, ahead, copy_back, copy_out, exchange, links_at, list_rings, read, strands_in,
    write,
)

cdef enum:
    CLOSE = 15  # of a hundred steps; the rest crawl
    SWAP = 45
    FURTHEST = 16  # free action of a bridge, past which a swap is not offered
    SLACK = 3  # in the action: what the interactions may make good before they are priced
    PATIENCE = 200  # steps for each try and for 50 more, where the warm-up aims at five


cdef struct Worm:
    Group* group
    const Kind* kind
    Strands strands
    Place tail  # its first link. The link before that ends at the head
    int longest  # segment
    double scale, crawl_scale, log_weight


cdef inline double draw_bead(Worm* w, Vector pull, Vector* r, bint drawing) noexcept nogil:
    """Minus the logarithm of a bead's density, over the uniform one."""
    cdef Fisher density = fisher(pull)
    cdef double hav, north, east
    if drawing:
        hav = fisher_quantile(density, draw_one(&w.group.stream))
        north, east = vector_sincos(2 * M_PI * draw_one(&w.group.stream))
        r[0] = displace(density.centre, hav, east, north)
    else:
        hav = haversine(density.centre, r[0])
    return -fisher_log_density(density, hav) - M_LN2


cdef inline double bisect_beads(Worm* w, Vector* beads, int links, bint drawing) noexcept nogil:
    cdef int half = links // 2
    if links == 1:
        return look_up(w.kind.log_kernel, haversine(beads[0], beads[1]))
    cdef const double* pulls = w.kind.pulls
    cdef Vector pull = combine(pulls[half], beads[0], pulls[links - half], beads[links])
    cdef double total = draw_bead(w, pull, beads + half, drawing)
    total += bisect_beads(w, beads, half, drawing)
    return total + bisect_beads(w, beads + half, links - half, drawing)


cdef inline double grow(Worm* w, Vector* beads, int links, bint free, bint drawing) noexcept nogil:
    """ln(free weight / density) of a segment from its first bead to its last, which may be free."""
    cdef double total = 0
    if free:
        total = draw_bead(
            w, combine(w.kind.pulls[links], beads[0], 0, beads[0]), beads + links, drawing
        )
    return total + bisect_beads(w, beads, links, drawing)


cdef inline void reverse(Vector* beads, int links) noexcept nogil:
    cdef int k
    for k in range((links + 1) // 2):
        beads[k], beads[links - k] = beads[links - k], beads[k]


cdef inline bint passes(Worm* w, double gain) noexcept nogil:
    cdef double chance = draw_one(&w.group.stream)
    return gain >= 0 or log(chance) < gain


cdef inline bint replace(Worm* w, Place at, int links, double gain) noexcept nogil:
    """Metropolis's test of the new segment, in stages, so that a refusal comes cheaply."""
    cdef Strands* s = &w.strands
    cdef double early = copysign(max(fabs(gain) - SLACK, 0), gain)
    if not passes(w, early):
        return False
    if not passes(w, gain - early + action_saved(s, at, links, True)):
        return False
    if not passes(w, action_saved(s, at, links, False)):
        return False
    write(s, at, links, s.new)
    return True


cdef inline Vector head_of(const Worm* w) noexcept nogil:
    return bead(links_at(&w.strands, ahead(&w.strands, w.tail, -1)).end, 0)


cdef inline Vector tail_of(const Worm* w) noexcept nogil:
    return bead(links_at(&w.strands, w.tail).start, 0)


cdef inline bint open_or_close(Worm* w, bint opening) noexcept nogil:
    """Regrow the links before the tail, to a free end or to the tail."""
    cdef Strands* s = &w.strands
    cdef int links = draw_length(w.group, w.scale, w.longest)
    cdef Place at = ahead(s, w.tail, -links)
    read(s, at, links, s.old)
    s.new[0], s.new[links] = s.old[0], tail_of(w)
    cdef double gain = grow(w, s.new, links, opening, True)
    gain += (w.log_weight if opening else -w.log_weight) - grow(w, s.old, links, not opening, False)
    return replace(w, at, links, gain)


cdef inline bint crawl(Worm* w) noexcept nogil:
    """One end grows by the links that the other loses."""
    cdef Strands* s = &w.strands
    cdef double length = w.crawl_scale * exp2(-2 * draw_one(&w.group.stream))
    cdef int links = <int>min(ceil(length), w.longest)
    cdef bint forward = draw_one(&w.group.stream) < 0.5
    cdef Place at = w.tail if forward else ahead(s, w.tail, -links)
    read(s, at, links, s.old)
    s.new[0] = head_of(w) if forward else tail_of(w)
    cdef double gain = grow(w, s.new, links, True, True)
    reverse(s.old if forward else s.new, links)
    gain -= grow(w, s.old, links, True, False)
    if forward:
        reverse(s.old, links)
    if not replace(w, at, links, gain):
        return False
    w.tail = ahead(s, at, links) if forward else at
    return True


cdef inline double weigh_paths(Worm* w, Vector head, int links, int* count) noexcept nogil:
    """Roughly the free kernel from a head to each path, some links on. Returns their sum.

    The paths are listed in `near` by their rings at the tail's slice, and weighed in `weights`.
    """
    cdef Strands* s = &w.strands
    cdef double pull = 2 * w.kind.pulls[links], total = 0, action
    cdef Place end = ahead(s, w.tail, links - 1)
    cdef bint wraps = end.slice < w.tail.slice
    cdef int k
    count[0] = list_rings(s, w.kind, end.ring, head, 2 * sqrt(FURTHEST / pull))
    for k in range(count[0]):
        action = pull * haversine(head, bead(links_at(s, Place(s.near[k], end.slice)).end, 0))
        s.weights[k] = vector_exp(-action) if action < FURTHEST else 0
        s.near[k] = s.previous[s.near[k]] if wraps else s.near[k]
        total += s.weights[k]
    return total


cdef inline bint swap_head(Worm* w, int links) noexcept nogil:
    """Bridge from the head to another path, whose loose end becomes the head."""
    cdef Strands* s = &w.strands
    cdef int count, k = 0
    cdef double forward = weigh_paths(w, head_of(w), links, &count)
    cdef double left = forward * draw_one(&w.group.stream)
    while k < count and left >= s.weights[k]:
        left -= s.weights[k]
        k += 1
    if k == count:
        return False
    cdef Place at = Place(s.near[k], w.tail.slice)
    cdef double gain = log(forward / s.weights[k])
    read(s, at, links, s.old)
    cdef double back = 2 * w.kind.pulls[links] * haversine(s.old[0], s.old[links])
    if not back < FURTHEST:
        return False
    gain -= back + log(weigh_paths(w, s.old[0], links, &count))
    s.new[0], s.new[links] = head_of(w), s.old[links]
    gain += grow(w, s.new, links, False, True) - grow(w, s.old, links, False, False)
    if not replace(w, at, links, gain):
        return False
    exchange(s, w.tail.ring, at.ring, at.slice)
    w.tail = at
    return True


cdef inline bint step(Worm* w) noexcept nogil:
    """One step of an open worm. Returns whether it is still open."""
    cdef Outcome* outcome = w.group.outcome
    cdef double choice = 100 * draw_one(&w.group.stream), share = 1.0 / LANES
    cdef int slices = w.strands.model.slices, links
    if choice < CLOSE:
        return not open_or_close(w, False)
    if choice >= CLOSE + SWAP:
        outcome += w.strands.model.species
        outcome.tried += share
        outcome.accepted += share * crawl(w)
    elif slices > 1 and w.kind.count > 1:  # a whole ring on, a path might end at the head
        links = draw_length(w.group, w.scale, min(w.longest, slices - 1))
        outcome.tried += share
        if swap_head(w, links):
            outcome.accepted += share
            outcome.lean += share * log(links / w.scale)
    return True


cdef inline bint make_worms(Worm* w, int tries, double* ends, double worth) noexcept nogil:
    """Tally the distance between the ends, if asked. False if the worms took too long.

    The chain then stays as it was, which keeps the balance: the way back is just as long.
    """
    cdef Group* group = w.group
    cdef int bins = group.model.bins, slices = group.model.slices, steps = 0, link, _
    cdef double hav
    cdef bint opened = False
    for _ in range(tries):
        link = <int>(w.kind.count * slices * draw_one(&group.stream))
        w.tail = Place(w.kind.first + link // slices, link % slices)
        opened = open_or_close(w, True)
        group.outcome.closed += 1
        while opened and steps < PATIENCE * (tries + 50.0) and not is_set(group.stop):
            if ends != NULL:
                hav = min(haversine(head_of(w), tail_of(w)), 1)
                ends[LANES * min(<int>(2 * bins / M_PI * half_angle(hav)), bins - 1)] += worth
            steps += 1
            opened = step(w)
        if opened or is_set(group.stop):
            break
    group.outcome.opened += steps
    if opened and ends != NULL:
        ends[LANES * bins] += worth * steps
    return not opened


cdef inline Plan plan_worm(const Model* model, int kind) noexcept nogil:
    """Once a sweep. Fermions that feel nothing have all that they need in the pair swap."""
    cdef const Kind* own = &model.kinds[kind]
    cdef bint useful = own.bosons or (own.parity and (interacts(model, kind) or own.field != NULL))
    cdef double links = min(min(2 * M_PI / own.count, 1) / own.spread, model.slices)
    return Plan(useful / <double>own.count, 1, max(links, 1), 0)


cdef inline double worm(Group* group, int particle, double scale) noexcept nogil:
    cdef const Model* model = group.model
    cdef int species = model.kind_of[particle], i
    cdef const Kind* kind = &model.kinds[species]
    cdef Worm w = Worm(
        group, kind, strands_in(model, group.strands), Place(0, 0),
        <int>(plan_worm(model, species).most + 0.5), scale, group.tuning[model.species].scale,
        log(group.tuning.weight * CLOSE / 100),
    )
    cdef int tries = <int>ceil(kind.count * max(model.slices / (4 * (scale + 2)), 1))
    cdef double worth = 1 / (tries * group.tuning.weight * group.tuning.rate)
    cdef double signs[LANES]
    cdef double* ends = NULL
    if group.urge:
        return NOT_TRIED
    measure_sign(group, signs)
    for i in range(LANES):
        if kind.bosons:
            ends = group.ends + LANES * (model.bins + 1) * species + i
        copy_out(&w.strands, group, i)
        if make_worms(&w, tries, ends, signs[i] * worth):
            copy_back(&w.strands, group, kind, i)
    for i in range(kind.first, kind.first + kind.count):
        find_middles(model, path_of(group, i), 0, model.slices)
    group.stale = True
    return NOT_TRIED


cdef inline Move worm_move() noexcept nogil:
    return Move(b"worm", plan_worm, worm)


cdef inline Plan plan_crawl(const Model* model, int kind) noexcept nogil:
    """The worm makes the tries."""
    return Plan(0, 1, 2 * plan_worm(model, kind).most, 0.4)


cdef inline Move crawl_move() noexcept nogil:
    return Move(b"crawl", plan_crawl, NULL)
