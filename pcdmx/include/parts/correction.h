/* A link's invariants, the variables that are made of them, and the correction C in those.
 *
 * With d and d' the angles between the particles at the link's ends, and q = (d + d') / 2, C is a
 * cubic spline in `share`, which maps q to [0, 1], times a polynomial in `sag` and `stretch`. The
 * manual's page "Off the diagonal" has the formula in full.
 */

/* |r + r'| below which a midpoint shrinks to the centre, and so stays continuous. */
static const double SHORTEST_SUM = 0.25;

/* One link in each lane. */
typedef struct {
    HalfAngle end[2], mean; /* d and d'; q */
    Lanes middle;           /* hav d_m, between the particles' own midpoints */
    Lanes step[2];          /* the haversine of each particle's step */
    Lanes angle[2];
    Lanes product, ratio; /* sin(q / 2) cos(q / 2); and tan(q / 2), softened at both poles */
    Lanes change;         /* sin((d - d') / 2) */
    Lanes room;           /* the longest step there is at q, over the widest unit */
    Lanes per_unit, sag, stretch;
    Lanes share; /* not yet kept within the knots */
    Spots spots; /* of the share */
} Shapes;

/* r[start or end][particle] */
WIDE void load_ends(Vector r[2][2], const double *ends, size_t count) {
    r[0][0] = load_point(ends, 12, count), r[0][1] = load_point(ends + 3, 12, count);
    r[1][0] = load_point(ends + 6, 12, count), r[1][1] = load_point(ends + 9, 12, count);
}

/* 1 / |r + r'|, which makes a particle's midpoint of r + r'. */
WIDE Lanes midpoint_scale(Vector sum) {
    return 1.0 / greater(root(norm_squared(sum)), all(SHORTEST_SUM));
}

WIDE Vector midpoint(Vector start, Vector end) {
    return times(midpoint_scale(add(start, end)), add(start, end));
}

WIDE void find_invariants(Shapes *shapes, const double *ends, size_t count) {
    Vector r[2][2];
    load_ends(r, ends, count);
    shapes->end[0] = between(r[0][0], r[0][1]), shapes->end[1] = between(r[1][0], r[1][1]);
    shapes->step[0] = 0.25 * norm_squared(subtract(r[0][0], r[1][0]));
    shapes->step[1] = 0.25 * norm_squared(subtract(r[0][1], r[1][1]));
    shapes->middle =
        0.25 * norm_squared(subtract(midpoint(r[0][0], r[1][0]), midpoint(r[0][1], r[1][1])));
}

WIDE void find_angles(Shapes *shapes, const LinkSeries *links) {
    HalfAngle d = shapes->end[0], e = shapes->end[1];
    Lanes sine = d.sine + e.sine, cosine = d.cosine + e.cosine;
    Lanes squares = sine * sine + cosine * cosine, norm = root(squares), scale = 1.0 / norm;
    shapes->mean.sine = scale * sine, shapes->mean.cosine = scale * cosine;
    /* These two do not wait for `mean`, which only the gradient then needs. */
    shapes->product = sine * cosine / squares;
    Lanes softening = links->softening * norm;
    shapes->ratio = (2.0 * sine + softening) / (2.0 * cosine + softening);
    shapes->change = d.sine * e.cosine - e.sine * d.cosine;
    shapes->angle[0] = angle_of(d), shapes->angle[1] = angle_of(e);
}

WIDE void find_variables(Shapes *shapes, const LinkSeries *links) {
    HalfAngle d = shapes->end[0], e = shapes->end[1];
    Lanes h = shapes->product * shapes->product;
    Lanes w = shapes->room = h * (1.0 + 8.0 * h) * links->per_widest_unit + 1e-3;
    shapes->per_unit = root(root(1.0 + (w * w) * (w * w))) * (links->per_widest_unit / w);
    Lanes sag = (0.5 * (d.sine * d.sine + e.sine * e.sine) - shapes->middle) * shapes->per_unit;
    shapes->sag = between_limits(sag, -1, 1);
    shapes->stretch = lesser(0.25 * shapes->change * shapes->change * shapes->per_unit, all(1));
    shapes->share = 0.5 + links->share_a_place * logarithm(shapes->ratio);
}

WIDE void find_spots(Shapes *shapes, const LinkSeries *links, size_t count) {
    Lanes share = between_limits(shapes->share, links->least_share, links->most_share);
    locate_lanes(&shapes->spots, &links->knots, share, count);
}

/* A series, and its derivatives in sag and stretch. */
enum { VALUE, BY_SAG, BY_STRETCH };

/* Sums one link's terms into cubics in share. Here the lanes hold a cubic's coefficients. */
WIDE void sum_terms(Cubic sums[3], const LinkSeries *links, const Cubic *terms, double sag,
                    double stretch, bool slopes) {
    Lanes x = all(sag), x2 = x * x, x3 = x2 * x, x4 = x2 * x2;
    Lanes power[HIGHEST_POWER + 1] = {all(1), x, x2, x3, x4, x4 * x, x4 * x2, x4 * x3, x4 * x4};
    for (int i = 0; i < 4; i += LANES) {
        const Cubic *term = terms;
        Lanes value = all(0), by_sag = all(0), by_stretch = all(0);
        for (int j = links->highest_stretch; j >= 0; term += links->highest_sag[j--] + 1) {
            Lanes row = load_lanes(term->c + i), row_by_sag = all(0);
            UNROLLED for (int k = 1; k <= HIGHEST_POWER; k++) {
                if (k > links->highest_sag[j]) break;
                row += power[k] * load_lanes(term[k].c + i);
                row_by_sag += (double)k * power[k - 1] * load_lanes(term[k].c + i);
            }
            by_stretch = by_stretch * stretch + value;
            by_sag = by_sag * stretch + row_by_sag;
            value = value * stretch + row;
        }
        memcpy(sums[VALUE].c + i, &value, sizeof value);
        if (slopes) memcpy(sums[BY_SAG].c + i, &by_sag, sizeof value);
        if (slopes) memcpy(sums[BY_STRETCH].c + i, &by_stretch, sizeof value);
    }
}

/* The series of C or of its rate, for the first `count` lanes. */
typedef struct {
    Cubic of_lane[LANES][3];
} Sums;

WIDE void find_sums(Sums *sums, const Shapes *shapes, const LinkSeries *links, int which,
                    bool slopes, size_t count) {
    for (size_t lane = 0; lane < LANES && lane < count; lane++)
        sum_terms(sums->of_lane[lane], links,
                  links->cubics[which] + shapes->spots.gap[lane] * links->terms,
                  LANE(shapes->sag, lane), LANE(shapes->stretch, lane), slopes);
}

/* VALUE, BY_SAG or BY_STRETCH at each link's share, with no limit. */
WIDE Curve series_at(const Sums *sums, int part, const Shapes *shapes, size_t count) {
    const double *cubics[LANES];
    UNROLLED for (size_t lane = 0; lane < LANES; lane++)
        cubics[lane] = sums->of_lane[lane < count ? lane : 0][part].c;
    return cubics_at(cubics, shapes->spots.offset);
}
