# What the nodal action S adds to the estimators, and what shows whether the reference slice moves.
#
# S depends on the timestep, the mass and the radius only through the spread tau / (2 m a^2), in
# the images and in the nodes' own motion. So tau dS/dtau is a part of t times the kinetic energy.
# A path's weight vanishes at a node, so the node's motion leaves no other term.

from libc.math cimport fabs

from pcdmx._native.geometry cimport combine, haversine
from pcdmx._simulation.estimators.virial cimport find_flow, flowing
from pcdmx._simulation.group cimport ALWAYS, Estimator, Group, Model, is_set
from pcdmx._simulation.restricted.action cimport CROSSING, offer_all, place_all
from pcdmx._simulation.restricted.matrices cimport (
    CELLS, Nodes, nodes_of, place_of, reference_of
)
from pcdmx._simulation.rings cimport LANES, Ring, bead, set_bead, sum_slices, unit

cdef enum:  # the rows, as in kernels.py
    ENERGY  # tau dS/dtau
    VIRIAL  # -xi . grad S / 2, for the flow of virial.pxd
    CROSSED  # whether a path is across a node
    CROWDING  # of the reference slice; one row for each species


cdef inline double small_step() noexcept nogil:
    """That of the differences, as in kernels.py."""
    return 1e-6


cdef inline void add_difference(
    const Nodes* nodes, const double* before, double factor, double* values
) noexcept nogil:
    cdef double after[LANES]
    cdef double change
    cdef int lane
    offer_all(nodes)
    sum_slices(nodes.offered_actions, 0, nodes.slices, after)
    for lane in range(LANES):
        change = after[lane] - before[lane]
        values[lane] += factor * change / small_step() if fabs(change) < CROSSING / 2 else 0


cdef inline void follow_flow(Group* group, const Nodes* nodes) noexcept nogil:
    cdef double unused[LANES]
    cdef Ring ring, flow
    cdef int i, at
    for at in range(LANES):
        unused[at] = 0
    for i in range(nodes.count):
        find_flow(group, nodes.first + i, unused)
        ring, flow = place_of(nodes, i), flowing(group, nodes.first + i, 0).flow
        for at in range(LANES * (nodes.slices + 1)):
            set_bead(ring, at, unit(combine(1, bead(ring, at), small_step(), bead(flow, at))))


cdef inline void add_crowding(const Nodes* nodes, double* values) noexcept nogil:
    cdef double apart
    cdef int i, j, lane
    for i in range(nodes.count):
        for j in range(i):
            for lane in range(LANES):
                apart = 1 + nodes.count * haversine(
                    bead(reference_of(nodes, i), lane), bead(reference_of(nodes, j), lane)
                )
                values[lane] += 1 / (apart * apart)


cdef inline void measure_nodes(Group* group, double* values) noexcept nogil:
    """It spoils the matrices, which the next sweep makes anew."""
    cdef double action[LANES]
    cdef Nodes nodes, longer
    cdef int index, lane
    for index in range(group.model.species):
        if group.model.kinds[index].nodes == NULL or is_set(group.stop):
            continue
        nodes = longer = nodes_of(group, index)
        place_all(&nodes, group.rings)
        offer_all(&nodes)
        sum_slices(nodes.offered_actions, 0, nodes.slices, action)
        for lane in range(LANES):
            values[LANES * <int>CROSSED + lane] += action[lane] >= CROSSING
        add_crowding(&nodes, values + LANES * (<int>CROWDING + index))
        longer.spread *= 1 + small_step()
        longer.tables += 4 * CELLS * (nodes.slices // 2)
        add_difference(&longer, action, 1, values + LANES * <int>ENERGY)
        if group.model.virial:
            follow_flow(group, &nodes)
            add_difference(&nodes, action, -0.5, values + LANES * <int>VIRIAL)


cdef inline int count_nodal(const Model* model) noexcept nogil:
    return <int>CROWDING + model.species if model.restricted else 0


cdef inline Estimator nodes_estimator() noexcept nogil:
    return Estimator(b"nodes", True, ALWAYS, count_nodal, measure_nodes)
