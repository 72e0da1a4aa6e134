# One attempt with libm and the published order of operations. Its rounding errors and its
# underflows are then the listing's own, which matters for the few attempts that turn on them.

from libc.math cimport M_PI, NAN, acos, cos, exp, log, sin, tan
from libc.stdint cimport uint32_t

from pcdmx._legacy.stream cimport draw
from pcdmx._native.potentials cimport CHORD, GEODESIC, LOG_TAN, Formula


cdef struct Listing:
    int links
    Formula formula
    double tau, radius, charge_product, core
    double mass[2]


cdef struct Slice:
    double theta[2]
    double phi[2]


cdef struct Weights:
    double interacting, free  # free is negative if the attempt is rejected


cdef inline double curvature_potential(double radius, double theta) noexcept nogil:
    """V_R at unit mass. Its cancellation at small theta is the point: do not tidy it."""
    cdef double x = theta if theta != 0 else 1e-6, inverse = 1 / radius
    cdef double square = x * x, below = x * sin(x) / inverse
    cdef double above = 5 * square - 3 + (square + 3) * cos(2 * x)
    return max(-(inverse * inverse / 6) - above / 48 / (below * below), -10.0)


cdef inline double separation(const Listing* listing, const Slice* at) noexcept nogil:
    cdef double cosine = (
        cos(at.theta[0]) * cos(at.theta[1])
        + sin(at.theta[0]) * sin(at.theta[1]) * cos(at.phi[0] - at.phi[1])
    )
    return listing.radius * acos(max(min(cosine, 1.0), -1.0))


cdef inline double pair_potential(const Listing* listing, double distance) noexcept nogil:
    cdef double half_angle = distance / 2 / listing.radius
    if listing.formula == GEODESIC:
        return listing.charge_product / distance
    if listing.formula == CHORD:
        return listing.charge_product / (2 * listing.radius * sin(half_angle))
    if listing.formula == LOG_TAN:
        return -listing.charge_product * log(tan(half_angle)) / 2
    return NAN  # the listing has no other


cdef inline Weights link_weights(
    const Listing* listing, const Slice* start, const Slice* end
) noexcept nogil:
    cdef double a = listing.radius, free = 1, x, y, curvature
    cdef int p
    for p in range(2):
        x = a * start.theta[p] * cos(start.phi[p]) - a * end.theta[p] * cos(end.phi[p])
        y = a * start.theta[p] * sin(start.phi[p]) - a * end.theta[p] * sin(end.phi[p])
        curvature = curvature_potential(a, start.theta[p]) + curvature_potential(a, end.theta[p])
        free *= exp(
            -listing.mass[p] * (x * x + y * y) / 2 / listing.tau - listing.tau * curvature / 2
        )
    cdef double potential = (
        pair_potential(listing, separation(listing, start))
        + pair_potential(listing, separation(listing, end))
    )
    return Weights(free * exp(-listing.tau * potential / 2), free)


cdef inline Slice end_points(double theta) noexcept nogil:
    cdef Slice ends
    ends.theta[0] = theta
    ends.theta[1] = ends.phi[0] = ends.phi[1] = 0
    return ends


cdef inline Weights faithful_attempt(
    const Listing* listing, double theta, uint32_t stream
) noexcept nogil:
    cdef Slice previous = end_points(theta), current
    cdef Weights path = Weights(1, 1), link
    cdef double state = stream
    cdef int k, p
    for k in range(1, listing.links + 1):
        current = end_points(theta)
        if k < listing.links:
            for p in range(2):
                current.theta[p] = draw(&state) * M_PI
            for p in range(2):
                current.phi[p] = draw(&state) * 2 * M_PI
            if separation(listing, &current) < listing.core:
                return Weights(0, -1)
        link = link_weights(listing, &previous, &current)
        if link.interacting == 0 or link.free == 0:
            return Weights(0, -1)
        path = Weights(path.interacting * link.interacting, path.free * link.free)
        previous = current
    return path
