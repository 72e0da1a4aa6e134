/* The gradient of a link's action, by the chain rule through its invariants. */

/* Adds what C owes to d and d', and returns its derivative in hav d_m. A variable that is held at
 * its limit does not move. */
WIDE Lanes through_correction(Partials *by, const Shapes *shapes, const Sums *sums,
                              const LinkSeries *links, size_t count) {
    HalfAngle d = shapes->end[0], e = shapes->end[1], q = shapes->mean;
    Lanes outside = greater(links->least_share - shapes->share, shapes->share - links->most_share),
          zero = all(0);
    Lanes by_share =
        choose(outside, zero, zero, by->correction) * series_at(sums, VALUE, shapes, count).slope;
    Lanes by_sag = choose(all(1), shapes->sag * shapes->sag, by->correction, zero) *
                   series_at(sums, BY_SAG, shapes, count).value;
    Lanes by_stretch = choose(all(1), shapes->stretch, by->correction, zero) *
                       series_at(sums, BY_STRETCH, shapes, count).value;

    Lanes w = shapes->room, product = shapes->product,
          cos_q = q.cosine * q.cosine - q.sine * q.sine;
    Lanes place_by_q =
        q.cosine / (2.0 * q.sine + links->softening) + q.sine / (2.0 * q.cosine + links->softening);
    Lanes room_by_q = (1.0 + 16.0 * product * product) * product * cos_q * links->per_widest_unit;
    Lanes log_unit_by_q = room_by_q / (w * (1.0 + (w * w) * (w * w)));
    Lanes by_q = by_share * links->share_a_place * place_by_q -
                 (by_sag * shapes->sag + by_stretch * shapes->stretch) * log_unit_by_q;
    Lanes by_change = 0.25 * by_stretch * shapes->per_unit * shapes->change *
                      (d.cosine * e.cosine + d.sine * e.sine);
    by->angle[0] += 0.5 * (by_q + by_sag * shapes->per_unit * d.sine * d.cosine) + by_change;
    by->angle[1] += 0.5 * (by_q + by_sag * shapes->per_unit * e.sine * e.cosine) - by_change;
    return -by_sag * shapes->per_unit;
}

/* The gradient of the angle between r and its partner, plus any multiple of r. At contact and at
 * the antipode it has no direction, and is taken as zero. */
WIDE Vector away_from(Vector partner, Vector r, HalfAngle d) {
    Lanes sign =
        choose(d.sine, d.cosine, all(-1), all(1)); /* the shorter vector keeps its digits */
    return times(0.5 / greater(d.sine * d.cosine, all(1e-100)), subtract(times(sign, r), partner));
}

WIDE void store_gradients(Partials *by, const pcdmx_table *table, const Shapes *shapes,
                          const Sums *sums, const double *ends, size_t count, double *gradient) {
    Vector r[2][2];
    load_ends(r, ends, count);
    Lanes by_middle = through_correction(by, shapes, sums, &table->links, count);
    Lanes per_length = where_allowed(table, shapes, all(1 / table->system.radius), 0);
    Vector middle[2] = {midpoint(r[0][0], r[1][0]), midpoint(r[0][1], r[1][1])};
    for (int i = 0; i < 2; i++) {
        Lanes scale = midpoint_scale(add(r[0][i], r[1][i]));
        Vector pull = times(0.5 * by_middle * scale, subtract(middle[i], middle[1 - i]));
        Lanes radial = choose(all(1 / SHORTEST_SUM), scale, dot(pull, middle[i]), all(0));
        pull = subtract(pull, times(radial, middle[i]));
        for (int end = 0; end < 2; end++) {
            Vector here = r[end][i], away = away_from(r[end][1 - i], here, shapes->end[end]);
            Vector total = add(pull, times(0.5 * by->step[i], subtract(here, r[1 - end][i])));
            total = times(per_length, add(total, times(by->angle[end], away)));
            store_point(subtract(total, times(dot(total, here), here)), gradient + 6 * end + 3 * i,
                        12, count);
        }
    }
}
