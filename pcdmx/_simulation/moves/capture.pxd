# Draw a pair's two rings anew: half the time free and apart, and half the time bound. On a sphere
# that dwarfs a bond, a free ring that hops beside its partner gains too little to pay for the area
# that it gives up.
#
# Rings are drawn in Lambert's equal-area chart about their first bead. A bound pair is a free ring
# for its centre of mass and an oscillator's ring for the vector between the two, in the chart of
# the heavier, whose first bead stays. Either shape is y[k] = decay y[k - 1] + noise, all round.

from libc.math cimport M_PI, exp, exp2, fabs, log, log1p, pow, sqrt

from pcdmx._native.geometry cimport Vector, combine, displace, dot
from pcdmx._native.vector_math cimport vector_sincos
from pcdmx._simulation.group cimport (
    NOT_TRIED, Bond, Group, Model, Move, Plan, is_bound, kind_of, pair_of, ring_of
)
from pcdmx._simulation.metropolis cimport add_interactions, adopt, decide, decide_pair
from pcdmx._simulation.proposals cimport Mover, begin, forbid_cycles, join
from pcdmx._simulation.rings cimport LANES, Ring, add_links, bead, draw_one, set_bead, unit


cdef struct Couple:
    Bond bond
    int slices
    double light, heavy  # the variances of a free step along one axis
    Vector* first  # room for two shapes
    Vector* second


cdef inline Vector draw_direction(Group* group, double length) noexcept nogil:
    cdef double north, east
    north, east = vector_sincos(2 * M_PI * draw_one(&group.stream))
    return Vector(length * east, length * north, 0)


cdef inline Vector centroid(const Vector* y, int slices) noexcept nogil:
    cdef Vector total = Vector(0, 0, 0)
    cdef int k
    for k in range(slices):
        total = combine(1, total, 1.0 / slices, y[k])
    return total


cdef inline void draw_shape(
    Group* group, Vector* y, int slices, double variance, double decay
) noexcept nogil:
    """A ring with its centroid at zero."""
    cdef Vector last = Vector(0, 0, 0), mean
    cdef int k
    for k in range(slices):
        y[k] = draw_direction(group, sqrt(-2 * variance * decay * log(draw_one(&group.stream))))
    mean = centroid(y, slices)
    for k in range(slices):
        y[k] = combine(1, y[k], -1, mean)
        last = combine(decay, last, 1, y[k])
    last = combine(1 / (1 - pow(decay, slices)) if decay < 1 else 0, last, 0, last)
    for k in range(slices):
        last = y[k] = combine(decay, last, 1, y[k])
    mean = centroid(y, slices)
    for k in range(slices):
        y[k] = combine(1, y[k], -1, mean)


cdef inline double log_shape(
    const Vector* y, int slices, double variance, double decay
) noexcept nogil:
    """The density of `draw_shape`, wherever the centroid is; 0 for a fixed particle."""
    cdef Vector mean = centroid(y, slices), noise
    cdef double squares = 0, series = 0
    cdef int k
    if variance == 0:
        return 0
    for k in range(slices):
        noise = combine(1, y[k], -decay, y[k - 1 if k else slices - 1])
        noise = combine(1, noise, decay - 1, mean)
        squares, series = squares + dot(noise, noise), 1 + decay * series
    variance *= decay
    return 2 * log(series) - squares / (2 * variance) - (slices - 1) * log(2 * M_PI * variance)


cdef inline void chart(Ring ring, int lane, int slices, Vector origin, Vector* y) noexcept nogil:
    cdef Vector step
    cdef double hav
    cdef int k
    for k in range(slices):
        step = combine(1, bead(ring, LANES * k + lane), -1, origin)
        hav = dot(step, step) / 4
        step = combine(1, step, 2 * hav, origin)
        y[k] = combine(1 / sqrt(max(1 - hav, 1e-300)), step, 0, step)


cdef inline bint place(
    Ring ring, int lane, int slices, Vector origin, const Vector* y, Vector zero
) noexcept nogil:
    """Put a ring on the sphere with `zero` at the origin. False if it leaves the chart."""
    cdef bint fits = True
    cdef Vector step
    cdef double hav
    cdef int k
    for k in range(slices + 1):
        step = combine(1, y[k % slices], -1, zero)
        hav = dot(step, step) / 4
        fits &= hav < 1
        set_bead(
            ring, LANES * k + lane,
            unit(displace(origin, hav, step.x, step.y)) if 1e-100 < hav < 1 else origin,
        )
    return fits


cdef inline bint draw_couple(
    Group* group, Couple* c, Vector origin, Ring light, Ring heavy, int lane
) noexcept nogil:
    cdef double share = c.heavy / (c.light + c.heavy), u
    cdef Vector apart, anywhere
    cdef int k
    if draw_one(&group.stream) < 0.5:
        draw_shape(group, c.first, c.slices, c.light, 1)
        draw_shape(group, c.second, c.slices, c.heavy, 1)
        apart = draw_direction(group, 1)
        anywhere = displace(Vector(0, 0, 1), draw_one(&group.stream), apart.x, apart.y)
        return (
            place(light, lane, c.slices, anywhere, c.first, c.first[0])
            & place(heavy, lane, c.slices, origin, c.second, c.second[0])
        )
    draw_shape(group, c.first, c.slices, c.light + c.heavy, c.bond.decay)
    draw_shape(group, c.second, c.slices, share * c.light, 1)
    u = draw_one(&group.stream)  # the logarithm of the centroids' distance is logistic
    apart = draw_direction(group, c.bond.distance * pow(u / (1 - u), c.bond.width))
    for k in range(c.slices):
        c.second[k] = combine(1, c.second[k], -share, c.first[k])
        c.first[k] = combine(1, combine(1, c.first[k], 1, c.second[k]), 1, apart)
    return (
        place(light, lane, c.slices, origin, c.first, c.second[0])
        & place(heavy, lane, c.slices, origin, c.second, c.second[0])
    )


