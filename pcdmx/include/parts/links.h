/* The action of a whole link: P(q) + C, or (P(d) + P(d')) / 2 + C.
 *
 * From format 3 on it is kept above two bounds: the mean of P at the ends less the free action
 * (Cauchy-Schwarz), and t min(phi) (Feynman-Kac).
 */

struct pcdmx_table {
    System system;
    char *problems;
    Diagonal diagonal;
    LinkSeries links;
    FreeSeries free[2];
    double wall, wall_rate; /* a core's angle, and its `wall_rate` */
};

/* The diagonal's spline, which levels off where a barrier leaves the table no rows. */
WIDE Curve levelled(const Diagonal *d, int which, Lanes theta, size_t count) {
    Spots spots;
    const double *cubics[LANES];
    locate_lanes(&spots, &d->knots, between_limits(theta, d->first, d->last), count);
    UNROLLED for (size_t lane = 0; lane < LANES; lane++)
        cubics[lane] = d->cubics[which][spots.gap[lane]].c;
    Curve f = cubics_at(cubics, spots.offset);
    f.slope = choose(all(d->first), theta, all(0), choose(theta, all(d->last), all(0), f.slope));
    return f;
}

/* Where the diagonal is taken: a value, and its derivatives in d and d'. */
typedef struct {
    Lanes value, by_angle[2];
} Base;

WIDE Base at_mean_angle(const Diagonal *d, int which, const Shapes *shapes, size_t count) {
    Curve f = levelled(d, which, 0.5 * (shapes->angle[0] + shapes->angle[1]), count);
    Base base = {f.value, {0.5 * f.slope, 0.5 * f.slope}};
    return base;
}

WIDE Base at_end_points(const pcdmx_table *table, int which, const Shapes *shapes, size_t count) {
    Curve f = levelled(&table->diagonal, which, shapes->angle[0], count);
    Curve g = levelled(&table->diagonal, which, shapes->angle[1], count);
    Base base = {0.5 * (f.value + g.value), {0.5 * f.slope, 0.5 * g.slope}};
    if (which == RATE || table->wall == 0) return base;
    Lanes sines = all(1);
    UNROLLED for (int i = 0; i < 2; i++) { /* inside the core it need only be finite */
        Lanes phase = greater(table->wall_rate * (shapes->angle[i] - table->wall), all(1e-100));
        Lanes sine = sine_of(phase);
        sines *= sine;
        base.by_angle[i] -= table->wall_rate * sine_of(PI / 2 - phase) / sine;
    }
    base.value -= logarithm(sines);
    return base;
}

/* A lower bound on the free action of a step, from its haversine. */
WIDE Curve least_free_action(const LinkSeries *links, const double *polynomial, Lanes step) {
    Curve f = {all(0), all(0)};
    for (size_t k = links->free_powers; k-- > 0;) {
        f.slope = f.slope * step + (f.value + polynomial[k]);
        f.value = (f.value + polynomial[k]) * step;
    }
    return f;
}

/* `value`; but `forbidden` where an end is in a core or a barrier, and NaN for a NaN point. */
WIDE Lanes where_allowed(const pcdmx_table *table, const Shapes *shapes, Lanes value,
                         double forbidden) {
    const Diagonal *d = &table->diagonal;
    const Lanes *angle = shapes->angle;
    if (table->wall > 0)
        value = choose(lesser(angle[0], angle[1]), all(table->wall), value, all(forbidden));
    for (size_t k = 0; table->links.bounded && k < d->barrier_count; k++)
        for (int i = 0; i < 2; i++) {
            Lanes outside = greater(d->barriers[k].low - angle[i], angle[i] - d->barriers[k].high);
            value = choose(outside, all(0), value, all(forbidden));
        }
    return choose(angle[0] + angle[1], all(-1), value, all(NAN));
}

/* The action's derivatives, each with the other variables held. */
typedef struct {
    Lanes angle[2], step[2];
    Lanes correction; /* 1, or 0 where a bound or a limit has taken its place */
} Partials;

WIDE Lanes link_action(Partials *by, const pcdmx_table *table, const Shapes *shapes,
                       const Sums *sums, size_t count) {
    const LinkSeries *links = &table->links;
    Lanes series = series_at(sums, VALUE, shapes, count).value, zero = all(0);
    Base ends = at_end_points(table, ACTION, shapes, count);
    Base base =
        links->on_end_points ? ends : at_mean_angle(&table->diagonal, ACTION, shapes, count);
    double limit = links->limits[ACTION];
    Lanes fitted = base.value + between_limits(series, -limit, limit);

    /* The longer step is given to the lighter particle, which can only lower the sum. */
    const Lanes *step = shapes->step;
    Curve longer = least_free_action(links, links->free[0], greater(step[0], step[1]));
    Curve shorter = least_free_action(links, links->free[1], lesser(step[0], step[1]));
    Lanes bound = ends.value - (longer.value + shorter.value);
    if (!links->bounded) bound = all(-INFINITY);
    Lanes least = greater(bound, all(links->floor));

    Lanes is_fitted = choose(least, fitted, zero, all(1));
    Lanes is_bound = choose(all(links->floor), bound, zero, 1.0 - is_fitted);
    UNROLLED for (int i = 0; i < 2; i++)
        by->angle[i] = is_fitted * base.by_angle[i] + is_bound * ends.by_angle[i];
    by->step[0] = -is_bound * choose(step[1], step[0], shorter.slope, longer.slope);
    by->step[1] = -is_bound * choose(step[1], step[0], longer.slope, shorter.slope);
    by->correction = choose(greater(series, -series), all(limit), zero, is_fitted);
    return where_allowed(table, shapes, greater(least, fitted), INFINITY);
}

/* dP/dt, which the bounds do not touch. */
WIDE Lanes link_action_dt(const pcdmx_table *table, const Shapes *shapes, const Sums *sums,
                          size_t count) {
    Base base = table->links.on_end_points ? at_end_points(table, RATE, shapes, count)
                                           : at_mean_angle(&table->diagonal, RATE, shapes, count);
    double limit = table->links.limits[RATE];
    Lanes rate =
        base.value + between_limits(series_at(sums, VALUE, shapes, count).value, -limit, limit);
    return where_allowed(table, shapes, rate / table->system.t, NAN);
}
