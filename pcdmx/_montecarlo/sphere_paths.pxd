# Free paths of one particle on the unit sphere. proposals.py makes the plan and explains it.

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from pcdmx._montecarlo.tiles cimport TILE, Pairs, Points, lane, set_lane
from pcdmx._native.geometry cimport (
    Fisher, Vector, combine, fisher, fisher_log_density, fisher_quantile, haversine
)
from pcdmx._native.octave_table cimport cubic, locate, look_up
from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log


cdef struct Placement:
    # One bead, drawn given two that are already placed.
    int bead, left, right
    double left_pull, right_pull
    double variance, pole_pull  # flat models only


cdef struct Particle:
    bint moves
    double share  # of the pair's thermal length
    Vector end  # every path starts at the pole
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


cdef inline Vector stray(Vector start, double hav, double east, double north) noexcept nogil:
    """The point at haversine `hav` from `start`, in a direction (east, north) of any length.

    The compass is carried from the pole, so a direction means the same all along a path.
    """
    cdef double sine = 2 * sqrt(hav * (1 - hav) / (east * east + north * north))
    cdef double x = sine * east, y = sine * north, z = 1 - 2 * hav
    cdef double along = x * start.x + y * start.y
    cdef double off_axis = start.x * start.x + start.y * start.y
    cdef double lean = z - along * (1 - start.z) / larger(off_axis, 1e-200)
    return Vector(x + lean * start.x, y + lean * start.y, z * start.z - along)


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
        set_lane(&placed, i, stray(lane(previous, i), hav[i], normals.x[i], normals.y[i]))
    bead[0] = placed


cdef inline void place_broadly(
    const double* concentration, const double* surprise, double* hav, double* action
) noexcept nogil:
    """Correct the haversines of a density that reaches round the sphere, and weigh them."""
    cdef Vector unused = Vector(0, 0, 1)
    cdef double tail[TILE]
    cdef double beyond[TILE]
    cdef double exact
    cdef int i
    for i in range(TILE):
        tail[i], beyond[i] = vector_exp(-2 * concentration[i]), vector_exp(-surprise[i])
    for i in range(TILE):
        exact = fisher_quantile(Fisher(unused, concentration[i], tail[i]), beyond[i])
        hav[i] = exact if beyond[i] > 0 else hav[i]
    for i in range(TILE):
        action[i] += fisher_log_density(Fisher(unused, concentration[i], tail[i]), hav[i])


cdef inline void bisect(
    Placement step, const Pairs* normals, Points* beads, double* action
) noexcept nogil:
    """Place a bead between two others, and add ln(proposal density) to the action."""
    cdef const Points* left = beads + step.left
    cdef const Points* right = beads + step.right
    cdef double surprise[TILE]  # -ln(the chance of a longer normal pair)
    cdef double hav[TILE]
    cdef double concentration[TILE]
    cdef Points placed
    cdef Fisher density
    cdef long feel_antipode = 0
    cdef int i
    # Several short loops overlap in the processor better than one long one.
    for i in range(TILE):
        density = fisher(combine(step.left_pull, lane(left, i), step.right_pull, lane(right, i)))
        set_lane(&placed, i, density.centre)
        concentration[i] = density.concentration
    for i in range(TILE):
        surprise[i] = (normals.x[i] * normals.x[i] + normals.y[i] * normals.y[i]) / 2
        hav[i] = smaller(surprise[i] / (2 * concentration[i]), 1)
        feel_antipode += 2 * concentration[i] - surprise[i] < 37  # exp(-37) is lost in rounding
    if feel_antipode:
        place_broadly(concentration, surprise, hav, action)
    else:
        for i in range(TILE):
            action[i] += vector_log(concentration[i]) - surprise[i]
    for i in range(TILE):
        set_lane(&placed, i, stray(lane(&placed, i), hav[i], normals.x[i], normals.y[i]))
    beads[step.bead] = placed


cdef inline void draw_sphere_paths(
    const Particle* particle, int links, const Pairs* normals, Points* beads, double* action
) noexcept nogil:
    """Fill beads[0..links], and add -ln(exact kernels / proposal) to the action."""
    cdef double hav[TILE]
    cdef double place[TILE]
    cdef int64_t cell[TILE]
    cdef int i, k
    for i in range(TILE):
        set_lane(beads, i, Vector(0, 0, 1))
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
            for i in range(TILE):  # apart from the look-up, this loop is vectorised
                cell[i], place[i] = locate(hav[i])
            for i in range(TILE):
                action[i] -= cubic(particle.log_kernel, cell[i], place[i])
