"""The bridge Monte Carlo's loop: blocks of paths on OpenMP threads, paths in vector lanes.

For each block and angle it returns the sums of the free weight w and of w exp(-tau sum phi),
the sum being over the beads between the ends, and of w times two control variates.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from pcdmx._montecarlo.beads cimport Bead, interact_with_controls
from pcdmx._montecarlo.guided_paths cimport SECTORS, Guide, Modes
from pcdmx._montecarlo.models cimport (
    SPHERE, SQUARE, Integral, Sums, Workspace, add_pair_action, chart_tile, draw_modes, draw_pair,
    second_half, share_modes, sphere_tile, square_tile,
)
from pcdmx._montecarlo.sphere_paths cimport Particle, Placement
from pcdmx._montecarlo.tiles cimport FORBIDDEN, TILE, Pairs, Points, Source, Tally
from pcdmx._native.potentials cimport TABULATED, Formula, formulas

FORMULAS = tuple(formulas())


cdef void sample_block(
    const Integral* integral, uint64_t block, int paths, Workspace work, Sums* sums
) noexcept nogil:
    cdef double free[TILE]
    cdef int i, tile, first_path
    for i in range(integral.angles):
        sums[i].free = sums[i].interacting = Tally(-1e-30 * FORBIDDEN, 0, 0)
    for tile in range((paths + TILE - 1) // TILE):
        first_path = tile * TILE
        for i in range(TILE):
            free[i] = 0 if first_path + i < paths else FORBIDDEN
        draw_modes(integral, block, first_path, paths, work, free)
        share_modes(integral, work)
        if integral.model == SPHERE:
            sphere_tile(integral, work, free, sums)
        elif integral.model == SQUARE:
            square_tile(integral, work, free, sums)
        else:
            chart_tile(integral, work, free, sums)


cdef void record_tile(
    const Integral* integral, uint64_t block, int first_path, int paths, Workspace work, int beads,
    Pairs* modes, double* actions,
) noexcept nogil:
    cdef double free[TILE]
    cdef int j
    memset(free, 0, sizeof(free))
    draw_modes(integral, block, first_path, paths, work, free)
    memcpy(modes, work.normals, beads * sizeof(Pairs))
    memcpy(modes + beads, second_half(work, integral.links).normals, beads * sizeof(Pairs))
    share_modes(integral, work)
    draw_pair(integral, work, free)
    for j in range(integral.angles):
        memcpy(actions + j * TILE, free, sizeof(free))
        add_pair_action(integral, work.beads, integral.theta[j], actions + j * TILE, NULL)


cdef const double* address(const double[::1] values):
    return &values[0] if values.shape[0] else NULL


cdef Particle unpack_particle(proposal):
    cdef const Placement[::1] plan = proposal.plan
    cdef Particle particle
    particle.moves = plan.shape[0] > 0
    particle.plan = &plan[0] if particle.moves else NULL
    particle.share = proposal.share
    particle.end.x, particle.end.y, particle.end.z = proposal.end
    particle.walked_links = proposal.walked_links
    particle.log_kernel = address(proposal.log_kernel)
    particle.step_quantile = address(proposal.step_quantile)
    particle.curvature_scale = proposal.curvature_scale
    particle.curvature_floor = proposal.curvature_floor
    particle.winding_edges = address(proposal.winding_edges)
    particle.most_windings = len(proposal.winding_edges) // 2
    return particle


cdef Bead unpack_bead(bead):
    cdef Formula formula = TABULATED if bead.formula is None else formulas()[bead.formula]
    return Bead(formula, address(bead.table), bead.strength, bead.core_haversine)


cdef Guide unpack_guide(guide):
    if guide is None:
        return Guide(0, NULL, NULL, NULL, NULL)
    cdef const int[::1] parents = guide.parents
    cdef const double* edges = address(guide.numbers)
    cdef const Modes* modes = <const Modes*>(edges + SECTORS + 1)
    return Guide(parents.shape[0], &parents[0], edges, modes, modes + parents.shape[0])


cdef Integral unpack(
    integrand, guide, uint64_t key, const uint32_t[:, ::1] net, const double[::1] theta
):
    return Integral(
        integrand.model, integrand.links, unpack_bead(integrand.bead),
        unpack_particle(integrand.first), unpack_particle(integrand.second), unpack_guide(guide),
        Source(key, &net[0, 0], net.shape[0]), theta.shape[0], &theta[0], NULL,
    )


cdef workspaces(int threads, int links):
    return np.empty((threads, 2 * (links + 1) * 7 * TILE))


cdef inline Workspace carve(double* memory, int links) noexcept nogil:
    cdef int size = 2 * (links + 1) * TILE
    return Workspace(<Points*>memory, <Pairs*>(memory + 3 * size), <Pairs*>(memory + 5 * size))


def sample_blocks(
    integrand, guide, key, net, theta, const uint8_t[::1] controlled, int64_t first_block,
    const int64_t[::1] sizes, int threads,
):
    """A `Sums` for each block of `sizes` paths, as an array [block, angle, 8]."""
    cdef Integral integral = unpack(integrand, guide, key, net, theta)
    cdef int block
    integral.controlled = &controlled[0]
    threads = min(threads, sizes.shape[0])
    result = np.zeros((sizes.shape[0], integral.angles, sizeof(Sums) // sizeof(double)))
    cdef double[:, :, ::1] sums = result
    cdef double[:, ::1] memory = workspaces(threads, integral.links)
    for block in prange(sizes.shape[0], nogil=True, schedule="dynamic", num_threads=threads):
        sample_block(
            &integral, first_block + block, sizes[block],
            carve(&memory[threadid(), 0], integral.links), <Sums*>&sums[block, 0, 0],
        )
    return result


def record_paths(
    integrand, guide, key, net, theta, uint64_t block, int tiles, int beads, int threads
):
    """One block on the sphere, path by path, for fitting a guide.

    Returns the leading normals as [tile, relative or common, bead, x or y, lane], and
    -ln(weight) as [tile, angle, lane].
    """
    cdef Integral integral = unpack(integrand, guide, key, net, theta)
    cdef int tile
    threads = min(threads, tiles)
    result = np.empty((tiles, 2, beads, 2, TILE)), np.empty((tiles, integral.angles, TILE))
    cdef double[:, :, :, :, ::1] modes = result[0]
    cdef double[:, :, ::1] actions = result[1]
    cdef double[:, ::1] memory = workspaces(threads, integral.links)
    for tile in prange(tiles, nogil=True, schedule="dynamic", num_threads=threads):
        record_tile(
            &integral, block, tile * TILE, tiles * TILE,
            carve(&memory[threadid(), 0], integral.links), beads,
            <Pairs*>&modes[tile, 0, 0, 0, 0], &actions[tile, 0, 0],
        )
    return result


def bead_controls(bead, const double[:, ::1] hav):
    """What one bead adds to the controls at haversines [tile, lane], as [tile, control, lane]."""
    cdef Bead unpacked = unpack_bead(bead)
    cdef double action[TILE]
    cdef int tile
    result = np.zeros((hav.shape[0], 2, TILE))
    cdef double[:, :, ::1] controls = result
    for tile in range(hav.shape[0]):
        memset(action, 0, sizeof(action))
        interact_with_controls(&unpacked, &hav[tile, 0], action, <Pairs*>&controls[tile, 0, 0])
    return result