cdef inline double log_couple(Couple* c, Ring light, Ring heavy, int lane) noexcept nogil:
    """The density of `draw_couple`, but for a constant."""
    cdef double share = c.heavy / (c.light + c.heavy)
    cdef int k
    chart(light, lane, c.slices, bead(light, lane), c.first)
    chart(heavy, lane, c.slices, bead(heavy, lane), c.second)
    cdef double free = (
        log_shape(c.first, c.slices, c.light, 1) + log_shape(c.second, c.slices, c.heavy, 1)
        - log(4 * M_PI)
    )
    chart(light, lane, c.slices, bead(heavy, lane), c.first)
    for k in range(c.slices):
        c.first[k] = combine(1, c.first[k], -1, c.second[k])
        c.second[k] = combine(1, c.second[k], share, c.first[k])
    cdef Vector apart = centroid(c.first, c.slices)
    cdef double square = dot(apart, apart) + 1e-200
    cdef double z = fabs(log(square / (c.bond.distance * c.bond.distance))) / (2 * c.bond.width)
    cdef double bound = (
        log_shape(c.first, c.slices, c.light + c.heavy, c.bond.decay)
        + log_shape(c.second, c.slices, share * c.light, 1)
        - z - 2 * log1p(exp(-z)) - log(2 * M_PI * c.bond.width * square)
    )
    return max(free, bound) + log1p(exp(-fabs(free - bound)))


cdef inline bint captures(const Model* model, int kind, int other) noexcept nogil:
    return (
        model.pairs[kind][other].bond.dilute
        and model.kinds[other].spread <= model.kinds[kind].spread
    )


cdef inline int count_captors(const Model* model, int kind) noexcept nogil:
    cdef int other, count = 0
    for other in range(model.species):
        count += captures(model, kind, other) * (model.kinds[other].count - (other == kind))
    return count


cdef inline Plan plan_capture(const Model* model, int kind) noexcept nogil:
    return Plan(count_captors(model, kind) > 0, 1, 1, 0)


cdef inline int draw_captor(Group* group, int particle) noexcept nogil:
    cdef const Model* model = group.model
    cdef int kind = model.kind_of[particle], other
    cdef int left = <int>(count_captors(model, kind) * draw_one(&group.stream))
    for other in range(model.particles):
        left -= other != particle and captures(model, kind, model.kind_of[other])
        if left < 0:
            break
    return other


cdef inline void add_free_links(Group* group, const Mover* mover) noexcept nogil:
    cdef const double* table = kind_of(group.model, mover.who[0]).log_kernel
    add_links(table, mover.new.beads, 0, mover.last, -1, group.change)
    add_links(table, mover.old.beads, 0, mover.last, 1, group.change)


cdef inline void urge_bond(
    Group* group, const Bond* bond, const Mover* mover, const Mover* partner
) noexcept nogil:
    """Drive the odd lanes to bind, and the others to part."""
    cdef int gain, i
    for i in range(LANES if group.urge else 0):
        gain = <int>is_bound(bond, bead(mover.new.beads, i), bead(partner.new.beads, i))
        gain -= <int>is_bound(bond, bead(mover.old.beads, i), bead(partner.old.beads, i))
        group.change[i] += gain * (-group.urge if i % 2 else group.urge)


cdef inline double capture(Group* group, int particle, double _) noexcept nogil:
    cdef const Model* model = group.model
    cdef int other = draw_captor(group, particle), slices = model.slices, i
    cdef int who[LANES]
    cdef Couple couple = Couple(
        pair_of(model, particle, other).bond, slices, 2 * kind_of(model, particle).spread,
        2 * kind_of(model, other).spread, <Vector*>group.strands, <Vector*>group.strands + slices,
    )
    couple.bond.decay = pow(couple.bond.decay, exp2(2 * draw_one(&group.stream) - 1))
    for i in range(LANES):
        who[i] = other
    cdef Mover mover = begin(group, particle, 0, slices)
    cdef Mover partner = join(group, &mover, who)
    if forbid_cycles(group, &mover) * forbid_cycles(group, &partner) == 0:
        return NOT_TRIED
    for i in range(LANES):
        if not draw_couple(
            group, &couple, bead(ring_of(group, other), i), mover.new.beads, partner.new.beads, i
        ):
            group.change[i] = 1e300
        group.change[i] += log_couple(&couple, mover.new.beads, partner.new.beads, i)
        group.change[i] -= log_couple(&couple, mover.old.beads, partner.old.beads, i)
    urge_bond(group, &couple.bond, &mover, &partner)
    add_free_links(group, &mover)
    if couple.heavy > 0:
        add_free_links(group, &partner)
        return decide_pair(group, &mover, &partner)
    add_interactions(group, &mover, &mover)
    cdef double accepted = decide(group, 0, slices)
    adopt(group, &mover)
    return accepted


cdef inline Move capture_move() noexcept nogil:
    return Move(b"capture", plan_capture, capture)
