# Turns free normals into those of a guided path. guide.py explains the density and fits it.

from libc.math cimport M_PI, fabs, log
from libc.string cimport memcpy

from pcdmx._montecarlo.tiles cimport TILE, Pairs
from pcdmx._native.vector_math cimport larger, smaller, vector_exp, vector_log, vector_sincos

cdef enum:
    SECTORS = 256
    WIDENED_BEADS = 7  # with three the weights' tail is twenty times longer; fifteen gain nothing


cdef struct Mode:
    # A coordinate's width, and its mean as a linear function of five things drawn before it.
    double constant, cosine, sine, length, parent
    double width


cdef struct Modes:
    Mode along, across  # the swing


cdef struct Guide:
    int beads  # how many are guided; none if the paths are free
    const int* parents
    const double* sector_edges
    const Modes* relative
    const Modes* common


cdef struct Swings:
    # The relative normals of the first bead placed, in polar form.
    double cosine[TILE]
    double sine[TILE]
    double length[TILE]


cdef struct Mixture:
    # A quarter of the paths come from a looser density, which covers those that leave in one
    # direction and return from another. For Z1 Z2 = 25, t = 1 and n = 16, near contact, these
    # give the fitted density's weights a relative spread of 800; the mixture's have 1.5, which
    # changes little for a share from 1/8 to 1/4, or widths from 1.2 to 1.4 times the fitted.
    double is_loose[TILE]
    double log_fitted[TILE]  # ln(share * density / free density)
    double log_loose[TILE]


cdef inline double logistic_density(double x) noexcept nogil:
    cdef double tail = vector_exp(-fabs(x))
    return tail / ((1 + tail) * (1 + tail))


cdef inline double folded_logistic(double x, double mean, double width) noexcept nogil:
    return (logistic_density((x - mean) / width) + logistic_density((x + mean) / width)) / width


cdef inline void draw_swings(
    const Guide* guide, const Pairs* uniforms, Swings* swings, Mixture* mixture, double* action
) noexcept nogil:
    """A direction from sectors of equal chance, and a length from a folded logistic density."""
    cdef const double* edges = guide.sector_edges
    cdef Mode mode = guide.relative[0].along
    cdef double angle[TILE]
    cdef double arc[TILE]
    cdef double place, mean, width, length
    cdef int i, sector
    for i in range(TILE):
        place = SECTORS * uniforms.y[i]
        sector = <int>place
        arc[i] = edges[sector + 1] - edges[sector]
        angle[i] = edges[sector] + (place - sector) * arc[i]
    for i in range(TILE):
        swings.sine[i], swings.cosine[i] = vector_sincos(angle[i])
    for i in range(TILE):
        mean = mode.constant + mode.cosine * swings.cosine[i] + mode.sine * swings.sine[i]
        width = 1.5 * mode.width if mixture.is_loose[i] > 0 else mode.width
        length = 1e-100 + fabs(mean + width * vector_log(uniforms.x[i] / (1 - uniforms.x[i])))
        mixture.log_fitted[i] += vector_log(folded_logistic(length, mean, mode.width))
        mixture.log_loose[i] += vector_log(folded_logistic(length, mean, 1.5 * mode.width))
        action[i] += vector_log(2 * M_PI / (SECTORS * arc[i] * length)) + length * length / 2
        swings.length[i] = length


cdef inline void shift(
    Mode mode, double widening, const Swings* swings, const double* parent, double* normals,
    Mixture* mixture,
) noexcept nogil:
    """Draw one coordinate from each lane's own density, and weigh it under both."""
    cdef double loose_width = widening * larger(mode.width, 1)
    cdef double per_width = 1 / mode.width, per_loose_width = 1 / loose_width
    cdef double log_width = log(mode.width), log_loose_width = log(loose_width)
    cdef double fitted[TILE]
    cdef double loose[TILE]
    cdef double x, offset, loose_offset
    cdef int i
    for i in range(TILE):
        fitted[i] = (
            mode.constant + mode.cosine * swings.cosine[i] + mode.sine * swings.sine[i]
            + mode.length * swings.length[i] + mode.parent * parent[i]
        )
        # Half the push is let go, but no more than leaves the two densities overlapping.
        # A short swing sets no direction, so there all of it is.
        loose[i] = fitted[i] - larger(smaller(fitted[i] / 2, 1.25), -1.25)
        loose[i] *= smaller(swings.length[i] / 2, 1)
    for i in range(TILE):
        x = fitted[i] + mode.width * normals[i]
        x = loose[i] + loose_width * normals[i] if mixture.is_loose[i] > 0 else x
        offset, loose_offset = (x - fitted[i]) * per_width, (x - loose[i]) * per_loose_width
        mixture.log_fitted[i] += (x * x - offset * offset) / 2 - log_width
        mixture.log_loose[i] += (x * x - loose_offset * loose_offset) / 2 - log_loose_width
        fitted[i] = x
    memcpy(normals, fitted, sizeof(fitted))


cdef inline void shift_beads(
    const Guide* guide, bint relative, const Swings* swings, Pairs* normals, Mixture* mixture
) noexcept nogil:
    """Draw in the frame of the swing, then turn back."""
    cdef const Modes* modes = guide.relative if relative else guide.common
    cdef const Pairs* parent
    cdef double along, across, widening
    cdef int i, k
    for k in range(relative, guide.beads):
        parent = normals + guide.parents[k]
        widening = 1.25 if relative and k < WIDENED_BEADS else 1
        shift(modes[k].along, widening, swings, parent.x, normals[k].x, mixture)
        shift(modes[k].across, widening, swings, parent.y, normals[k].y, mixture)
    for k in range(guide.beads):
        for i in range(TILE):
            along, across = normals[k].x[i], normals[k].y[i]
            normals[k].x[i] = along * swings.cosine[i] - across * swings.sine[i]
            normals[k].y[i] = along * swings.sine[i] + across * swings.cosine[i]


cdef inline void guide_normals(
    const Guide* guide, const Pairs* uniforms, const double* is_loose, Pairs* relative,
    Pairs* common, double* action,
) noexcept nogil:
    """Replace the leading normals, and add ln(guided density / free density) to the action."""
    cdef Swings swings
    cdef Mixture mixture
    cdef double peak
    cdef int i
    for i in range(TILE):
        mixture.is_loose[i] = is_loose[i]
        mixture.log_fitted[i], mixture.log_loose[i] = log(0.75), log(0.25)
    draw_swings(guide, uniforms, &swings, &mixture, action)
    for i in range(TILE):
        relative.x[i], relative.y[i] = swings.length[i], 0
    shift_beads(guide, True, &swings, relative, &mixture)
    shift_beads(guide, False, &swings, common, &mixture)
    for i in range(TILE):
        peak = larger(mixture.log_fitted[i], mixture.log_loose[i])
        action[i] += peak + vector_log(
            1 + vector_exp(-fabs(mixture.log_fitted[i] - mixture.log_loose[i]))
        )
