# One tile of each model's integral: from random numbers to paths, and from paths to sums.

from libc.math cimport M_PI, sin
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from pcdmx._montecarlo.beads cimport Bead, forbid_core, interact, interact_with_controls
from pcdmx._montecarlo.flat_paths cimport draw_flat_paths, lift_to_sphere, wind
from pcdmx._montecarlo.guided_paths cimport Guide, guide_normals
from pcdmx._montecarlo.sphere_paths cimport Particle, draw_sphere_paths
from pcdmx._montecarlo.tiles cimport (
    SPARE_DIMENSION, TILE, Pairs, Points, Source, Tally, add_weights, block_bits, draw_normals,
    draw_uniforms, lane, set_lane, weigh, weighted_sum,
)
from pcdmx._native.geometry cimport Vector, haversine
from pcdmx._native.vector_math cimport nearest_integer


cdef enum Model:  # in the order of pcdmx._physics.system.MODELS
    SPHERE
    CHART
    LISTING
    SQUARE


cdef struct Integral:
    Model model
    int links
    Bead bead
    Particle first, second
    Guide guide
    Source source
    int angles
    const double* theta
    const uint8_t* controlled  # whether each angle wants the control variates


cdef struct Workspace:
    # Each array has links + 1 entries for the first particle, then as many for the second.
    Points* beads
    Pairs* normals
    Pairs* spare


cdef struct Sums:
    Tally free, interacting
    double controls[2]  # in the free tally's unit


cdef inline Workspace second_half(Workspace work, int links) noexcept nogil:
    return Workspace(work.beads + links + 1, work.normals + links + 1, work.spare + links + 1)


