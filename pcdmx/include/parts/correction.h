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
    Lanes change; /* sin((d - d') / 2) */
    Lanes room;   /* the longest step there is at q, over the widest unit */
    Lanes per_unit, sag, stretch, exp_place;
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

WIDE void find_angles(Shapes *shapes) {
    HalfAngle d = shapes->end[0], e = shapes->end[1];
    Lanes sine = d.sine + e.sine, cosine = d.cosine + e.cosine;
    Lanes scale = 1.0 / root(sine * sine + cosine * cosine);
    shapes->mean.sine = scale * sine, shapes->mean.cosine = scale * cosine;
    shapes->change = d.sine * e.cosine - e.sine * d.cosine;
    shapes->angle[0] = angle_of(d), shapes->angle[1] = angle_of(e);
}

WIDE void find_variables(Shapes *shapes, const LinkSeries *links) {
    HalfAngle d = shapes->end[0], e = shapes->end[1], q = shapes->mean;
    Lanes h = (q.sine * q.cosine) * (q.sine * q.cosine);
    Lanes w = shapes->room = h * (1.0 + 8.0 * h) * links->per_widest_unit + 1e-3;
    shapes->per_unit = root(root(1.0 + (w * w) * (w * w))) * (links->per_widest_unit / w);
    Lanes sag = (0.5 * (d.sine * d.sine + e.sine * e.sine) - shapes->middle) * shapes->per_unit;
    shapes->sag = lesser(greater(sag, all(-1)), all(1));
    shapes->stretch = lesser(0.25 * shapes->change * shapes->change * shapes->per_unit, all(1));
    shapes->exp_place = (2.0 * q.sine + links->softening) / (2.0 * q.cosine + links->softening);
}

typedef struct {
    Lanes of[HIGHEST_POWER + 1];
} Powers;

WIDE Powers powers_of(Lanes x) {
    Lanes x2 = x * x, x3 = x2 * x, x4 = x2 * x2;
    Powers powers = {{all(1), x, x2, x3, x4, x4 * x, x4 * x2, x4 * x3, x4 * x4}};
    return powers;
}

WIDE void find_monomials(Lanes *monomials, const LinkSeries *links, const Powers *stretch,
                         const Powers *sag) {
    for (size_t k = 0, terms = links->terms; k < terms; k++)
        monomials[k] = stretch->of[links->powers[k][0]] * sag->of[links->powers[k][1]];
}

/* One link, for the look-ups that lanes cannot share. */
typedef struct {
    double angle[2], step[2], share;
    Spot spot; /* of its share */
} Link;

WIDE void find_link(Link *link, const Shapes *shapes, size_t lane, const LinkSeries *links) {
    link->share = 0.5 + links->share_a_place * log(LANE(shapes->exp_place, lane));
    link->spot = locate(&links->knots, within(link->share, links->least_share, links->most_share));
    link->angle[0] = LANE(shapes->angle[0], lane), link->angle[1] = LANE(shapes->angle[1], lane);
    link->step[0] = LANE(shapes->step[0], lane), link->step[1] = LANE(shapes->step[1], lane);
}

/* The series of C or its rate, as a cubic in share. Here the lanes hold the cubic's coefficients.
 */
WIDE Cubic series_at(const LinkSeries *links, int which, size_t gap, const Lanes *monomials,
                     size_t lane) {
    const Cubic *term = links->cubics[which] + gap * links->terms;
    Cubic sum;
    for (int i = 0; i < 4; i += LANES) {
        Lanes even = all(0), odd = all(0);
        for (size_t k = 0; k < links->terms; k += 2) {
            even += LANE(monomials[k], lane) * load_lanes(term[k].c + i);
            odd += LANE(monomials[k + 1], lane) * load_lanes(term[k + 1].c + i);
        }
        even += odd;
        memcpy(sum.c + i, &even, sizeof even);
    }
    return sum;
}

WIDE double correction(const LinkSeries *links, int which, const Link *link, const Lanes *monomials,
                       size_t lane) {
    double value =
        value_of(series_at(links, which, link->spot.gap, monomials, lane), link->spot.offset);
    return within(value, -links->limits[which], links->limits[which]);
}
