/* The gradient of a link's action, by the chain rule through its invariants. */

/* The action's derivatives, with the other variables held. */
typedef struct {
    Lanes angle[2], step[2], share, sag, stretch;
} Partials;

HOT double diagonal_slope(const pcdmx_table *table, double theta) {
    const Diagonal *d = &table->diagonal;
    double slope = table->wall > 0 ? wall_slope(table->wall, theta) : 0;
    if (theta < d->first || theta > d->last) return slope;
    Spot spot = locate(&d->knots, theta);
    return slope + slope_of(d->cubics[ACTION][spot.gap], spot.offset);
}

/* The monomials, and their derivatives in stretch and in sag. */
typedef struct {
    Lanes value[MOST_TERMS], by_stretch[MOST_TERMS], by_sag[MOST_TERMS];
} Monomials;

/* The derivatives of a variable's powers: zero where it is held at its limit. */
WIDE Powers slopes_of(const Powers *powers) {
    Powers slopes = {{all(0)}};
    Lanes moves = exceeds(all(1), powers->of[2]);
    for (int k = 1; k <= HIGHEST_POWER; k++) slopes.of[k] = (double)k * moves * powers->of[k - 1];
    return slopes;
}

WIDE void differentiate_monomials(Monomials *monomials, const LinkSeries *links,
                                  const Shapes *shapes) {
    Powers stretch = powers_of(shapes->stretch), sag = powers_of(shapes->sag);
    Powers stretch_slopes = slopes_of(&stretch), sag_slopes = slopes_of(&sag);
    find_monomials(monomials->value, links, &stretch, &sag);
    find_monomials(monomials->by_stretch, links, &stretch_slopes, &sag);
    find_monomials(monomials->by_sag, links, &stretch, &sag_slopes);
}

/* Fills one lane of `by`, which starts as zeros. */
WIDE void find_partials(Partials *by, size_t lane, const pcdmx_table *table, const Link *link,
                        Branch branch, const Monomials *monomials) {
    const LinkSeries *links = &table->links;
    if (branch == FEYNMAN_KAC || branch == FORBIDDEN) return;
    bool at_ends = branch == CAUCHY_SCHWARZ || links->on_end_points;
    double q = (link->angle[0] + link->angle[1]) / 2, u = link->spot.offset;
    LANE(by->angle[0], lane) = diagonal_slope(table, at_ends ? link->angle[0] : q) / 2;
    LANE(by->angle[1], lane) =
        at_ends ? diagonal_slope(table, link->angle[1]) / 2 : LANE(by->angle[0], lane);
    if (branch == CAUCHY_SCHWARZ) {
        for (int i = 0; i < 2; i++) {
            const double *polynomial = links->free[(link->step[0] < link->step[1]) != i];
            double slope = 0;
            for (size_t k = links->free_powers; k > 0; k--)
                slope = slope * link->step[i] + (double)k * polynomial[k - 1];
            LANE(by->step[i], lane) = -slope;
        }
        return;
    }
    Cubic series = series_at(links, ACTION, link->spot.gap, monomials->value, lane);
    if (fabs(value_of(series, u)) > links->limits[ACTION]) return;
    if (link->share >= links->least_share && link->share <= links->most_share)
        LANE(by->share, lane) = slope_of(series, u);
    LANE(by->sag, lane) =
        value_of(series_at(links, ACTION, link->spot.gap, monomials->by_sag, lane), u);
    LANE(by->stretch, lane) =
        value_of(series_at(links, ACTION, link->spot.gap, monomials->by_stretch, lane), u);
}

/* Adds what share, sag and stretch owe to d and d'. */
WIDE void through_variables(Partials *by, const Shapes *shapes, const LinkSeries *links) {
    HalfAngle d = shapes->end[0], e = shapes->end[1], q = shapes->mean;
    Lanes w = shapes->room, product = q.sine * q.cosine;
    Lanes place_by_q =
        q.cosine / (2.0 * q.sine + links->softening) + q.sine / (2.0 * q.cosine + links->softening);
    Lanes room_by_q = (1.0 + 16.0 * product * product) * product *
                      (q.cosine * q.cosine - q.sine * q.sine) * links->per_widest_unit;
    Lanes log_unit_by_q = room_by_q / (w * (1.0 + (w * w) * (w * w)));
    Lanes by_q = by->share * links->share_a_place * place_by_q -
                 (by->sag * shapes->sag + by->stretch * shapes->stretch) * log_unit_by_q;
    Lanes by_change = 0.25 * by->stretch * shapes->per_unit * shapes->change *
                      (d.cosine * e.cosine + d.sine * e.sine);
    by->angle[0] += 0.5 * (by_q + by->sag * shapes->per_unit * d.sine * d.cosine) + by_change;
    by->angle[1] += 0.5 * (by_q + by->sag * shapes->per_unit * e.sine * e.cosine) - by_change;
}

/* The gradient of the angle between r and its partner, plus any multiple of r. At contact and at
 * the antipode it has no direction, and is taken as zero. */
WIDE Vector away_from(Vector partner, Vector r, HalfAngle d) {
    Lanes sign = 1.0 - 2.0 * exceeds(d.sine, d.cosine); /* the shorter vector keeps its digits */
    return times(0.5 / greater(d.sine * d.cosine, all(1e-150)), subtract(times(sign, r), partner));
}

/* Of the first `count` links, but no more than one set of lanes. */
WIDE void find_gradients(const pcdmx_table *table, size_t count, const double *ends,
                         const Shapes *shapes, const Link *link, const Branch *branch,
                         double *gradient) {
    Monomials monomials;
    Partials by;
    Vector r[2][2];
    memset(&by, 0, sizeof by);
    differentiate_monomials(&monomials, &table->links, shapes);
    for (size_t lane = 0; lane < LANES && lane < count; lane++)
        find_partials(&by, lane, table, link + lane, branch[lane], &monomials);
    load_ends(r, ends, count);
    through_variables(&by, shapes, &table->links);
    Vector middle[2] = {midpoint(r[0][0], r[1][0]), midpoint(r[0][1], r[1][1])};
    for (int i = 0; i < 2; i++) {
        Lanes scale = midpoint_scale(add(r[0][i], r[1][i]));
        Vector pull =
            times(-0.5 * by.sag * shapes->per_unit * scale, subtract(middle[i], middle[1 - i]));
        Lanes on_sphere = exceeds(all(1 / SHORTEST_SUM), scale);
        pull = subtract(pull, times(on_sphere * dot(pull, middle[i]), middle[i]));
        for (int end = 0; end < 2; end++) {
            Vector here = r[end][i], away = away_from(r[end][1 - i], here, shapes->end[end]);
            Vector total = add(pull, times(0.5 * by.step[i], subtract(here, r[1 - end][i])));
            total = times(all(1 / table->system.radius), add(total, times(by.angle[end], away)));
            store_point(subtract(total, times(dot(total, here), here)), gradient + 6 * end + 3 * i,
                        12, count);
        }
    }
}
