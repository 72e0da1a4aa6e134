/* The pair that a table describes, from its header. */

typedef enum { GEODESIC, CHORD, LOG_TAN, LOG_SIN, FUNCTION } Potential;
static const char *const POTENTIALS[] = {"geodesic", "chord", "log-tan", "log-sin", "<function"};

typedef enum { SPHERE, CHART, LISTING, SQUARE } Model;
static const char *const MODELS[] = {"sphere", "chart", "listing", "square"};

typedef struct {
    double t, n, radius, masses[2], charges[2], core;
    Potential potential; /* of a function, a file keeps only the name */
    Model model;
    bool converged;
} System;

static bool entry_choice(const Contents *file, const char *name, const char *const *options,
                         int count, int *index) {
    Word word;
    if (!entry_word(file, name, &word)) return false;
    for (*index = 0; *index < count; ++*index)
        if (equal(word.text, options[*index])) return true;
    return fail("the header's %s '%s' is unknown", name, word.text);
}

static bool is_scale(double value) { return value >= 1e-30 && value <= 1e30; }

static bool read_system(System *s, const Contents *file) {
    Word core;
    Line problems;
    int potential, model;
    if (!(entry_numbers(file, "t", 1, &s->t) && entry_numbers(file, "n", 1, &s->n) &&
          entry_numbers(file, "radius", 1, &s->radius) &&
          entry_numbers(file, "masses", 2, s->masses) &&
          entry_numbers(file, "charges", 2, s->charges) && entry_word(file, "core", &core) &&
          (equal(core.text, "null") || entry_numbers(file, "core", 1, &s->core)) &&
          entry_choice(file, "potential", POTENTIALS, LENGTH_OF(POTENTIALS), &potential) &&
          entry_choice(file, "model", MODELS, LENGTH_OF(MODELS), &model) &&
          entry(file, "problems", &problems)))
        return false;
    s->potential = (Potential)potential;
    s->model = (Model)model;
    s->converged = !*past_gaps(problems.text);

    const char *odd = NULL;
    if (!is_scale(s->t)) odd = "t";
    if (!(s->n >= 1 && s->n == floor(s->n))) odd = "n";
    if (!(s->core >= 0 && s->core < PI * s->radius)) odd = "core";
    if (!is_scale(s->radius)) odd = "radius";
    if (!(fabs(s->charges[0] * s->charges[1]) <= 1e30)) odd = "charges";
    for (int i = 0; i < 2; i++)
        if (!is_scale(s->masses[i]) && !(s->masses[i] == INFINITY && is_scale(s->masses[1 - i])))
            odd = "masses";
    return !odd || fail("the header's %s is out of range, so it was altered", odd);
}

static bool is_exact(const System *s) { return s->n == INFINITY; }
static double core_angle(const System *s) { return s->core / s->radius; }
static bool is_coulomb(const System *s) {
    return s->potential == GEODESIC || s->potential == CHORD;
}

/* t / (2 m a^2): the time in exp(time * Laplacian) at radius 1. */
static double spread_of(double t, double mass, double radius) {
    return t / (2 * mass * square(radius));
}

/* The pair's thermal length, as an angle. */
static double thermal_angle(const System *s) {
    return sqrt(
        2 * (spread_of(s->t, s->masses[0], s->radius) + spread_of(s->t, s->masses[1], s->radius)));
}

/* dP/dtheta at contact and n = inf; NaN for a function. */
static double cusp(const System *s) {
    if (!is_coulomb(s)) return s->potential == FUNCTION ? NAN : 0;
    return -4 * s->radius * s->charges[0] * s->charges[1] / (1 / s->masses[0] + 1 / s->masses[1]);
}

/* A named potential at the angle x, and its slope in x. */
static double potential_at(const System *s, double x, double *slope) {
    double strength = s->charges[0] * s->charges[1] / (is_coulomb(s) ? s->radius : 1);
    double sine = sin(x / 2), cosine = sin((PI - x) / 2), value;
    if (strength == 0) return *slope = 0;
    switch (s->potential) {
    case GEODESIC: value = 1 / x, *slope = -1 / square(x); break;
    case CHORD: value = 0.5 / sine, *slope = -0.25 * cosine / square(sine); break;
    case LOG_TAN: value = -log(sine / cosine) / 2, *slope = -0.25 / (sine * cosine); break;
    case LOG_SIN: value = -log(sine), *slope = -0.5 * cosine / sine; break;
    default: value = *slope = NAN;
    }
    *slope *= strength;
    return strength * value;
}
