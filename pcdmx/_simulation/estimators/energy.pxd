# t E = tau dS/dtau, for the action S of the free links and the pairs. Its variance grows with the
# number of slices, unless the control variate of virial.pxd is taken off.

from libc.string cimport memset

from pcdmx._simulation.group cimport (
    ALWAYS, Estimator, Group, Model, Pair, kind_of, one_value, path_of, ring_of
)
from pcdmx._simulation.neighbours cimport Partners, fetch_path, list_earlier
from pcdmx._simulation.pairs cimport add_slices, sum_tables
from pcdmx._simulation.rings cimport LANES, add_links


cdef inline void measure_energy(Group* group, double* values) noexcept nogil:
    cdef const Model* model = group.model
    cdef const Pair* pair
    cdef double* links = group.change
    cdef Partners partners
    cdef int slices = model.slices, i, kind, slot
    for i in range(model.particles):
        if kind_of(model, i).spread > 0:
            memset(links, 0, LANES * slices * sizeof(double))
            add_links(kind_of(model, i).kinetic, ring_of(group, i), 0, slices, 1, links)
            add_slices(links, slices, 1, values)
        for kind in range(model.species):
            pair, partners = &model.pairs[model.kind_of[i]][kind], list_earlier(group, i, kind)
            for slot in range(partners.count):
                sum_tables(
                    pair, pair.rate, pair.link_rate, 0, path_of(group, i),
                    fetch_path(group, partners, slot, 0, slices), 0, slices, links,
                )
                add_slices(links, slices, 1, values)


cdef inline Estimator energy_estimator() noexcept nogil:
    return Estimator(b"energy", True, ALWAYS, one_value, measure_energy)
