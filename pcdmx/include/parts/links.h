/* The action of a whole link: P(q) + C, or (P(d) + P(d')) / 2 + C.
 *
 * From format 3 on it is kept above two bounds: the mean of P at the ends less the free action
 * (Cauchy-Schwarz), and t min(phi) (Feynman-Kac).
 */

/* The diagonal's spline levels off where a barrier leaves the table no rows. */
HOT double levelled(const Diagonal *d, int which, double theta) {
    Spot spot = locate(&d->knots, within(theta, d->first, d->last));
    return value_of(d->cubics[which][spot.gap], spot.offset);
}

HOT double levelled_mean(const Diagonal *d, int which, const double angle[2]) {
    return (levelled(d, which, angle[0]) + levelled(d, which, angle[1])) / 2;
}

/* A lower bound on the free action of both steps. The longer has the first polynomial. */
HOT double least_free_action(const LinkSeries *links, const Link *link) {
    double longer = larger(link->step[0], link->step[1]),
           shorter = smaller(link->step[0], link->step[1]);
    double first = 0, second = 0;
    for (size_t k = links->free_powers; k-- > 0;) {
        first = (first + links->free[0][k]) * longer;
        second = (second + links->free[1][k]) * shorter;
    }
    return first + second;
}

struct pcdmx_table {
    System system;
    char *problems;
    Diagonal diagonal;
    LinkSeries links;
    FreeSeries free[2];
    double wall; /* the core, as an angle */
};

/* Which formula gave a link's action. */
typedef enum { FITTED, CAUCHY_SCHWARZ, FEYNMAN_KAC, FORBIDDEN } Branch;

HOT bool is_forbidden(const pcdmx_table *table, const Link *link) {
    return table->links.bounded &&
           ((table->wall > 0 && smaller(link->angle[0], link->angle[1]) <= table->wall) ||
            is_barred(&table->diagonal, link->angle[0]) ||
            is_barred(&table->diagonal, link->angle[1]));
}

HOT double link_action(const pcdmx_table *table, const Link *link, double correction,
                       Branch *branch) {
    const LinkSeries *links = &table->links;
    double q = (link->angle[0] + link->angle[1]) / 2, ends = 0;
    *branch = FORBIDDEN;
    if (isnan(q)) return NAN;
    if (is_forbidden(table, link)) return INFINITY;
    if (links->on_end_points || links->bounded)
        ends = levelled_mean(&table->diagonal, ACTION, link->angle);
    if (table->wall > 0)
        ends -=
            log(wall_sine(table->wall, link->angle[0]) * wall_sine(table->wall, link->angle[1]));
    double base = links->on_end_points ? ends : levelled(&table->diagonal, ACTION, q);
    double fitted = base + correction;
    double bound = links->bounded ? ends - least_free_action(links, link) : -INFINITY;
    double least = links->bounded ? larger(bound, links->floor) : -INFINITY;
    *branch = fitted >= least ? FITTED : bound >= links->floor ? CAUCHY_SCHWARZ : FEYNMAN_KAC;
    return larger(least, fitted);
}

/* t dP/dt, which the bounds do not touch. */
HOT double link_rate(const pcdmx_table *table, const Link *link, double correction) {
    double q = (link->angle[0] + link->angle[1]) / 2;
    if (isnan(q) || is_forbidden(table, link)) return NAN;
    double base = table->links.on_end_points ? levelled_mean(&table->diagonal, RATE, link->angle)
                                             : levelled(&table->diagonal, RATE, q);
    return base + correction;
}
