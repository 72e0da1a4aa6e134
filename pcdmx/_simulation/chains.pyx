"""The many-body Monte Carlo's loop: groups of chains on OpenMP threads, chains in vector lanes."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from pcdmx._native.random_bits cimport random_bits
from pcdmx._simulation.estimators.bonds cimport bonds_estimator
from pcdmx._simulation.estimators.density cimport (
    density_estimator, field_estimator, position_estimator
)
from pcdmx._simulation.estimators.distances cimport distances_estimator
from pcdmx._simulation.estimators.energy cimport energy_estimator
from pcdmx._simulation.estimators.heat cimport heat_estimator
from pcdmx._simulation.estimators.legendre cimport legendre_estimator
from pcdmx._simulation.estimators.one_body cimport one_body_estimator
from pcdmx._simulation.estimators.overlaps cimport overlaps_estimator
from pcdmx._simulation.estimators.permutation cimport (
    cycles_estimator, measure_sign, sign_estimator
)
from pcdmx._simulation.estimators.potential cimport potential_estimator, tail_estimator
from pcdmx._simulation.estimators.responses cimport responses_estimator
from pcdmx._simulation.estimators.superfluid cimport axes_estimator, superfluid_estimator
from pcdmx._simulation.estimators.virial cimport virial_estimator
from pcdmx._simulation.group cimport (
    ALL_PAIRS, ALWAYS, SELDOM, Bond, Estimator, Group, Kind, Model, Move, Outcome, Pair, Plan,
    Tuning, is_set, kind_of, pair_of, path_of, ring_of, trial_at,
)
from pcdmx._simulation.moves.capture cimport capture_move
from pcdmx._simulation.moves.hop cimport carry_move, hop_move
from pcdmx._simulation.moves.regrow cimport refine_move, regrow_move
from pcdmx._simulation.moves.shift cimport shift_move
from pcdmx._simulation.moves.swap cimport swap_move
from pcdmx._simulation.moves.twist cimport twist_move
from pcdmx._simulation.pairs cimport add_slices, find_centre, find_middles, link_actions, refresh
from pcdmx._simulation.restricted.bridges cimport reference_move
from pcdmx._simulation.restricted.estimator cimport nodes_estimator
from pcdmx._simulation.restricted.matrices cimport nodal_size
from pcdmx._simulation.restricted.sweep cimport (
    attempt_restricted, restricted_plan, start_restricted
)
from pcdmx._simulation.rings cimport (
    LANES, Ring, Stream, copy_slices, draw_one, from_bead, gather, ring_size
)
from pcdmx._simulation.worm.moves cimport crawl_move, worm_move
from pcdmx._simulation.worm.strands cimport strands_size

cdef enum:
    MOST_UNITS = 32
    SELDOM_PERIOD = 4  # sweeps; the heat capacity then takes under a tenth of the time
    URGE = 30  # in the action: it passes any barrier that a run might, but no hard core

cdef Move moves[MOST_UNITS]
cdef Estimator estimators[MOST_UNITS]
cdef int move_count = 0, estimator_count = 0


cdef void add_move(Move move) noexcept:
    global move_count
    moves[move_count] = move
    move_count += 1


cdef void add_estimator(Estimator estimator) noexcept:
    global estimator_count
    estimators[estimator_count] = estimator
    estimator_count += 1


add_move(regrow_move())
add_move(swap_move())
add_move(hop_move())
add_move(carry_move())
add_move(capture_move())
add_move(shift_move())
add_move(refine_move())
add_move(twist_move())  # late, as it leaves the stored actions stale
add_move(worm_move())  # which needs none
add_move(crawl_move())  # directly after the worm, whose step it is
add_move(reference_move())  # last, as only restricted paths have it

add_estimator(energy_estimator())
add_estimator(virial_estimator())
add_estimator(potential_estimator())
add_estimator(distances_estimator())
add_estimator(legendre_estimator())
add_estimator(superfluid_estimator())
add_estimator(sign_estimator())
add_estimator(cycles_estimator())
add_estimator(overlaps_estimator())
add_estimator(bonds_estimator())
add_estimator(one_body_estimator())
add_estimator(tail_estimator())
add_estimator(field_estimator())
add_estimator(axes_estimator())
add_estimator(position_estimator())
add_estimator(density_estimator())
add_estimator(responses_estimator())
add_estimator(heat_estimator())
add_estimator(nodes_estimator())

CHAINS_IN_GROUP = LANES


cdef void relabel_time(Group* group) noexcept nogil:
    """Start every ring at a random slice, so that the moves' fixed beads change."""
    cdef int slices = group.model.slices, particle
    cdef int first = <int>(draw_one(&group.stream) * slices), rest = slices - first
    cdef Ring new, tail
    for particle in range(group.model.particles):
        new = trial_at(group, particle).beads
        tail = from_bead(new, LANES * rest)
        copy_slices(new, from_bead(ring_of(group, particle), LANES * first), 0, rest)
        if kind_of(group.model, particle).parity == 0:
            copy_slices(tail, ring_of(group, particle), 0, first + 1)
        else:
            gather(tail, group.rings, slices, group.following + LANES * particle, 0, first + 1)
    for particle in range(group.model.particles):
        copy_slices(ring_of(group, particle), trial_at(group, particle).beads, 0, slices + 1)
    group.stale = True


