# Moves that bind and unbind. A ring jumps to a place that is either anywhere or beside a particle
# that attracts it: alone, which makes, breaks or hands over a bond; or carrying a partner, so
# that an atom joins or leaves a molecule. In a field it also jumps from well to well.
#
# The jump is the reflection that swaps the old centre with the new, which is its own reverse.

from libc.math cimport M_PI

from pcdmx._native.geometry cimport (
    Fisher, Vector, combine, displace, dot, fisher, fisher_quantile, haversine
)
from pcdmx._native.vector_math cimport vector_exp, vector_log, vector_sincos
from pcdmx._simulation.field cimport draw_landing, landing_density
from pcdmx._simulation.group cimport (
    MOST_SPECIES, Group, Kind, Model, Move, Plan, attractors, centre_of, kind_of, pair_of
)
from pcdmx._simulation.metropolis cimport add_interactions, adopt, adopt_lane, decide
from pcdmx._simulation.proposals cimport Mover, begin, choose, forbid_cycles, join
from pcdmx._simulation.rings cimport (
    LANES, Ring, bead, draw, draw_one, ring_at, set_bead, set_slice, sum_slices, unit
)


cdef inline void draw_place(
    Group* group, int particle, const int* carried, Ring place
) noexcept nogil:
    """Half the time anywhere, else beside an attractor; but anywhere if that is carried along.

    A field takes half of the draws for its own wells, or all if there is no attractor.
    """
    cdef const Kind* kind = kind_of(group.model, particle)
    cdef const Model* model = group.model
    cdef int count = attractors(model, model.kind_of[particle]), i, other, left
    cdef double random[3][LANES]
    cdef double xyz[3 * LANES]
    cdef Ring pulls = ring_at(xyz, 0, 0)
    cdef double binding, north, east
    cdef Fisher density
    draw(&group.stream, &random[0][0], 3 * LANES)
    for i in range(LANES):
        set_bead(pulls, i, Vector(0, 0, 0))
        left = <int>(2 * count * random[0][i])
        for other in range(model.particles if left < count else 0):
            binding = pair_of(model, particle, other).bond.concentration
            if binding > 0 and other != particle:
                if left == 0 and other != carried[i]:
                    set_bead(
                        pulls, i,
                        combine(binding, bead(centre_of(group, other), i), 0, Vector(0, 0, 0)),
                    )
                left -= 1
    for i in range(LANES):
        density = fisher(bead(pulls, i))
        north, east = vector_sincos(2 * M_PI * random[1][i])
        if density.concentration > 1e-3:
            random[2][i] = fisher_quantile(density, random[2][i])
        set_bead(place, i, displace(density.centre, random[2][i], east, north))
    if kind.field != NULL:
        draw(&group.stream, &random[0][0], 3 * LANES)
        for i in range(LANES):
            if count == 0 or draw_one(&group.stream) < 0.5:
                set_bead(place, i, draw_landing(kind, random[0][i], random[1][i], random[2][i]))


cdef inline void add_log_density(
    Group* group, int particle, const int* carried, Ring place, double factor
) noexcept nogil:
    """Add the logarithm of the density of `draw_place`, but for a constant."""
    cdef const Model* model = group.model
    cdef const Kind* kind = kind_of(model, particle)
    cdef double total[LANES]
    cdef double binding, peak, near, draws = 2 * attractors(model, model.kind_of[particle])
    cdef Ring centre
    cdef int i, other
    for i in range(LANES):
        total[i] = draws == 0
        if kind.field != NULL:
            total[i] = max(draws, 1) * landing_density(kind, bead(place, i))
    for other in range(model.particles):
        binding = pair_of(model, particle, other).bond.concentration
        centre = centre_of(group, other)
        if binding > 0 and other != particle:
            peak = 2 * binding / (1 - vector_exp(-2 * binding))
            for i in range(LANES):
                near = peak * vector_exp(-2 * binding * haversine(bead(place, i), bead(centre, i)))
                total[i] += 1 + (1 if other == carried[i] else near)
    for i in range(LANES):
        group.change[i] += factor * vector_log(total[i])


cdef inline void aim(Group* group, int particle, const int* carried, Ring place) noexcept nogil:
    draw_place(group, particle, carried, place)
    add_log_density(group, particle, carried, place, 1)
    add_log_density(group, particle, carried, centre_of(group, particle), -1)


