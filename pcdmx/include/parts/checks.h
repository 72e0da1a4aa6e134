/* Whether a table is as pcdmx wrote it.
 *
 * The header's `crc32` settles that. Releases up to 0.2.0 wrote none, so their tables are held to
 * what their columns and header say of each other.
 */

static bool check_columns(const Contents *file, const System *s) {
    static const char *const names[] = {"theta", "distance",  "action",
                                        "error", "primitive", "ratio"};
    for (int i = 0; i < LENGTH_OF(names); i++)
        if (!column(file, names[i])) return fail("the column %s is missing", names[i]);
    if (is_exact(s) != (column(file, "action_dt") != NULL))
        return fail("it was altered: the column action_dt goes with n=inf, and only with it");
    const double *theta = column(file, "theta");
    for (size_t i = 0; i < file->rows; i++)
        if (!(theta[i] >= 0 && theta[i] <= PI * (1 + 1e-14)))
            return fail("in row %zu theta is outside [0, pi], so it was rounded or altered", i + 1);
    return true;
}

/* zlib's CRC-32 of the numbers as little-endian doubles, with one zero and one NaN. */
static uint32_t crc_of(const double *values, size_t count) {
    uint32_t crc = 0xffffffff;
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = isnan(values[i]) ? UINT64_C(0x7ff8) << 48 : 0;
        if (!bits && values[i] != 0) memcpy(&bits, values + i, sizeof bits);
        for (int bit = 0; bit < 64; bit++, bits >>= 1)
            crc = (crc >> 1) ^ ((crc ^ bits) & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

static uint32_t header_crc(const System *s) {
    double values[32] = {s->t,          s->n,          s->radius, s->masses[0],        s->masses[1],
                         s->charges[0], s->charges[1], s->core,   (double)s->converged};
    size_t count = 9;
    for (const char *c = POTENTIALS[s->potential]; *c; c++) values[count++] = *c;
    for (const char *c = MODELS[s->model]; *c; c++) values[count++] = *c;
    return crc_of(values, count);
}

/* The line is '# crc32 = {"header": 1234, "theta": 5678, ...}', in the order of the file. */
static bool check_crcs(const Contents *file, const System *s, Line line) {
    Word word;
    for (int i = -1; i < file->parts; i++) {
        const Part *part = i < 0 ? NULL : file->part + i;
        const char *name = part ? part->name.text : "header";
        double stored;
        if (!(take(&line.text, name) && next_word(&line.text, &word) && to_number(&word, &stored)))
            return fail("its part '%s' has no checksum in its place, so it was altered", name);
        if (PCDMX_HEED_CHECKSUMS &&
            stored != (part ? crc_of(part->values, part->rows * part->width) : header_crc(s)))
            return fail("its part '%s' does not match its checksum, so it was edited, rounded or "
                        "damaged; save the table again",
                        name);
    }
    return !next_word(&line.text, &word) || fail("its part '%s' is missing", word.text);
}

/* To within another machine's mathematics library, or a spreadsheet's 15 digits. */
static bool agree(double found, double expected) {
    return found == expected || (isfinite(found) && fabs(found - expected) <= 1e-12 * fabs(found));
}

static bool contradiction(size_t row, const char *how) {
    return fail("in row %zu %s, so that row or the header was rounded or altered", row + 1, how);
}

static bool is_primitive(const System *s, double theta, double found) {
    double slope, one = s->t * potential_at(s, theta * (1 - 1e-12), &slope);
    double other = s->t * potential_at(s, smaller(theta * (1 + 1e-12), PI), &slope);
    return agree(found, within(found, smaller(one, other), larger(one, other)));
}

static bool check_rows(const Contents *file, const System *s) {
    const double *theta = column(file, "theta"), *distance = column(file, "distance");
    const double *action = column(file, "action"), *primitive = column(file, "primitive");
    const double *ratio = column(file, "ratio"), *action_dt = column(file, "action_dt");
    for (size_t i = 0; i < file->rows; i++) {
        double product = ratio[i] * primitive[i];
        if (!agree(distance[i], s->radius * theta[i]))
            return contradiction(i, "the distance is not the radius times theta");
        if (s->potential != FUNCTION && !is_primitive(s, theta[i], primitive[i]))
            return contradiction(i, "t phi is not that of the header's t, charges and potential");
        if (isfinite(product) && fabs(primitive[i]) > 1e-290 && !agree(action[i], product))
            return contradiction(i, "the action is not the ratio times t phi");
        if (isinf(primitive[i]) && isfinite(ratio[i]) && !agree(ratio[i], 1 / s->n))
            return contradiction(i, "the ratio is not 1 / n, though phi is infinite");
        if (s->n == 1 && isfinite(action[i]) && !agree(action[i], primitive[i]))
            return contradiction(i, "the action is not t phi, though n=1");
        if (in_core(s, theta[i] * (1 + 1e-12)) && isfinite(action[i]))
            return contradiction(i, "the action is finite inside the core");
        if (s->converged &&
            (isnan(action[i]) || (action_dt && isfinite(action[i]) && !isfinite(action_dt[i]))))
            return contradiction(i, "a value is missing from a table that converged");
        if (s->converged && !action_dt && s->model != LISTING && isinf(action[i]) &&
            isfinite(primitive[i]) && theta[i] > core_angle(s))
            return contradiction(i, "the action is infinite outside the core");
    }
    return true;
}

/* The polynomial through the `count` rows round row i, less that row, at its angle. `gain` is how
 * much it magnifies their errors. */
static double from_neighbours(const double *x, const double *y, size_t rows, size_t i, size_t count,
                              double *gain) {
    size_t first = (size_t)within((double)i - (double)count / 2, 0, (double)(rows - count - 1));
    double sum = *gain = 0;
    for (size_t j = first; j <= first + count; j++) {
        double weight = j != i;
        for (size_t k = first; k <= first + count; k++)
            if (k != i && k != j) weight *= (x[i] - x[k]) / (x[j] - x[k]);
        if (j != i) sum += weight * y[j], *gain += fabs(weight);
    }
    return sum;
}

/* Nothing repeats dP/dt, nor P where phi is infinite. On the default grid of a named potential they
 * are smooth, so a value that its neighbours cannot account for was changed. */
static bool check_smooth(const Contents *file, const char *name, double scale, double tol) {
    const double *theta = column(file, "theta"), *y = column(file, name),
                 *error = column(file, "error");
    for (size_t i = 0; file->rows > 8 && i < file->rows; i++) {
        double gain, unused, fine = from_neighbours(theta, y, file->rows, i, 6, &gain);
        double coarse = from_neighbours(theta, y, file->rows, i, 4, &unused);
        double doubt = fabs(fine - coarse) + gain * larger(tol, error[i]) / scale;
        if (fabs(y[i] - fine) > 100 * doubt)
            return fail("in row %zu, %s is out of line with its neighbours, so it was altered",
                        i + 1, name);
    }
    return true;
}

/* The default grid at n = inf rises from contact to the antipode, and has a row on any core. */
static bool check_default_grid(const Contents *file, const System *s) {
    const double *theta = column(file, "theta"), *action = column(file, "action");
    bool has_wall = s->core == 0;
    for (size_t i = 0; i < file->rows; i++) {
        has_wall |= agree(theta[i], core_angle(s));
        if (i && !(theta[i] > theta[i - 1])) return contradiction(i, "theta does not rise");
    }
    if (!has_wall) return fail("no row lies on the header's core, so it was altered");
    if (s->potential == FUNCTION || s->core > 0 || file->rows < 4) return true;

    double tol, noise = 2 * column(file, "error")[1] / theta[1];
    double first = chord(theta, action, 0), second = chord(theta, action, 1);
    /* The first slope is then good to 1%. It has no say in this, as its row may be the edited one.
     */
    bool straight = fabs(second - chord(theta, action, 2)) < 0.005 * fabs(second);
    if (theta[0] == 0 && cusp(s) != 0 && straight &&
        fabs(first - cusp(s)) > 0.05 * fabs(second) + noise)
        return fail(
            "its slope at contact is not the cusp, so its masses or first row were altered");
    return entry_numbers(file, "tol", 1, &tol) && check_smooth(file, "action", 1, tol) &&
           check_smooth(file, "action_dt", s->t, tol);
}

static bool check_contents(const Contents *file, const System *s) {
    Line crcs;
    Word version, theta, delta;
    if (!check_columns(file, s) || !find_entry(file, "crc32", &crcs)) return false;
    if (crcs.text) return check_crcs(file, s, crcs);
    if (!entry_word(file, "version", &version)) return false;
    if (file->format > 2 || !(equal(version.text, "0.1.0") || equal(version.text, "0.2.0")))
        return fail("the header lacks crc32, so it was altered");
    if (!(check_rows(file, s) && entry_word(file, "theta", &theta) &&
          entry_word(file, "delta", &delta)))
        return false;
    bool by_default = is_exact(s) && equal(theta.text, "null") && equal(delta.text, "null");
    return !(by_default && s->converged) || check_default_grid(file, s);
}