cdef int moves_of(const Model* model) noexcept nogil:
    return move_count if model.restricted else move_count - 1


cdef Plan plan_of(const Model* model, int move, int kind) noexcept nogil:
    if model.kinds[kind].spread == 0:
        return Plan(0, 1, 1, 0)
    return restricted_plan(model, &moves[move], kind, moves[move].plan(model, kind))


cdef void sweep(Group* group, Tuning* tunings, Outcome* outcomes) noexcept nogil:
    """Both arrays are [move, species]."""
    cdef const Model* model = group.model
    cdef const Move* move
    cdef const Kind* kind
    cdef int at, tries, start, turn, particle
    cdef double rate, accepted
    if model.restricted:
        start_restricted(group)
    else:
        relabel_time(group)
    for at in range(moves_of(model) * model.species):
        move, kind = &moves[at // model.species], &model.kinds[at % model.species]
        group.tuning, group.outcome = &tunings[at], &outcomes[at]
        rate = plan_of(model, at // model.species, at % model.species).tries * group.tuning.rate
        tries = <int>(kind.count * rate + draw_one(&group.stream))
        start = <int>(kind.count * draw_one(&group.stream))
        for turn in range(tries):
            if group.stale and move.attempt != worm_move().attempt:
                refresh(group)
            if is_set(group.stop):
                return
            particle = kind.first + (start + turn) % kind.count
            if model.restricted:
                accepted = attempt_restricted(group, move, particle, group.tuning.scale)
            else:
                accepted = move.attempt(group, particle, group.tuning.scale)
            if accepted >= 0:
                group.outcome.tried += 1
                group.outcome.accepted += accepted


cdef void measure(Group* group, const bint* due, double* values, double* tallies) noexcept nogil:
    """Each estimator's rows are the count of its samples, their weight, and its values' sums.

    `values` has the same rows, and keeps this one sample without its sign. `due` is by pace.
    """
    cdef double signs[LANES]
    cdef double weights[LANES]
    cdef int index, size, row, i
    measure_sign(group, signs)
    for i in range(group.model.particles if group.model.cut and group.stale else 0):
        find_centre(group, i)
    for index in range(estimator_count):
        size = estimators[index].size(group.model)
        if size and due[estimators[index].pace]:
            memset(values, 0, LANES * (2 + size) * sizeof(double))
            estimators[index].measure(group, values + 2 * LANES)
            for i in range(LANES):
                weights[i] = signs[i] if estimators[index].by_sign else 1
                tallies[i] += 1
                tallies[LANES + i] += weights[i]
            for row in range(2, 2 + size):
                for i in range(LANES):
                    tallies[LANES * row + i] += weights[i] * values[LANES * row + i]
        values, tallies = values + LANES * (2 + size), tallies + LANES * (2 + size)


cdef size_t ends_size(const Model* model) noexcept nogil:
    return LANES * one_body_estimator().size(model)


cdef size_t furnish(Group* group, double* room) noexcept nogil:
    """Lay out a group's working arrays in `room`, and return how many numbers they need."""
    cdef size_t particles = group.model.particles, ring = ring_size(group.model.slices)
    cdef size_t row = ring // 3, used = 0, index
    cdef size_t known = particles * (particles - 1) // 2 * LANES * group.model.slices
    cdef double** arrays[16]
    cdef size_t sizes[16]
    arrays[:] = [
        &group.middles, &group.centres, &group.trials, &group.rows, &group.weights, &group.change,
        &group.taken, &group.radial, &group.azimuthal, &group.known, &group.radii, &group.near,
        &group.fetched, &group.strands, &group.ends, &group.nodal,
    ]
    sizes[:] = [
        particles * ring, particles * 3 * LANES, 4 * (particles + 1) * ring,
        2 * (particles + 1) * row, particles * LANES, row,
        row, row, row, known if group.model.remembers else 0, particles * LANES,
        (particles + 1) * LANES, 2 * ring, strands_size(group.model), ends_size(group.model),
        nodal_size(group.model),
    ]
    for index in range(16):
        arrays[index][0] = room + used if room != NULL and sizes[index] else NULL
        used += sizes[index]
    return used


cdef Group group_of(
    const Model* model, const int* stop, double* rings, int* following, double* room
) noexcept nogil:
    cdef Group group
    group.model, group.stop, group.rings, group.following = model, stop, rings, following
    furnish(&group, room)
    return group


cdef struct Batch:
    int64_t first, last  # sweeps
    int64_t parting  # before this sweep, the lanes are driven apart
    int64_t stride  # sweeps between measurements
    int64_t phase  # a sweep at which everything is measured
    int64_t origin, block  # the trace's first sweep, and the sweeps in a block; 0 for no trace


cdef struct Watch:  # watch.py describes the members
    int quantities, terms
    const int* rows
    const int* targets
    const double* factors


cdef void add_to_trace(Watch watch, const double* values, double* block) noexcept nogil:
    cdef int term, i
    for term in range(watch.terms):
        for i in range(LANES):
            block[LANES * watch.targets[term] + i] += (
                watch.factors[term] * values[LANES * watch.rows[term] + i]
            )


cdef void advance_group(
    Group group, uint64_t key, Batch batch, Watch watch, Tuning* tunings, Outcome* outcomes,
    double* values, double* tallies, double* trace, double* signs,
) noexcept nogil:
    """Each sweep has a stream of its own, so it does not matter how they are batched."""
    cdef int64_t index, block
    cdef bint due[3]
    for index in range(batch.first, batch.last):
        group.stream = Stream(random_bits(key, index), 0)
        group.urge = URGE * (index < batch.parting)
        if group.ends != NULL:
            memset(group.ends, 0, ends_size(group.model) * sizeof(double))
        sweep(&group, tunings, outcomes)
        if index % batch.stride == 0:
            due[ALWAYS] = True
            due[ALL_PAIRS] = batch.stride > 1 or (index - batch.phase) % group.model.period == 0
            due[SELDOM] = batch.stride == 1 and (index - batch.phase) % SELDOM_PERIOD == 0
            measure(&group, due, values, tallies)
        if batch.block:
            block = (index - batch.origin) // batch.block
            add_to_trace(watch, values, trace + LANES * watch.quantities * block)
    measure_sign(&group, signs)


cdef const double* doubles(const double[::1] values):
    if values is None:
        return NULL
    return &values[0]


cdef const float* floats(const float[::1] values):
    if values is None:
        return NULL
    return &values[0]


cdef int unpack(model, Model* out) except -1:
    """`out` borrows the arrays of `model`."""
    cdef const int[::1] kinds = model.kind_of
    cdef int index, first, second
    cdef Pair* pair
    memset(out, 0, sizeof(Model))
    out.particles, out.slices, out.species = len(kinds), model.slices, len(model.kinds)
    out.segments = model.segments
    out.pair_count, out.bins, out.orders = len(model.pairs), model.bins, model.orders
    out.virial, out.remembers, out.cut = model.virial, model.remembers, bool(model.cutoffs)
    out.period, out.bands, out.kind_of = model.period, model.bands, &kinds[0]
    out.restricted = model.restricted
    for index, kind in enumerate(model.kinds):
        out.kinds[index] = Kind(
            kind.first, kind.count, kind.parity, kind.bosons, kind.spread, doubles(kind.pulls),
            doubles(kind.log_kernel), doubles(kind.kinetic), NULL, 0, doubles(kind.nodes),
            doubles(kind.landings),
        )
        out.curvatures[index] = doubles(model.curvatures.get(index))
        if kind.field is not None:
            out.kinds[index].field = doubles(kind.field.reshape(-1))
            out.kinds[index].field_cells = kind.field.shape[1] - 3
    for index, ((first, second), tables) in enumerate(model.pairs.items()):
        pair = &out.pairs[first][second]
        if tables is not None:
            pair[0] = Pair(
                index, pair.bond, True, model.cores[index], 2, 0, doubles(tables.potential), NULL,
                doubles(tables.action), doubles(tables.rate), floats(tables.link),
                floats(tables.link_rate), NULL, NULL, 0,
            )
        if (response := model.responses.get((first, second))) is not None:
            pair.scaling, pair.defect = doubles(response.scaling), doubles(response.defect)
            pair.sampled = response.sampled
        if (bond := model.bonds.get((first, second))) is not None:
            pair.bond = Bond(
                bond.concentration, bond.distance, bond.width, bond.decay, bond.inner, bond.outer,
                bond.dilute,
            )
        if (cut := model.cutoffs.get((first, second))) is not None:
            pair.cutoff, pair.link_shift, pair.tail = cut.haversine, cut.shift, doubles(cut.tail)
            pair.action, pair.rate = doubles(cut.action), doubles(cut.rate)
        pair.index = index
        out.linked |= pair.link != NULL
        out.pairs[second][first] = pair[0]
    return 0


def plans(model):
    """For each move by name, each species' plan."""
    cdef Model unpacked
    unpack(model, &unpacked)
    found = {}
    for move in range(moves_of(&unpacked)):
        found[moves[move].name.decode()] = row = []
        for kind in range(unpacked.species):
            row.append(plan_of(&unpacked, move, kind))
    return found


def sizes(model):
    """For each estimator by name, how many values it has."""
    cdef Model unpacked
    unpack(model, &unpacked)
    found = {}
    for index in range(estimator_count):
        found[estimators[index].name.decode()] = estimators[index].size(&unpacked)
    return found


def advance(
    model, watched, state, double[:, :, ::1] tallies, const uint64_t[::1] keys, Batch batch,
    int threads, const int[::1] stop,
):
    """Make a batch of sweeps in place, and return the signs [group, lane].

    job.py describes the arrays. No group reads another's entries. If `stop` gets set, they are
    left spoilt.
    """
    cdef double[:, :, :, :, ::1] rings = state["rings"]
    cdef int[:, :, ::1] following = state["following"]
    cdef double[:, :, ::1] tunings = state["tunings"]
    cdef double[:, :, :, ::1] outcomes = state["outcomes"], trace = state["trace"]
    cdef const int[::1] rows = watched.rows, targets = watched.targets
    cdef Watch watch = Watch(
        trace.shape[2], len(rows), &rows[0], &targets[0], doubles(watched.factors)
    )
    cdef Model unpacked
    unpack(model, &unpacked)
    cdef int groups = rings.shape[0], index, own
    cdef Group sample = group_of(&unpacked, NULL, NULL, NULL, NULL)
    cdef size_t needed = furnish(&sample, NULL)
    threads = min(threads, groups)
    cdef double[:, ::1] room = np.empty((threads, needed + LANES * tallies.shape[1]))
    signs = np.empty((groups, LANES))
    cdef double[:, ::1] found = signs
    for index in prange(groups, nogil=True, schedule="dynamic", num_threads=threads):
        own = threadid()
        advance_group(
            group_of(
                &unpacked, &stop[0], &rings[index, 0, 0, 0, 0], &following[index, 0, 0],
                &room[own, 0],
            ),
            keys[index], batch, watch, <Tuning*>&tunings[0, 0, 0],
            <Outcome*>&outcomes[index, 0, 0, 0], &room[own, needed], &tallies[index, 0, 0],
            &trace[index, 0, 0, 0], &found[index, 0],
        )
    return signs


def pair_actions(model, double[:, :, :, ::1] rings, int repeats=1):
    """Each chain's sum of pair actions, by the moves' pair loop; for tests and benchmarks."""
    cdef Model unpacked
    unpack(model, &unpacked)
    cdef Group group = group_of(&unpacked, NULL, &rings[0, 0, 0, 0], NULL, NULL)
    cdef double[::1] room = np.empty(furnish(&group, NULL))
    cdef int slices = unpacked.slices, i, j, _
    result = np.zeros(LANES)
    cdef double[::1] total = result
    furnish(&group, &room[0])
    for _ in range(repeats):
        for i in range(unpacked.particles):
            find_middles(&unpacked, path_of(&group, i), 0, slices)
            for j in range(i):
                link_actions(
                    pair_of(&unpacked, i, j), path_of(&group, i), path_of(&group, j), 0,
                    slices, group.change,
                )
                add_slices(group.change, slices, 1, &total[0])
    return result / repeats
