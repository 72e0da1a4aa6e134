"""The bridge Monte Carlo's loop: blocks of paths on OpenMP threads, paths in vector lanes.

For each block and angle it returns the sums of the free weight w and of w exp(-tau sum phi),
the sum being over the beads between the ends.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport M_PI, sin
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pcdmx._montecarlo.flat_paths cimport draw_flat_paths, lift_to_sphere, wind
from pcdmx._montecarlo.sphere_paths cimport Particle, Placement, draw_sphere_paths
from pcdmx._montecarlo.tiles cimport (
    FORBIDDEN, TILE, Pairs, Points, Source, Tally, add_weights, draw_normals, lane, set_lane
)
from pcdmx._native.geometry cimport Vector, haversine
from pcdmx._native.potentials cimport TABULATED, Formula, add_potential, formulas
from pcdmx._native.vector_math cimport nearest_integer

FORMULAS = tuple(formulas())

cdef enum Model:  # in the order of pcdmx._physics.system.MODELS
    SPHERE
    CHART
    LISTING
    SQUARE


cdef struct Integral:
    Model model
    int links
    Formula formula
    const double* table
    double strength, core_haversine
    Particle first, second
    Source source


cdef struct Workspace:
    # Each array has links + 1 entries for the first particle, then as many for the second.
    Points* beads
    Pairs* normals
    Pairs* spare


cdef struct Sums:
    Tally free, interacting


cdef void draw_tile(
    const Integral* integral, uint64_t block, int first_path, Workspace work
) noexcept nogil:
    """Normals for both particles. The relative motion gets the net's best dimensions."""
    cdef int inner = integral.links - 1, other = integral.links + 1, i, k
    cdef int leading = min(inner, integral.source.net_dimensions // 4)
    cdef double a = integral.first.share, b = integral.second.share
    cdef Pairs relative, common
    for k in range(inner):
        draw_normals(&integral.source, block, first_path, k if k < leading else 2 * k, &relative)
        draw_normals(
            &integral.source, block, first_path, leading + k if k < leading else 2 * k + 1, &common
        )
        for i in range(TILE):
            work.normals[k].x[i] = b * common.x[i] - a * relative.x[i]
            work.normals[k].y[i] = b * common.y[i] - a * relative.y[i]
        for i in range(TILE):
            work.normals[other + k].x[i] = a * common.x[i] + b * relative.x[i]
            work.normals[other + k].y[i] = a * common.y[i] + b * relative.y[i]
    for k in range(inner if integral.model == LISTING else integral.model == SQUARE):
        draw_normals(&integral.source, block, first_path, 2 * (inner + k), work.spare + k)
        draw_normals(
            &integral.source, block, first_path, 2 * (inner + k) + 1, work.spare + other + k
        )


cdef inline void forbid_core(
    const Integral* integral, const double* hav, double* action
) noexcept nogil:
    cdef double core = integral.core_haversine
    cdef int i
    if core > 0:
        for i in range(TILE):
            action[i] += FORBIDDEN if hav[i] < core else 0


cdef inline void interact(
    const Integral* integral, const double* hav, double* action
) noexcept nogil:
    add_potential(integral.formula, integral.strength, integral.table, hav, action, TILE)
    forbid_core(integral, hav, action)


cdef void sphere_tile(
    const Integral* integral, Workspace work, double* free, const double* theta, int count,
    Sums* sums,
) noexcept nogil:
    """One pair of paths serves every angle, since the second can be turned about the y axis."""
    cdef int links = integral.links, i, j, k
    cdef Points* second = work.beads + links + 1
    cdef Points terms
    cdef Vector u, v
    cdef double hav[TILE]
    cdef double action[TILE]
    cdef double half_versine, sine
    draw_sphere_paths(&integral.first, links, work.normals, work.beads, free)
    draw_sphere_paths(&integral.second, links, work.normals + links + 1, second, free)
    add_weights(&sums[0].free, free)
    # Turned by theta, the beads' haversine is x + y sin^2(theta / 2) + z sin(theta).
    for k in range(1, links):
        for i in range(TILE):
            u, v = lane(work.beads + k, i), lane(second + k, i)
            set_lane(
                &terms, i,
                Vector(haversine(u, v), u.x * v.x + u.z * v.z, (u.z * v.x - u.x * v.z) / 2),
            )
        work.beads[k] = terms
    for j in range(count):
        half_versine, sine = sin(theta[j] / 2) ** 2, sin(theta[j])
        memcpy(action, free, sizeof(action))
        for k in range(1, links):
            for i in range(TILE):
                u = lane(work.beads + k, i)
                hav[i] = u.x + u.y * half_versine + u.z * sine
            interact(integral, hav, action)
        add_weights(&sums[j].interacting, action)
        sums[j].free = sums[0].free


cdef void draw_chart_paths(
    const Integral* integral, const Particle* particle, double start, Workspace work, double* free
) noexcept nogil:
    cdef const Pairs* spare = work.spare if integral.model == LISTING else NULL
    cdef int k
    draw_flat_paths(particle, integral.links, start, work.normals, spare, work.beads, free)
    for k in range(1, integral.links):
        lift_to_sphere(particle, work.beads + k, free)


cdef inline Workspace second_half(Workspace work, int links) noexcept nogil:
    return Workspace(work.beads + links + 1, work.normals + links + 1, work.spare + links + 1)


cdef void chart_tile(
    const Integral* integral, Workspace work, double* shared, const double* theta, int count,
    Sums* sums,
) noexcept nogil:
    """The second particle starts at the pole; the first is drawn anew for each angle."""
    cdef Workspace second = second_half(work, integral.links)
    cdef double hav[TILE]
    cdef double free[TILE]
    cdef double action[TILE]
    cdef int i, j, k
    draw_chart_paths(integral, &integral.second, 0, second, shared)
    for j in range(count):
        memcpy(free, shared, sizeof(free))
        draw_chart_paths(integral, &integral.first, theta[j], work, free)
        memcpy(action, free, sizeof(action))
        for k in range(1, integral.links):
            for i in range(TILE):
                hav[i] = haversine(lane(work.beads + k, i), lane(second.beads + k, i))
            interact(integral, hav, action)
            if integral.model == LISTING:
                forbid_core(integral, hav, free)
        add_weights(&sums[j].free, free)
        add_weights(&sums[j].interacting, action)


cdef inline double nearest_image(double x) noexcept nogil:
    return x - 2 * M_PI * nearest_integer(x * (0.5 / M_PI))


cdef void square_tile(
    const Integral* integral, Workspace work, double* free, const double* theta, int count,
    Sums* sums,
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
    for j in range(count):
        memcpy(action, free, sizeof(action))
        for k in range(1, links):
            for i in range(TILE):
                x = nearest_image(theta[j] + work.beads[k].x[i] - second.beads[k].x[i])
                y = nearest_image(work.beads[k].y[i] - second.beads[k].y[i])
                hav[i] = (x * x + y * y) / 4
            interact(integral, hav, action)
        add_weights(&sums[j].interacting, action)
        sums[j].free = sums[0].free


cdef void sample_block(
    const Integral* integral, uint64_t block, int paths, Workspace work, const double* theta,
    int count, Sums* sums,
) noexcept nogil:
    cdef double free[TILE]
    cdef int i, tile, first_path
    for i in range(count):
        sums[i].free = sums[i].interacting = Tally(-1e-30 * FORBIDDEN, 0, 0)
    for tile in range((paths + TILE - 1) // TILE):
        first_path = tile * TILE
        draw_tile(integral, block, first_path, work)
        for i in range(TILE):
            free[i] = 0 if first_path + i < paths else FORBIDDEN
        if integral.model == SPHERE:
            sphere_tile(integral, work, free, theta, count, sums)
        elif integral.model == SQUARE:
            square_tile(integral, work, free, theta, count, sums)
        else:
            chart_tile(integral, work, free, theta, count, sums)


cdef const double* address(const double[::1] values):
    return &values[0] if values.shape[0] else NULL


cdef Particle unpack(proposal):
    cdef const Placement[::1] plan = proposal.plan
    cdef Particle particle
    particle.moves = plan.shape[0] > 0
    particle.plan = &plan[0] if particle.moves else NULL
    particle.share = proposal.share
    particle.start.x, particle.start.y, particle.start.z = proposal.start
    particle.end.x, particle.end.y, particle.end.z = proposal.end
    particle.walked_links = proposal.walked_links
    particle.log_kernel = address(proposal.log_kernel)
    particle.step_quantile = address(proposal.step_quantile)
    particle.curvature_scale = proposal.curvature_scale
    particle.curvature_floor = proposal.curvature_floor
    particle.winding_edges = address(proposal.winding_edges)
    particle.most_windings = len(proposal.winding_edges) // 2
    return particle


def sample_blocks(
    integrand, uint64_t key, const uint32_t[:, ::1] net, const double[::1] theta,
    int64_t first_block, const int64_t[::1] sizes, int threads,
):
    """Sums over blocks of `sizes` paths, as an array [block, angle, free or interacting, 3].

    The last axis is a `Tally`. No size may exceed the net's, which is a multiple of 64.
    """
    bead = integrand.bead
    cdef Integral integral = Integral(
        integrand.model, integrand.links,
        TABULATED if bead.formula is None else formulas()[bead.formula], address(bead.table),
        bead.strength, bead.core_haversine, unpack(integrand.first), unpack(integrand.second),
        Source(key, &net[0, 0], net.shape[0], net.shape[1]),
    )
    cdef int count = theta.shape[0], rows = 2 * (integral.links + 1), block, own
    threads = min(threads, sizes.shape[0])
    result = np.empty((sizes.shape[0], count, 2, 3))
    cdef double[:, :, :, ::1] sums = result
    cdef double[:, ::1] memory = np.empty((threads, rows * 7 * TILE))
    for block in prange(sizes.shape[0], nogil=True, schedule="dynamic", num_threads=threads):
        own = threadid()
        sample_block(
            &integral, first_block + block, sizes[block],
            Workspace(
                <Points*>&memory[own, 0],
                <Pairs*>&memory[own, rows * 3 * TILE],
                <Pairs*>&memory[own, rows * 5 * TILE],
            ),
            &theta[0], count, <Sums*>&sums[block, 0, 0, 0],
        )
    return result
