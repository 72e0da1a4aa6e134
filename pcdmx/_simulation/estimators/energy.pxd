# t E = tau dS/dtau, for the whole action S. Its variance grows with the number of slices, unless
# the control variate of virial.pxd is taken off.

from libc.string cimport memset

from pcdmx._simulation.group cimport (
    Estimator, Group, Model, Pair, earlier, kind_of, one_value, pair_of, path_of, ring_of
)
from pcdmx._simulation.pairs cimport add_slices, sum_tables
from pcdmx._simulation.rings cimport LANES, add_links


cdef inline void measure_energy(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef double* links = group.change
    cdef int slices = model.slices, i, j
    for i in range(model.particles):
        if kind_of(model, i).spread > 0:
            memset(links, 0, LANES * slices * sizeof(double))
            add_links(kind_of(model, i).kinetic, ring_of(group, i), 0, slices, 1, links)
            add_slices(links, slices, 1, values)
        for j in range(earlier(group, i)):
            pair = pair_of(model, i, j)
            if pair.interacts:
                sum_tables(
                    model, pair.rate, pair.link_rate, 0, path_of(group, i), path_of(group, j), 0,
                    slices, links,
                )
                add_slices(links, slices, 1, values)


cdef inline Estimator energy_estimator() noexcept nogil:
    return Estimator(b"energy", True, one_value, measure_energy)