cdef inline void draw_modes(
    const Integral* integral, uint64_t block, int first_path, int paths, Workspace work,
    double* free,
) noexcept nogil:
    """Normals of the relative motion, which gets the net's best dimensions, and of the common."""
    cdef const Source* source = &integral.source
    cdef int inner = integral.links - 1, i, k, quarter
    cdef int leading = min(inner, source.net_dimensions // 4)
    cdef Workspace second = second_half(work, integral.links)
    cdef Pairs uniforms
    cdef double is_loose[TILE]
    for k in range(inner):
        draw_normals(source, block, first_path, k if k < leading else 2 * k, work.normals + k)
        draw_normals(
            source, block, first_path, leading + k if k < leading else 2 * k + 1, second.normals + k
        )
    for k in range(inner if integral.model == LISTING else integral.model == SQUARE):
        draw_normals(source, block, first_path, 2 * (inner + k), work.spare + k)
        draw_normals(source, block, first_path, 2 * (inner + k) + 1, second.spare + k)
    if integral.guide.beads:
        draw_uniforms(source, block, first_path, 0, uniforms.x)
        draw_uniforms(source, block, first_path, 1, uniforms.y)
        # The loose paths are one run of the block's `paths`, which makes them a net of their own.
        quarter = block_bits(source, block, SPARE_DIMENSION) >> 62
        for i in range(TILE):
            is_loose[i] = 1 if 0 <= 4 * (first_path + i) - quarter * paths < paths else 0
        guide_normals(&integral.guide, &uniforms, is_loose, work.normals, second.normals, free)


cdef inline void share_modes(const Integral* integral, Workspace work) noexcept nogil:
    """Turn the relative and common normals into those of the two particles."""
    cdef double a = integral.first.share, b = integral.second.share, relative, common
    cdef double* first = <double*>work.normals
    cdef double* second = <double*>second_half(work, integral.links).normals
    cdef int i
    for i in range(2 * TILE * (integral.links - 1)):
        relative, common = first[i], second[i]
        first[i], second[i] = b * common - a * relative, a * common + b * relative


cdef inline void draw_pair(const Integral* integral, Workspace work, double* free) noexcept nogil:
    """One pair of paths serves every angle, since the second can be turned about the y axis.

    Turned by theta, the beads' haversine is x + y sin^2(theta / 2) + z sin(theta). These three
    terms take the place of the first particle's beads.
    """
    cdef int links = integral.links, i, k
    cdef Workspace second = second_half(work, links)
    cdef Points terms
    cdef Vector u, v
    draw_sphere_paths(&integral.first, links, work.normals, work.beads, free)
    draw_sphere_paths(&integral.second, links, second.normals, second.beads, free)
    for k in range(1, links):
        for i in range(TILE):
            u, v = lane(work.beads + k, i), lane(second.beads + k, i)
            set_lane(
                &terms, i,
                Vector(haversine(u, v), u.x * v.x + u.z * v.z, (u.z * v.x - u.x * v.z) / 2),
            )
        work.beads[k] = terms


cdef inline void add_pair_action(
    const Integral* integral, const Points* terms, double theta, double* action, Pairs* controls
) noexcept nogil:
    cdef double half_versine = sin(theta / 2) ** 2, sine = sin(theta)
    cdef double hav[TILE]
    cdef int i, k
    for k in range(1, integral.links):
        for i in range(TILE):
            hav[i] = terms[k].x[i] + terms[k].y[i] * half_versine + terms[k].z[i] * sine
        if controls:
            interact_with_controls(&integral.bead, hav, action, controls)
        else:
            interact(&integral.bead, hav, action)


cdef inline void sphere_tile(
    const Integral* integral, Workspace work, double* free, Sums* sums
) noexcept nogil:
    cdef double weight[TILE]
    cdef double action[TILE]
    cdef Pairs controls
    cdef int j
    draw_pair(integral, work, free)
    cdef double shrink = weigh(&sums[0].free, free, weight)
    for j in range(integral.angles):
        memcpy(action, free, sizeof(action))
        if integral.controlled[j]:
            memset(&controls, 0, sizeof(controls))
            add_pair_action(integral, work.beads, integral.theta[j], action, &controls)
            sums[j].controls[0] = shrink * sums[j].controls[0] + weighted_sum(weight, controls.x)
            sums[j].controls[1] = shrink * sums[j].controls[1] + weighted_sum(weight, controls.y)
        else:
            add_pair_action(integral, work.beads, integral.theta[j], action, NULL)
        add_weights(&sums[j].interacting, action)
        sums[j].free = sums[0].free


cdef inline void draw_chart_paths(
    const Integral* integral, const Particle* particle, double start, Workspace work, double* free
) noexcept nogil:
    cdef const Pairs* spare = work.spare if integral.model == LISTING else NULL
    cdef int k
    draw_flat_paths(particle, integral.links, start, work.normals, spare, work.beads, free)
    for k in range(1, integral.links):
        lift_to_sphere(particle, work.beads + k, free)


cdef inline void chart_tile(
    const Integral* integral, Workspace work, double* shared, Sums* sums
) noexcept nogil:
    """The second particle starts at the pole; the first is drawn anew for each angle."""
    cdef Workspace second = second_half(work, integral.links)
    cdef double hav[TILE]
    cdef double free[TILE]
    cdef double action[TILE]
    cdef int i, j, k
    draw_chart_paths(integral, &integral.second, 0, second, shared)
    for j in range(integral.angles):
        memcpy(free, shared, sizeof(free))
        draw_chart_paths(integral, &integral.first, integral.theta[j], work, free)
        memcpy(action, free, sizeof(action))
        for k in range(1, integral.links):
            for i in range(TILE):
                hav[i] = haversine(lane(work.beads + k, i), lane(second.beads + k, i))
            interact(&integral.bead, hav, action)
            if integral.model == LISTING:
                forbid_core(&integral.bead, hav, free)
        add_weights(&sums[j].free, free)
        add_weights(&sums[j].interacting, action)


cdef inline double nearest_image(double x) noexcept nogil:
    return x - 2 * M_PI * nearest_integer(x * (0.5 / M_PI))


cdef inline void square_tile(
    const Integral* integral, Workspace work, double* free, Sums* sums
) noexcept nogil:
    """With (d / 2)^2 in place of the haversine, the chord potential is 1 / d."""
    cdef int links = integral.links, i, j, k
    cdef Workspace second = second_half(work, links)
    cdef double hav[TILE]
    cdef double action[TILE]
    cdef double x, y
    draw_flat_paths(&integral.first, links, 0, work.normals, NULL, work.beads, free)
    draw_flat_paths(&integral.second, links, 0, second.normals, NULL, second.beads, free)
    wind(&integral.first, links, work.spare, work.beads)
    wind(&integral.second, links, second.spare, second.beads)
    add_weights(&sums[0].free, free)
    for j in range(integral.angles):
        memcpy(action, free, sizeof(action))
        for k in range(1, links):
            for i in range(TILE):
                x = nearest_image(integral.theta[j] + work.beads[k].x[i] - second.beads[k].x[i])
                y = nearest_image(work.beads[k].y[i] - second.beads[k].y[i])
                hav[i] = (x * x + y * y) / 4
            interact(&integral.bead, hav, action)
        add_weights(&sums[j].interacting, action)
        sums[j].free = sums[0].free
