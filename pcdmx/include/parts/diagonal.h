/* P between the rows of a table, as `table(d)` has it: a cubic spline through P less its singular
 * part, which is tau phi at finite n, and a hard core's logarithm at n = inf. */

static const double SAME_ANGLE = 1e-14; /* angles this close differ by rounding alone */

typedef struct {
    double theta, smooth, rate;
    size_t place;          /* in the file */
    bool infinite, barred; /* whether P is; and whether that is so outside any core */
} Row;

typedef struct {
    double low, high;
} Range;

typedef struct {
    Row *rows; /* by rising angle, and with no angle twice */
    size_t count, finite;
    double first, last; /* the angles of the outermost finite rows */
    double low, high;   /* how far the spline may be read */
    Range *barriers;    /* the runs of rows that were too high to be computed */
    size_t barrier_count;
    Knots knots;
    Cubic *cubics[2];
} Diagonal;

static void free_diagonal(Diagonal *diagonal) {
    free(diagonal->rows);
    free(diagonal->barriers);
    free(diagonal->knots.x);
    free(diagonal->cubics[ACTION]);
    free(diagonal->cubics[RATE]);
}

static bool in_core(const System *s, double theta) {
    double wall = s->model == LISTING ? 0 : core_angle(s); /* that model's core only drops paths */
    return wall > 0 && is_exact(s) ? theta <= wall : theta < wall;
}

/* A hard core's part of P is -2 ln sin(phase), with phase = wall_rate (theta - core), which is flat
 * at the antipode. */
static double wall_rate(const System *s) { return PI / 2 / (PI - core_angle(s)); }

static double singular_part(const System *s, double theta, double *slope) {
    *slope = 0;
    if (in_core(s, theta)) return INFINITY;
    if (!is_exact(s)) {
        double tau = s->t / s->n, value = potential_at(s, theta, slope);
        *slope *= tau;
        return tau * value;
    }
    if (s->core == 0) return 0;
    double phase = wall_rate(s) * (theta - core_angle(s));
    *slope = -2 * wall_rate(s) / tan(phase);
    return -2 * log(sin(phase));
}

