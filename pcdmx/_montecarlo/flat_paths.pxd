# Closed Gaussian paths of one particle: in the paper's chart, and on a periodic square.
# Lengths are in units of the radius.

from libc.math cimport M_PI, fabs, sqrt

from pcdmx._montecarlo.sphere_paths cimport Particle, Placement, survival
from pcdmx._montecarlo.tiles cimport FORBIDDEN, TILE, Pairs, Points, set_lane
from pcdmx._native.geometry cimport Vector
from pcdmx._native.vector_math cimport larger, vector_exp, vector_log, vector_sincos


cdef inline void gaussian_bead(Placement step, const Pairs* normals, Points* beads) noexcept nogil:
    cdef const Points* left = beads + step.left
    cdef const Points* right = beads + step.right
    cdef Points* bead = beads + step.bead
    cdef double width = sqrt(step.variance)
    cdef int i
    for i in range(TILE):
        bead.x[i] = step.left_pull * left.x[i] + step.right_pull * right.x[i] + width * normals.x[i]
    for i in range(TILE):
        bead.y[i] = step.left_pull * left.y[i] + step.right_pull * right.y[i] + width * normals.y[i]


cdef inline void polar_bead(
    Placement step, const Pairs* normals, const Pairs* spare, Points* beads, double* action
) noexcept nogil:
    """A bead under the listing's measure, a Gaussian over theta, weighted to match it.

    The proposal mixes a Gaussian, drawn towards the pole as the later beads' 1 / theta draw
    it, with a half-normal radius about the pole. The latter bounds the weight at theta = 0.
    """
    cdef const Points* left = beads + step.left
    cdef const Points* right = beads + step.right
    cdef double width = sqrt(step.variance), scale = 1 / width
    cdef double choice[TILE]
    cdef double shrink[TILE]
    cdef double share[TILE]
    cdef Pairs mean, drawn
    cdef double x, y, square, reach, exact, shifted, polar
    cdef int i
    survival(spare, choice)
    for i in range(TILE):  # from here on, in units of the width
        x = scale * (step.left_pull * left.x[i] + step.right_pull * right.x[i])
        y = scale * (step.left_pull * left.y[i] + step.right_pull * right.y[i])
        mean.x[i], mean.y[i] = x, y
        square = x * x + y * y
        shrink[i] = 1 - step.pole_pull / (square + 2 * step.pole_pull + 2)
        share[i] = 0.8 * vector_exp(-square * shrink[i] * shrink[i] / 3)
    for i in range(TILE):
        # A normal pair times the cosine of a uniform angle has a half-normal length.
        reach = fabs(spare.x[i]) / sqrt(spare.x[i] * spare.x[i] + spare.y[i] * spare.y[i])
        x, y = shrink[i] * mean.x[i] + normals.x[i], shrink[i] * mean.y[i] + normals.y[i]
        drawn.x[i] = reach * normals.x[i] if choice[i] < share[i] else x
        drawn.y[i] = reach * normals.y[i] if choice[i] < share[i] else y
    for i in range(TILE):
        x, y = drawn.x[i], drawn.y[i]
        square = x * x + y * y
        exact = (x - mean.x[i]) ** 2 + (y - mean.y[i]) ** 2
        shifted = (x - shrink[i] * mean.x[i]) ** 2 + (y - shrink[i] * mean.y[i]) ** 2
        polar = share[i] * sqrt(2 / M_PI) * vector_exp(-square / 2)
        action[i] += exact / 2 + vector_log(
            polar + (1 - share[i]) * sqrt(square) * vector_exp(-shifted / 2)
        )
    for i in range(TILE):
        beads[step.bead].x[i] = width * drawn.x[i]
        beads[step.bead].y[i] = width * drawn.y[i]


cdef inline void draw_flat_paths(
    const Particle* particle, int links, double start, const Pairs* normals, const Pairs* spare,
    Points* beads, double* action,
) noexcept nogil:
    """Loops from (start, 0); under the listing's measure if there are `spare` normals."""
    cdef int i, k
    for i in range(TILE):
        set_lane(beads, i, Vector(start, 0, 0))
    beads[links] = beads[0]
    for k in range(links - 1):
        if not particle.moves:
            beads[k + 1] = beads[0]
        elif spare:
            polar_bead(particle.plan[k], normals + k, spare + k, beads, action)
        else:
            gaussian_bead(particle.plan[k], normals + k, beads)


cdef inline void lift_to_sphere(
    const Particle* particle, Points* bead, double* action
) noexcept nogil:
    """Turn normal coordinates into unit vectors, and add tau V_R to the action.

    The paper's V_R reduces to -(1 + 1 / sin^2 theta - 1 / theta^2) / (8 a^2).
    """
    cdef double scale = particle.curvature_scale, floor = particle.curvature_floor
    cdef double added[TILE]
    cdef double square, theta, sine, cosine, sinc, series, excess
    cdef bint moves = particle.moves
    cdef int i
    for i in range(TILE):
        square = larger(bead.x[i] * bead.x[i] + bead.y[i] * bead.y[i], 1e-100)
        theta = sqrt(square)
        sine, cosine = vector_sincos(theta)
        sinc = sine / theta
        set_lane(bead, i, Vector(sinc * bead.x[i], sinc * bead.y[i], cosine))
        series = 1.0 / 3 + square * (1.0 / 15 + square * (2.0 / 189 + square / 675))
        excess = series if theta < 0.05 else (1 - sinc * sinc) / (sine * sine)
        added[i] = larger(-scale * (1 + excess) / 8, floor) if theta < M_PI else FORBIDDEN
    if moves:
        for i in range(TILE):
            action[i] += added[i]


cdef inline void wind(
    const Particle* particle, int links, const Pairs* normals, Points* beads
) noexcept nogil:
    """Give each loop a number of turns round the square, drawn from its exact distribution."""
    cdef Pairs turns
    cdef int i, k
    for i in range(TILE):
        turns.x[i] = turns.y[i] = -particle.most_windings
    for k in range(2 * particle.most_windings):
        for i in range(TILE):
            turns.x[i] += 1.0 if normals.x[i] > particle.winding_edges[k] else 0.0
            turns.y[i] += 1.0 if normals.y[i] > particle.winding_edges[k] else 0.0
    for k in range(1, links):
        for i in range(TILE):
            beads[k].x[i] += 2 * M_PI * k / links * turns.x[i]
            beads[k].y[i] += 2 * M_PI * k / links * turns.y[i]