cdef inline void reflect(const Mover* mover, Ring start, Ring end) noexcept nogil:
    cdef double normals[3 * LANES]
    cdef double xyz[3 * LANES]
    cdef Ring normal = ring_at(normals, 0, 0), image = ring_at(xyz, 0, 0), old = mover.old.beads
    cdef Vector r
    cdef int i, k
    for i in range(LANES):
        set_bead(normal, i, unit(combine(1, bead(start, i), -1, bead(end, i))))
    for k in range(mover.last + 1):
        for i in range(LANES):
            r = bead(old, LANES * k + i)
            r = combine(1, r, -2 * dot(r, bead(normal, i)), bead(normal, i))
            set_bead(image, i, combine(1.5 - dot(r, r) / 2, r, 0, r))
        set_slice(mover.new.beads, k, image)


cdef inline Plan plan_hop(const Model* model, int kind) noexcept nogil:
    """Fixed centres that only repel can still make cages."""
    return Plan(attractors(model, kind) > 0 or model.bands > 0, 1, 1, 0)


cdef inline double hop(Group* group, int particle, double _) noexcept nogil:
    cdef Mover mover = begin(group, particle, 0, group.model.slices)
    cdef double xyz[3 * LANES]
    cdef Ring place = ring_at(xyz, 0, 0)
    aim(group, particle, mover.who, place)
    reflect(&mover, centre_of(group, particle), place)
    forbid_cycles(group, &mover)
    add_interactions(group, &mover, &mover)
    cdef double accepted = decide(group, 0, mover.last)
    adopt(group, &mover)
    return accepted


cdef inline int list_cargo(const Model* model, int kind, int* cargo) noexcept nogil:
    """The species that one carries, and their number: those that it binds and are lighter."""
    cdef double own = model.kinds[kind].spread, spread
    cdef int other, count = 0
    for other in range(model.species):
        spread = model.kinds[other].spread
        if model.pairs[kind][other].bond.concentration > 0:
            if spread > own or (spread == own and other >= kind):
                cargo[count] = other
                count += 1
    return count


cdef inline void weigh_cargo(
    Group* group, int particle, const Kind* cargo, Ring place
) noexcept nogil:
    """Near ones weigh most."""
    cdef double binding = pair_of(group.model, particle, cargo.first).bond.concentration
    cdef double weights[LANES]
    cdef Ring centre
    cdef int i, other
    for other in range(cargo.first, cargo.first + cargo.count):
        centre = centre_of(group, other)
        for i in range(LANES):
            weights[i] = vector_exp(-binding * haversine(bead(place, i), bead(centre, i))) + 1e-3
        for i in range(LANES):
            group.weights[LANES * other + i] = weights[i] * (other != particle)


cdef inline Plan plan_carry(const Model* model, int kind) noexcept nogil:
    cdef int cargo[MOST_SPECIES]
    return Plan(0.5 * (model.particles > 2 and list_cargo(model, kind, cargo) > 0), 1, 1, 0)


cdef inline double carry(Group* group, int particle, double _) noexcept nogil:
    cdef const Model* model = group.model
    cdef int kinds[MOST_SPECIES]
    cdef int count = list_cargo(model, model.kind_of[particle], kinds), i
    cdef const Kind* cargo = &model.kinds[kinds[<int>(count * draw_one(&group.stream))]]
    cdef Mover mover = begin(group, particle, 0, model.slices)
    cdef double before[LANES]
    cdef double after[LANES]
    cdef double own[LANES]
    cdef int who[LANES]
    cdef double xyz[3 * LANES]
    cdef Ring start = centre_of(group, particle), place = ring_at(xyz, 0, 0)

    weigh_cargo(group, particle, cargo, start)
    sum_slices(group.weights, cargo.first, cargo.first + cargo.count, before)
    choose(group, cargo, before, who)
    aim(group, particle, who, place)
    for i in range(LANES):
        own[i] = group.weights[LANES * who[i] + i]
    weigh_cargo(group, particle, cargo, place)
    for i in range(LANES):
        group.weights[LANES * who[i] + i] = own[i]
    sum_slices(group.weights, cargo.first, cargo.first + cargo.count, after)
    for i in range(LANES):
        group.change[i] += vector_log(after[i] / before[i])

    cdef Mover partner = join(group, &mover, who)
    reflect(&mover, start, place)
    reflect(&partner, start, place)
    forbid_cycles(group, &mover)
    forbid_cycles(group, &partner)
    add_interactions(group, &mover, &partner)
    add_interactions(group, &partner, &mover)
    cdef double accepted = decide(group, 0, model.slices)
    for i in range(LANES):
        if group.taken[i]:
            adopt_lane(group, &mover, &partner, i)
            adopt_lane(group, &partner, &mover, i)
    return accepted


cdef inline Move hop_move() noexcept nogil:
    return Move(b"hop", plan_hop, hop)


cdef inline Move carry_move() noexcept nogil:
    return Move(b"carry", plan_carry, carry)
