"""The listing's Monte Carlo loop: attempts are weighed in parallel, and summed in its order.

An attempt always takes 4 (n - 1) draws, so each vector lane can skip ahead to its own. Lanes
work with exponents, to about 1e-13. An attempt whose fate or value could turn on the listing's
rounding is marked as doubtful, and done again by faithful.pxd.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport M_PI, fabs, sin, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t

from pcdmx._legacy.faithful cimport (
    Listing, Slice, Weights, curvature_potential, end_points, faithful_attempt, link_weights,
    pair_potential, separation,
)
from pcdmx._legacy.stream cimport draw, skip, times
from pcdmx._native.potentials cimport add_potential, formulas
from pcdmx._native.vector_math cimport fused, larger, smaller, vector_exp, vector_sincos

cdef enum:
    TILE = 64
    UNDERFLOW = 745  # exp(-x) is zero past about this


cdef struct Beads:
    # One particle on one slice.
    double theta[TILE]
    double sine[TILE]
    double cosine[TILE]
    double east[TILE]  # cos(phi)
    double north[TILE]  # sin(phi)
    double curvature[TILE]  # tau V_R / 2


cdef struct Slices:
    Beads particle[2]
    double potential[TILE]  # tau phi / 2


cdef struct Paths:
    double free[TILE]  # the exponents so far
    double interacting[TILE]
    double worst[TILE]  # the largest exponent of any factor of a link
    double doubt[TILE]  # positive if the attempt must be done again


cdef struct Setup:
    Listing listing
    double theta, half_strength, core_haversine, rough_below
    uint32_t lane_skips[TILE]
    Slices ends


cdef struct Sums:
    double interacting, free, interacting_squares, free_squares, products


cdef void place_beads(const Setup* setup, Beads* beads, const double* phi) noexcept nogil:
    cdef double half_tau = setup.listing.tau / 2, radius = setup.listing.radius
    cdef double scale = -1 / (8 * radius * radius), square, sine_square
    cdef int i
    for i in range(TILE):
        beads.sine[i], beads.cosine[i] = vector_sincos(beads.theta[i])
    for i in range(TILE):
        beads.north[i], beads.east[i] = vector_sincos(phi[i])
    for i in range(TILE):
        square, sine_square = beads.theta[i] * beads.theta[i], beads.sine[i] * beads.sine[i]
        beads.curvature[i] = half_tau * larger(
            fused(scale, (square - sine_square) / (square * sine_square), scale), -10
        )
    for i in range(TILE):
        if beads.theta[i] < setup.rough_below:
            beads.curvature[i] = half_tau * curvature_potential(radius, beads.theta[i])


cdef inline void draw_slice(
    const Setup* setup, double* state, Slices* now, Paths* paths
) noexcept nogil:
    cdef Beads* u = &now.particle[0]
    cdef Beads* v = &now.particle[1]
    cdef double first_phi[TILE]
    cdef double second_phi[TILE]
    cdef double hav[TILE]
    cdef double core = setup.core_haversine, between, cosine
    cdef int i
    for i in range(TILE):
        u.theta[i] = draw(state + i) * M_PI
    for i in range(TILE):
        v.theta[i] = draw(state + i) * M_PI
    for i in range(TILE):
        first_phi[i] = draw(state + i) * (2 * M_PI)
    for i in range(TILE):
        second_phi[i] = draw(state + i) * (2 * M_PI)
    place_beads(setup, u, first_phi)
    place_beads(setup, v, second_phi)
    for i in range(TILE):
        between = fused(u.east[i], v.east[i], u.north[i] * v.north[i])
        cosine = fused(u.sine[i] * v.sine[i], between, u.cosine[i] * v.cosine[i])
        hav[i] = fused(cosine, -0.5, 0.5)
        now.potential[i] = 0
        # The listing's arccosine is rough near contact and the antipode.
        paths.doubt[i] = larger(
            larger(paths.doubt[i], 1e-12 - fabs(hav[i] - core)),
            larger(5e-5 - hav[i], hav[i] - (1 - 1e-6)),
        )
        paths.worst[i] = 1e4 if hav[i] < core else paths.worst[i]
    add_potential(setup.listing.formula, setup.half_strength, NULL, hav, now.potential, TILE)


cdef inline double link_exponent(
    double stiffness, const Beads* start, const Beads* end, int i
) noexcept nogil:
    cdef double x = fused(start.theta[i], start.east[i], -end.theta[i] * end.east[i])
    cdef double y = fused(start.theta[i], start.north[i], -end.theta[i] * end.north[i])
    return fused(stiffness, fused(x, x, y * y), start.curvature[i] + end.curvature[i])


cdef inline void add_link(
    const Listing* listing, const Slices* start, const Slices* end, Paths* paths
) noexcept nogil:
    cdef double scale = listing.radius * listing.radius / (2 * listing.tau)
    cdef double stiffness1 = listing.mass[0] * scale, stiffness2 = listing.mass[1] * scale
    cdef double first, second, free, potential
    cdef int i
    for i in range(TILE):
        first = link_exponent(stiffness1, &start.particle[0], &end.particle[0], i)
        second = link_exponent(stiffness2, &start.particle[1], &end.particle[1], i)
        free, potential = first + second, start.potential[i] + end.potential[i]
        paths.free[i] += free
        paths.interacting[i] += free + potential
        paths.worst[i] = larger(
            larger(paths.worst[i], larger(first, second)),
            larger(larger(free, potential), free + potential),
        )
        # A huge factor may overflow, or lift a product that has lost digits to underflow.
        paths.doubt[i] = larger(paths.doubt[i], -20 - smaller(smaller(first, second), potential))


cdef void weigh_tile(const Setup* setup, uint32_t stream, Weights* weights) noexcept nogil:
    cdef const Slices* previous = &setup.ends
    cdef Slices slices[2]
    cdef Paths paths
    cdef double state[TILE]
    cdef int i, k
    for i in range(TILE):
        state[i] = <int32_t>times(stream, setup.lane_skips[i])
        paths.free[i] = paths.interacting[i] = paths.worst[i] = paths.doubt[i] = 0
    for k in range(setup.listing.links - 1):
        draw_slice(setup, state, &slices[k & 1], &paths)
        add_link(&setup.listing, previous, &slices[k & 1], &paths)
        previous = &slices[k & 1]
    add_link(&setup.listing, previous, &setup.ends, &paths)
    for i in range(TILE):
        paths.interacting[i] = vector_exp(-paths.interacting[i])
    for i in range(TILE):
        paths.free[i] = vector_exp(-paths.free[i])
    for i in range(TILE):
        weights[i].interacting = paths.interacting[i]
        weights[i].free = paths.free[i] if paths.worst[i] < UNDERFLOW else -1
        paths.doubt[i] = larger(paths.doubt[i], 2 - fabs(paths.worst[i] - UNDERFLOW))
    for i in range(TILE):
        if paths.doubt[i] > 0:
            weights[i] = faithful_attempt(
                &setup.listing, setup.theta, times(stream, setup.lane_skips[i])
            )


cdef inline bint precise(double total, double squares, double count, double goal) noexcept nogil:
    """The listing's test of a mean's relative error. Clear failures skip its divisions."""
    if total > 1e-140 and count * squares > (count * goal * goal + 1) * total * total * 1.000001:
        return False
    cdef double mean = total / count
    return sqrt((squares / count - mean * mean) / count) / mean < goal


cdef Listing unpack(listing):
    cdef Listing unpacked
    unpacked.links, unpacked.tau = listing.links, listing.tau
    unpacked.formula = formulas()[listing.potential]
    unpacked.radius, unpacked.core = listing.radius, listing.core
    unpacked.charge_product = listing.charge_product
    unpacked.mass[0], unpacked.mass[1] = listing.masses
    return unpacked


cdef void prepare(Setup* setup, double theta, double strength) noexcept nogil:
    cdef const Listing* listing = &setup.listing
    cdef Slice ends = end_points(theta)
    cdef double potential = listing.tau / 2 * pair_potential(listing, separation(listing, &ends))
    cdef double phi[TILE]
    cdef uint32_t attempt = skip(1, 4 * (listing.links - 1))
    cdef int i
    setup.theta = theta
    setup.half_strength = listing.tau * strength / 2
    setup.core_haversine = sin(listing.core / (2 * listing.radius)) ** 2
    # The rounding error of the listing's tau V_R is 1e-17 tau / (a^2 theta^4).
    setup.rough_below = 0.05 * larger(sqrt(sqrt(listing.tau) / listing.radius), 0.5)
    for i in range(TILE):
        setup.lane_skips[i] = times(setup.lane_skips[i - 1], attempt) if i else 1
        setup.ends.particle[0].theta[i] = theta
        setup.ends.particle[1].theta[i] = phi[i] = 0
        setup.ends.potential[i] = potential
    for i in range(2):
        place_beads(setup, &setup.ends.particle[i], phi)


def attempt(
    listing, double theta, uint32_t stream, int attempts, double[::1] totals, int64_t kept,
    int64_t least, double goal, int threads,
):
    """Add up to `attempts` attempts to `totals`, which is a `Sums` of `kept` earlier ones.

    Returns the attempts used, the new `kept`, and whether the listing's stopping rule was met.
    """
    cdef Setup setup
    setup.listing = unpack(listing)
    prepare(&setup, theta, listing.strength)
    cdef int tiles = (attempts + TILE - 1) // TILE, draws = 4 * (setup.listing.links - 1)
    cdef double[::1] memory = np.empty(2 * tiles * TILE)
    cdef Weights* weights = <Weights*>&memory[0]
    cdef Sums sums = (<Sums*>&totals[0])[0]
    cdef Weights weight
    cdef int tile, used = 0
    cdef bint finished = False
    with nogil:
        for tile in prange(tiles, schedule="dynamic", chunksize=16, num_threads=threads):
            weigh_tile(&setup, skip(stream, tile * TILE * draws), weights + tile * TILE)
        while used < attempts and not finished:
            weight = weights[used]
            used += 1
            if weight.free < 0:
                continue
            if sums.interacting < 1e-200 or sums.free < 1e-200:  # denormals still count
                weight = faithful_attempt(&setup.listing, theta, skip(stream, (used - 1) * draws))
            kept += 1
            sums.interacting += weight.interacting
            sums.free += weight.free
            sums.interacting_squares += weight.interacting * weight.interacting
            sums.free_squares += weight.free * weight.free
            sums.products += weight.interacting * weight.free
            finished = (
                kept > least
                and precise(sums.interacting, sums.interacting_squares, kept, goal)
                and precise(sums.free, sums.free_squares, kept, goal)
            )
    (<Sums*>&totals[0])[0] = sums
    return used, kept, finished


def integrand_parts(listing, start, end):
    """V_R and phi at `start`, and a link's rho and free rho: what the parity tests compare.

    A slice is (theta1, phi1, theta2, phi2).
    """
    cdef Listing unpacked = unpack(listing)
    cdef Slice a, b
    a.theta[0], a.phi[0], a.theta[1], a.phi[1] = start
    b.theta[0], b.phi[0], b.theta[1], b.phi[1] = end
    cdef Weights link = link_weights(&unpacked, &a, &b)
    return (
        curvature_potential(unpacked.radius, a.theta[0]),
        pair_potential(&unpacked, separation(&unpacked, &a)),
        link.interacting,
        link.free,
    )
