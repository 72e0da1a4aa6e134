/* The stored arrays of a table with links, made ready to evaluate. */

enum { HIGHEST_POWER = 8, MOST_FREE_POWERS = 8 };

typedef struct {
    double error;
    double softening, per_widest_unit, share_a_place;
    bool on_end_points;
    /* The terms stand by falling power of stretch, and then by rising power of sag. */
    int highest_stretch, highest_sag[HIGHEST_POWER + 1];
    size_t terms; /* with those that the file leaves out, as zeros */
    Knots knots;
    double least_share, most_share;
    Cubic *cubics[2]; /* [ACTION or RATE][gap][term]; NULL if the table has no links */
    double limits[2];
    bool bounded; /* from format 3 on */
    double floor, free[2][MOST_FREE_POWERS];
    size_t free_powers;
} LinkSeries;

static void free_link_series(LinkSeries *links) {
    free(links->knots.x);
    free(links->cubics[ACTION]);
    free(links->cubics[RATE]);
}

/* In the order of their checksum. Format 2 has the first seven. */
static const char *const LINK_ARRAYS[] = {
    "link_sigma",       "link_on_end_points", "link_limits", "link_powers", "link_series",
    "link_rate_series", "link_error",         "link_knots",  "link_floor",  "link_free",
};

static bool scalar(const Contents *file, const char *name, double *value) {
    const Part *part = array(file, name, 0, 1, 1);
    if (part) *value = part->values[0];
    return part != NULL;
}

static bool check_link_checksum(const Contents *file) {
    int count = file->format == 2 ? 7 : LENGTH_OF(LINK_ARRAYS);
    double stored, sum = 0, lost = 0, position = 0;
    for (int i = 0; i < count; i++) {
        const Part *part = find_part(file, LINK_ARRAYS[i]);
        if (!part) return fail("the array %s is missing", LINK_ARRAYS[i]);
        for (size_t k = 0; k < part->rows * part->width; k++) { /* Kahan's summation */
            double term = (2 + atan(part->values[k])) * sqrt(++position) - lost, before = sum;
            sum += term;
            lost = (sum - before) - term;
        }
    }
    if (!scalar(file, "link_checksum", &stored)) return false;
    if (file->parts - file->columns != count + 1) return fail("it has an array that is unknown");
    return !PCDMX_HEED_CHECKSUMS || fabs(sum - stored) <= 1e-13 * sum ||
           fail("its links do not match their checksum, so they were rounded or altered");
}

static size_t term_index(const LinkSeries *links, int stretch, int sag) {
    for (int j = links->highest_stretch; j > stretch; j--) sag += links->highest_sag[j] + 1;
    return (size_t)sag;
}

static bool read_powers(LinkSeries *links, const Part *powers) {
    for (size_t i = 0; i < 2 * powers->rows; i++) {
        double power = powers->values[i];
        if (!(power >= 0 && power <= HIGHEST_POWER && power == floor(power)))
            return fail("its links have the power %g, which cannot be", power);
        int *highest =
            i % 2 ? links->highest_sag + (int)powers->values[i - 1] : &links->highest_stretch;
        if (power > *highest) *highest = (int)power;
    }
    links->terms = term_index(links, 0, links->highest_sag[0]) + 1;
    return true;
}

/* Turns the coefficients of B-splines on `knots` into a cubic for each gap and term. */
static bool make_cubics(LinkSeries *links, const Part *powers, const Part *series[2],
                        const double *knots) {
    size_t splines = series[0]->rows, gaps = splines - 3, terms = series[0]->width;
    for (size_t i = 1; i < splines + 4; i++)
        if (!(knots[i] > knots[i - 1] && isfinite(knots[i] - knots[0])))
            return fail("the knots of its links do not rise");
    links->least_share = knots[3], links->most_share = knots[splines];
    for (int which = ACTION; which <= RATE; which++) {
        Cubic *cubics = links->cubics[which] = ALLOCATE(Cubic, gaps * links->terms), basis[4];
        if (!cubics) return false;
        for (size_t gap = 0; gap < gaps; gap++) {
            b_splines(knots + 3 + gap, basis);
            for (size_t term = 0; term < terms; term++) {
                const double *power = powers->values + 2 * term;
                Cubic *cubic =
                    cubics + gap * links->terms + term_index(links, (int)power[0], (int)power[1]);
                for (size_t i = 0; i < 4; i++)
                    *cubic =
                        plus(*cubic, series[which]->values[(gap + i) * terms + term], basis[i]);
            }
        }
    }
    return make_knots(&links->knots, gaps + 1, knots + 3);
}

static bool read_series(LinkSeries *links, const Contents *file) {
    const Part *series[2], *powers = array(file, "link_powers", 2, 0, 2);
    if (!powers || !read_powers(links, powers)) return false;
    if (!(series[ACTION] = array(file, "link_series", 2, 0, powers->rows))) return false;
    size_t splines = series[ACTION]->rows;
    if (splines < 4) return fail("the array link_series has the wrong shape");
    if (!(series[RATE] = array(file, "link_rate_series", 2, splines, powers->rows))) return false;
    if (file->format > 2) {
        const Part *knots = array(file, "link_knots", 1, 1, splines + 4);
        return knots && make_cubics(links, powers, series, knots->values);
    }
    double *even = ALLOCATE(double, splines + 4);
    for (size_t i = 0; even && i < splines + 4; i++)
        even[i] = ((double)i - 3) / (double)(splines - 3);
    bool done = even && make_cubics(links, powers, series, even);
    free(even);
    return done;
}

static bool read_bounds(LinkSeries *links, const Contents *file) {
    const Part *found = find_part(file, "link_free");
    links->bounded = true;
    links->free_powers = found && found->width <= MOST_FREE_POWERS ? found->width : 0;
    if (!array(file, "link_free", 2, 2, links->free_powers)) return false;
    for (size_t i = 0; i < 2; i++)
        memcpy(links->free[i], found->values + i * found->width, found->width * sizeof(double));
    return scalar(file, "link_floor", &links->floor);
}

static bool make_link_series(LinkSeries *links, const System *s, const Contents *file) {
    Line flag;
    links->error = NAN, links->floor = -INFINITY;
    if (!find_entry(file, "off_diagonal", &flag)) return false;
    if ((flag.text && take(&flag.text, "true")) != (file->format > 1))
        return fail("it was altered: off_diagonal = true goes with format 2 or later, and only so");
    if (file->format == 1)
        return file->parts == file->columns || fail("it was altered: format 1 has no arrays");

    const Part *limits;
    double sigma, on_end_points;
    if (!(check_link_checksum(file) && scalar(file, "link_sigma", &sigma) &&
          scalar(file, "link_on_end_points", &on_end_points) &&
          scalar(file, "link_error", &links->error) &&
          (limits = array(file, "link_limits", 1, 1, 2)) != NULL))
        return false;
    if (!(fabs(sigma / thermal_angle(s) - 1) <= 1e-12))
        return fail("its header contradicts its links: t, radius or masses were altered");
    if (!is_exact(s) || (s->core > 0 && on_end_points == 0))
        return fail("its header contradicts its links: n or core was altered");
    links->on_end_points = on_end_points != 0;
    links->softening = smaller(sigma, 1);
    links->per_widest_unit = 1 / smaller(25 * square(sigma) / 16, 1);
    links->share_a_place = 0.5 / log(2 / links->softening + 1);
    memcpy(links->limits, limits->values, sizeof links->limits);
    return read_series(links, file) && (file->format == 2 || read_bounds(links, file));
}
