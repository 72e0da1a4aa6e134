"""The loops of matrix squaring: radial kernels, and the paths that the Coriolis coupling mixes.

Arrays of functions are [panel, function, lane]; see panels.pxd. Nothing here checks their sizes.
Each call releases the GIL.
"""

import numpy as np

from libc.math cimport ldexp
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from pcdmx._native.vectors cimport LANES
from pcdmx._spectral.squaring.coriolis_steps cimport add_term, exponential
from pcdmx._spectral.squaring.panels cimport (
    MOST_PANELS, Kernel, apply_kernel, measured, mix, padded, square
)
from pcdmx._spectral.squaring.short_step cimport POLE, Factor, factorise, row_of, short_step

ctypedef const double[:, :, ::1] Functions


cdef aligned(tuple shape):
    """An empty array that starts on a cache line, so that no vector straddles two."""
    cdef Py_ssize_t size = 1, length
    for length in shape:
        size *= length
    cdef double[::1] view = (room := np.empty(size + LANES))
    cdef Py_ssize_t skip = -<size_t>&view[0] // sizeof(double) % LANES
    return room[skip : skip + size].reshape(shape)


def in_panels(const double[:, :] functions, bint kernel=False):
    """From [node, function]. Zeros fill the last panel, and the last tile of functions."""
    cdef Py_ssize_t panels = (functions.shape[0] + LANES - 1) // LANES, node, row
    if panels > MOST_PANELS:
        raise ValueError(f"a kernel may have {MOST_PANELS * LANES} nodes at most")
    result = aligned((panels, panels * LANES if kernel else padded(functions.shape[1]), LANES))
    cdef double[:, :, ::1] out = result
    out[...] = 0
    for node in range(functions.shape[0]):
        for row in range(functions.shape[1]):
            out[node // LANES, row, node % LANES] = functions[node, row]
    return result


def kernels(
    Functions axial,
    Py_ssize_t bandwidth,
    const double[::1] diagonal,
    int squarings,
    int halvings,
    Py_ssize_t count,
):
    """`count` kernels from exp(-H / 2^halvings) on, each the square of the last.

    H is `axial` + `diagonal`, and the short step is 1 / 2^squarings.
    """
    cdef Py_ssize_t panels = axial.shape[0], size = panels * LANES
    cdef Py_ssize_t node, column, index, _squaring, unused = squarings - halvings
    result = aligned((count, panels, size, LANES))
    cdef double[:, :, :, ::1] kept = result
    cdef double[:, :, ::1] spare = aligned((panels + 1, size, LANES))
    cdef double[::1] rows = np.zeros(size * (bandwidth + 1)), sizes = np.empty(panels * panels)
    cdef double[::1] weakest = np.empty(panels * size)
    cdef Py_ssize_t[::1] starts = np.empty(size, np.intp)
    cdef Factor factor = Factor(&rows[0], &starts[0], size, bandwidth + 1)
    cdef double scale = ldexp(1 / POLE, -squarings)
    cdef double* kernel = &spare[0, 0, 0] if unused % 2 else &kept[0, 0, 0, 0]
    cdef double* other = &kept[0, 0, 0, 0] if unused % 2 else &spare[0, 0, 0]
    with nogil:
        for node in range(size):
            for column in range(max(node - bandwidth, 0), node + 1):
                row_of(factor, node)[column] = scale * axial[column // LANES, node, column % LANES]
            row_of(factor, node)[node] += 1 + scale * diagonal[node]
        factorise(factor)
        short_step(factor, &spare[panels, 0, 0], kernel)
        for _squaring in range(unused):
            square(measured(kernel, panels, &sizes[0]), &weakest[0], other)
            kernel, other = other, kernel
        for index in range(1, count):
            kernel, other = &kept[index - 1, 0, 0, 0], &kept[index, 0, 0, 0]
            square(measured(kernel, panels, &sizes[0]), &weakest[0], other)
    return result


cdef void add_moments(
    const double* state,
    const double* pushed,
    const double* diagonal,
    double weight,
    Py_ssize_t starts,
    double* sums,
) noexcept nogil:
    """One panel's share of rho and t E rho, to sums [2, start]."""
    cdef Py_ssize_t start, lane
    cdef double density, energy, value
    for start in range(starts):
        density = energy = 0
        for lane in range(LANES):
            value = state[start * LANES + lane]
            density += value * value
            energy += value * (pushed[start * LANES + lane] + diagonal[lane] * value)
        sums[start] += weight * density
        sums[starts + start] += weight * energy


def plain_densities(
    Functions kernel,
    Py_ssize_t steps,
    Functions starts,
    Functions axial,
    const double[::1] diagonal,
):
    """[rho or t E rho, start] for one K. Half of the time is `steps` of the `kernel`."""
    cdef Py_ssize_t panels = starts.shape[0], count = starts.shape[1], stride = count * LANES
    cdef Py_ssize_t panel, _step, turn = 0
    cdef double[::1] sizes = np.empty(panels * panels), weakest = np.empty(panels * panels * LANES)
    cdef double[:, ::1] squares = aligned((2, panels * panels * LANES * LANES))
    cdef double[:, ::1] states = aligned((2, panels * stride))
    cdef double* state = &states[0, 0]
    cdef double* other = &states[1, 0]
    result = np.zeros((2, count))
    cdef double[:, ::1] sums = result
    cdef Kernel step
    with nogil:
        step = measured(&kernel[0, 0, 0], panels, &sizes[0])
        while steps > 1 and steps * count > panels * LANES:  # a squaring saves more than it costs
            square(step, &weakest[0], &squares[turn, 0])
            step, turn, steps = measured(&squares[turn, 0], panels, &sizes[0]), 1 - turn, steps // 2
        apply_kernel(step, &starts[0, 0, 0], count, stride, 0, state)
        for _step in range(steps - 1):
            apply_kernel(step, state, count, stride, 0, other)
            state, other = other, state
        apply_kernel(measured(&axial[0, 0, 0], panels, &sizes[0]), state, count, stride, 0, other)
        for panel in range(panels):
            add_moments(
                state + panel * stride, other + panel * stride, &diagonal[panel * LANES], 1, count,
                &sums[0, 0],
            )
    return result


def coupled_densities(
    list kernels,
    int halvings,
    const int64_t[:, ::1] counts,
    Functions starts,
    double floor,
    Functions axial,
    const double[:, ::1] diagonals,
    const double[:, :, :, ::1] spins,
    const double[:, ::1] factors,
    const double[:, ::1] weights,
    const double[::1] rotations,
):
    """[run, rho or t E rho, start] for the paths that start and end with the middle K.

    Each K has its `kernels` and `diagonals`. A run takes `counts` [level, run] steps of each
    kernel, the first of which is 1 / 2^halvings, and may drop amplitudes under `floor`. W is the
    sum of `spins` [L, term, K, K'] times `factors` [term, node]. Each L has its `weights` [L, K],
    and adds its `rotations` to the energy.
    """
    cdef Py_ssize_t size = len(kernels), panels = starts.shape[0], count = starts.shape[1]
    cdef Py_ssize_t levels = counts.shape[0], runs = counts.shape[1]
    cdef Py_ssize_t block = count * LANES, stride = size * block, cell = size * padded(size) * LANES
    cdef Py_ssize_t momentum, panel, term, level, run, k, lane
    cdef unsigned char[::1] room = np.empty(size * levels * sizeof(Kernel), np.uint8)
    cdef double[:, ::1] sizes = np.empty((size * levels + 1, panels * panels))
    cdef Kernel* radial = <Kernel*>&room[0]
    cdef const double[:, :, :, ::1] own
    for k in range(size):
        own = kernels[k]
        for level in range(levels):
            radial[level * size + k].values = &own[level, 0, 0, 0]
    cdef double[:, :, ::1] matrices = aligned((3, panels, cell))
    cdef double[:, :, ::1] states = aligned((runs + 1, panels, stride))
    cdef double* coupling = &matrices[0, 0, 0]
    cdef double* moved = &states[runs, 0, 0]
    cdef double* half = &matrices[1, 0, 0]
    cdef double* whole = &matrices[2, 0, 0]
    cdef double* state
    cdef double[::1] spare = aligned((stride,))
    cdef double diagonal[LANES]
    cdef Kernel hamiltonian
    cdef int64_t[::1] finishing = levels - 1 - np.argmax(np.asarray(counts)[::-1] > 0, axis=0)
    result = np.zeros((runs, 2, count))
    cdef double[:, :, ::1] sums = result

    with nogil:
        hamiltonian = measured(&axial[0, 0, 0], panels, &sizes[size * levels, 0])
        for k in range(size * levels):
            radial[k] = measured(radial[k].values, panels, &sizes[k, 0])
        for momentum in range(spins.shape[0]):
            memset(coupling, 0, panels * cell * sizeof(double))
            memset(&states[0, 0, 0], 0, runs * panels * stride * sizeof(double))
            for panel in range(panels):
                for term in range(factors.shape[0]):
                    add_term(
                        &spins[momentum, term, 0, 0], &factors[term, panel * LANES], size,
                        coupling + panel * cell,
                    )
                exponential(
                    coupling + panel * cell, size, ldexp(1, -halvings - 1), whole,
                    half + panel * cell,
                )
                for run in range(runs):
                    memcpy(
                        &states[run, panel, size // 2 * block], &starts[panel, 0, 0],
                        block * sizeof(double),
                    )

            for level in range(levels):
                mix_panels(half, size, half, padded(size), panels, whole)
                for run in range(runs):
                    if counts[level, run]:
                        take_steps(
                            radial + level * size, half, whole, size, count, counts[level, run],
                            floor, level == finishing[run], &states[run, 0, 0], moved,
                        )
                half, whole = whole, half

            for run in range(runs):
                state = &states[run, 0, 0]
                apply_kernel(hamiltonian, state, size * count, stride, 0, moved)
                for panel in range(panels):
                    mix(coupling + panel * cell, size, state + panel * stride, count, &spare[0])
                    for k in range(stride):
                        spare[k] += moved[panel * stride + k]
                    for k in range(size):
                        for lane in range(LANES):
                            diagonal[lane] = (
                                diagonals[k, panel * LANES + lane] + rotations[momentum]
                            )
                        add_moments(
                            state + panel * stride + k * block, &spare[k * block], diagonal,
                            weights[momentum, k], count, &sums[run, 0, 0],
                        )
    return result


cdef void mix_panels(
    const double* matrices,
    Py_ssize_t size,
    const double* values,
    Py_ssize_t count,
    Py_ssize_t panels,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t panel, cell = size * padded(size) * LANES, stride = size * count * LANES
    for panel in range(panels):
        mix(matrices + panel * cell, size, values + panel * stride, count, out + panel * stride)


cdef void take_steps(
    const Kernel* radial,
    const double* half,
    const double* whole,
    Py_ssize_t size,
    Py_ssize_t count,
    Py_ssize_t steps,
    double floor,
    bint finishing,
    double* state,
    double* moved,
) noexcept nogil:
    """Strang's splitting, for a state [panel, K, start, lane].

    A run's last step drops nothing, and so smooths what would spoil the energy.
    """
    cdef Py_ssize_t panels = radial[0].panels, block = count * LANES, stride = size * block, step, k
    mix_panels(half, size, state, count, panels, moved)
    for step in range(steps):
        for k in range(size):
            apply_kernel(
                radial[k], moved + k * block, count, stride,
                0 if finishing and step == steps - 1 else floor, state + k * block,
            )
        mix_panels(whole if step < steps - 1 else half, size, state, count, panels, moved)
    memcpy(state, moved, panels * stride * sizeof(double))