static int by_angle(const void *one, const void *other) {
    const Row *a = (const Row *)one, *b = (const Row *)other;
    if (a->theta != b->theta) return a->theta < b->theta ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

static bool sort_rows(Diagonal *diagonal, const System *s, const Contents *file) {
    const double *theta = column(file, "theta"), *action = column(file, "action");
    const double *action_dt = column(file, "action_dt");
    Row *rows = diagonal->rows = ALLOCATE(Row, file->rows);
    if (!rows) return false;
    for (size_t i = 0; i < file->rows; i++) {
        double slope, angle = smaller(theta[i], PI), singular = singular_part(s, angle, &slope);
        Row row = {angle, action[i] - singular,  action_dt ? s->t * action_dt[i] : NAN,
                   i,     action[i] == INFINITY, action[i] == INFINITY && isfinite(singular)};
        rows[i] = row;
    }
    qsort(rows, file->rows, sizeof *rows, by_angle);
    double previous = -1;
    for (size_t i = 0; i < file->rows; i++) {
        if (rows[i].theta - previous > SAME_ANGLE) rows[diagonal->count++] = rows[i];
        previous = rows[i].theta;
    }
    return true;
}

static bool find_barriers(Diagonal *d) {
    if (!(d->barriers = ALLOCATE(Range, d->count))) return false;
    for (size_t i = 0; i < d->count; i++) {
        const Row *row = d->rows + i;
        if (!row->barred) continue;
        const Row *first = i && row[-1].infinite ? row - 1 : row; /* it reaches a core next to it */
        if (i == 0 || !row[-1].barred)
            d->barriers[d->barrier_count++].low = i ? first->theta - SAME_ANGLE : -1;
        d->barriers[d->barrier_count - 1].high = row->theta + SAME_ANGLE;
    }
    return true;
}

/* One spacing past the n finite rows at x; or at n = inf, on to the next row if that is infinite.
 */
static void find_reach(Diagonal *d, const System *s, size_t n, const double *x) {
    d->first = x[0], d->last = x[n - 1];
    d->low = x[0] - (n > 1 ? 1.001 * (x[1] - x[0]) : SAME_ANGLE);
    d->high = x[n - 1] + (n > 1 ? 1.001 * (x[n - 1] - x[n - 2]) : SAME_ANGLE);
    double below = d->low, above = d->high;
    for (size_t i = 0; n > 1 && is_exact(s) && i < d->count; i++) {
        const Row *rising = d->rows + i, *falling = d->rows + (d->count - 1 - i);
        if (rising->infinite && rising->theta < d->first) below = rising->theta;
        if (falling->infinite && falling->theta > d->last) above = falling->theta;
    }
    d->low = smaller(d->low, below), d->high = larger(d->high, above);
}

/* Fits n finite rows. Each array has room for n more on either side. */
static bool fit_rows(Diagonal *d, const System *s, size_t n, double *x, double *y, double *rate) {
    double contact = NAN, antipode = NAN;
    if (n == 1) {
        x[0] = d->low, x[1] = d->high, y[1] = y[0], rate[1] = rate[0];
        n = 2;
    } else if (is_exact(s)) { /* P has a cusp at contact, and is flat at the antipode */
        if (x[0] == 0) contact = cusp(s);
        if (x[n - 1] == PI) antipode = 0;
    } else { /* the smooth part is even about both ends, unless a chart cuts the far one */
        size_t before = 0, after = n;
        for (size_t i = 0; d->low <= 0 && !in_core(s, 0) && i < n; i++)
            if (x[i] > 0) before++, *(x - before) = -x[i], *(y - before) = y[i];
        for (size_t i = n; d->high >= PI && (s->model == SPHERE || s->model == SQUARE) && i-- > 0;)
            if (x[i] < PI - SAME_ANGLE) x[after] = 2 * PI - x[i], y[after++] = y[i];
        x -= before, y -= before, rate -= before, n = before + after;
    }
    /* The cusp does not depend on t, so the rate is flat where P has one. */
    return make_knots(&d->knots, n, x) &&
           (d->cubics[ACTION] = fit_spline(n, x, y, contact, antipode)) != NULL &&
           (d->cubics[RATE] = fit_spline(n, x, rate, isnan(contact) ? NAN : 0, antipode)) != NULL;
}

static bool make_diagonal(Diagonal *d, const System *s, const Contents *file) {
    if (!is_exact(s) && s->potential == FUNCTION)
        return fail("its potential is a function, which a file does not store, and interpolation "
                    "at finite n needs it; tabulate with n=inf");
    if (!sort_rows(d, s, file) || !find_barriers(d)) return false;
    double *room = ALLOCATE(double, 9 * d->count);
    if (!room) return false;
    double *x = room + d->count, *y = x + 3 * d->count, *rate = y + 3 * d->count;
    for (const Row *row = d->rows; row < d->rows + d->count; row++)
        if (isfinite(row->smooth))
            x[d->finite] = row->theta, y[d->finite] = row->smooth, rate[d->finite++] = row->rate;
    d->low = INFINITY, d->high = -INFINITY;
    if (d->finite) find_reach(d, s, d->finite, x);
    bool done = !d->finite || fit_rows(d, s, d->finite, x, y, rate);
    free(room);
    return done;
}

/* P, t dP/dt and dP/dtheta. */
typedef struct {
    double action, rate, slope;
} OnDiagonal;

static OnDiagonal diagonal_at(const Diagonal *d, const System *s, double theta) {
    OnDiagonal found = {INFINITY, NAN, 0}, unknown = {NAN, NAN, NAN};
    for (size_t i = 0; i < d->barrier_count; i++)
        if (theta >= d->barriers[i].low && theta <= d->barriers[i].high) return found;
    found.action = singular_part(s, theta, &found.slope);
    if (isinf(found.action)) return found;
    if (!(theta >= d->low && theta <= d->high)) {
        fail("d=%g is outside the table; tabulate more angles", s->radius * theta);
        return unknown;
    }
    size_t gap = find_gap(&d->knots, guide_cell(&d->knots, theta), theta);
    const double *c = d->cubics[ACTION][gap].c, *r = d->cubics[RATE][gap].c,
                 u = theta - d->knots.x[gap];
    found.action += c[0] + u * (c[1] + u * (c[2] + u * c[3]));
    found.slope += c[1] + u * (2 * c[2] + 3 * u * c[3]);
    found.rate = r[0] + u * (r[1] + u * (r[2] + u * r[3]));
    return found;
}
