# Free paths of one particle on the unit sphere. proposals.py makes the plan and explains it.

from pcdmx._montecarlo.tiles cimport TILE, Pairs, Points, lane, set_lane
from pcdmx._native.geometry cimport (
    Fisher, Vector, combine, displace, fisher, fisher_log_density, fisher_quantile, haversine
)
from pcdmx._native.octave_table cimport look_up
from pcdmx._native.vector_math cimport larger, smaller, vector_exp


cdef struct Placement:
    # One bead, drawn given two that are already placed.
    int bead, left, right
    double left_pull, right_pull
    double variance, pole_pull  # flat models only


cdef struct Particle:
    bint moves
    double share  # of the pair's thermal length
    Vector start, end
    const Placement* plan
    # On the sphere
    int walked_links
    const double* log_kernel
    const double* step_quantile
    # In the flat models
    double curvature_scale, curvature_floor
    const double* winding_edges
    int most_windings


cdef inline void survival(const Pairs* normals, double* out) noexcept nogil:
    """The chance that a normal pair is longer than this one: uniform on (0, 1)."""
    cdef int i
    for i in range(TILE):
        out[i] = vector_exp(-(normals.x[i] * normals.x[i] + normals.y[i] * normals.y[i]) / 2)


cdef inline void walk(
    const Particle* particle, const Pairs* normals, const Points* previous, Points* bead
) noexcept nogil:
    """One step of the exact free walk, which needs no weight."""
    cdef double hav[TILE]
    cdef Points placed
    cdef int i
    survival(normals, hav)
    for i in range(TILE):
        hav[i] = smaller(larger(look_up(particle.step_quantile, hav[i]), 0), 1)
    for i in range(TILE):
        set_lane(&placed, i, displace(lane(previous, i), hav[i], normals.x[i], normals.y[i]))
    bead[0] = placed


cdef inline void bisect(
    Placement step, const Pairs* normals, Points* beads, double* action
) noexcept nogil:
    """Place a bead between two others, and add ln(proposal density) to the action."""
    cdef const Points* left = beads + step.left
    cdef const Points* right = beads + step.right
    cdef double hav[TILE]
    cdef double concentration[TILE]
    cdef double tail[TILE]
    cdef Points placed
    cdef Fisher density
    cdef int i
    survival(normals, hav)
    # Several short loops overlap in the processor better than one long one.
    for i in range(TILE):
        density = fisher(combine(step.left_pull, lane(left, i), step.right_pull, lane(right, i)))
        set_lane(&placed, i, density.centre)
        concentration[i] = density.concentration
        tail[i] = density.tail
    for i in range(TILE):
        hav[i] = fisher_quantile(Fisher(lane(&placed, i), concentration[i], tail[i]), hav[i])
    for i in range(TILE):
        density = Fisher(lane(&placed, i), concentration[i], tail[i])
        action[i] += fisher_log_density(density, hav[i])
    for i in range(TILE):
        set_lane(&placed, i, displace(lane(&placed, i), hav[i], normals.x[i], normals.y[i]))
    beads[step.bead] = placed


cdef inline void draw_sphere_paths(
    const Particle* particle, int links, const Pairs* normals, Points* beads, double* action
) noexcept nogil:
    """Fill beads[0..links], and add -ln(exact kernels / proposal) to the action."""
    cdef double hav[TILE]
    cdef int i, k
    for i in range(TILE):
        set_lane(beads, i, particle.start)
        set_lane(beads + links, i, particle.end)
    for k in range(links - 1):
        if not particle.moves:
            beads[k + 1] = beads[0]
        elif k < particle.walked_links:
            walk(particle, normals + k, beads + k, beads + k + 1)
        else:
            bisect(particle.plan[k], normals + k, beads, action)
    if particle.moves:
        for k in range(particle.walked_links, links):
            for i in range(TILE):
                hav[i] = haversine(lane(beads + k, i), lane(beads + k + 1, i))
            for i in range(TILE):
                action[i] -= look_up(particle.log_kernel, hav[i])
