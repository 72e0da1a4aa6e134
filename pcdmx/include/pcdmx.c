/* The functions of pcdmx.h. This is C99, and needs only libm. */

#include "pcdmx.h"

#include <errno.h>
#include <fenv.h>
#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Tables hold inf and NaN: compile pcdmx.c with -fno-fast-math after -Ofast or -ffast-math."
#endif

/* Each part uses only those before it. */
#include "parts/basics.h"
#include "parts/words.h"
#include "parts/contents.h"
#include "parts/system.h"
#include "parts/spline.h"
#include "parts/diagonal.h"
#include "parts/checks.h"
#include "parts/free.h"
#include "parts/lanes.h"
#include "parts/geometry.h"
#include "parts/link_series.h"
#include "parts/correction.h"
#include "parts/links.h"
#include "parts/gradient.h"
#include "parts/blocks.h"

/* Keeps the header's list of problems, less its outer brackets and quotes. */
static bool keep_problems(pcdmx_table *table, const Contents *file) {
    Line line;
    if (!entry(file, "problems", &line)) return false;
    const char *start = past_gaps(line.text);
    size_t length = strlen(start);
    while (length && strchr(GAPS, start[length - 1])) length--;
    if ((table->problems = ALLOCATE(char, length)) != NULL) memcpy(table->problems, start, length);
    return table->problems != NULL;
}

static bool make_table(pcdmx_table *table, const Contents *file) {
    System *s = &table->system;
    if (!(read_system(s, file) && check_contents(file, s) && keep_problems(table, file) &&
          make_link_series(&table->links, s, file) && make_diagonal(&table->diagonal, s, file)))
        return false;
    table->wall = core_angle(s), table->wall_rate = wall_rate(s);
    for (int i = 0; i < 2; i++)
        make_free_series(table->free + i, spread_of(s->t, s->masses[i], s->radius));
    return true;
}

pcdmx_table *pcdmx_parse(const char *text, size_t size) {
    fenv_t callers; /* which may trap on the arithmetic of the file's infinities */
    feholdexcept(&callers);
    Contents *file = ALLOCATE(Contents, 1);
    pcdmx_table *table = ALLOCATE(pcdmx_table, 1);
    if (!(file && table && check_processor() &&
          read_contents(file, text ? text : "", text ? size : 0) && make_table(table, file))) {
        pcdmx_close(table);
        table = NULL;
    }
    if (file) free_contents(file);
    free(file);
    fesetenv(&callers);
    return table;
}

/* The stream's size need not be known, so a pipe will do. */
static pcdmx_table *parse_stream(FILE *stream) {
    const size_t most = (size_t)1 << 30; /* the largest table, of a million rows, takes a fifth */
    size_t size = 0, room = 1 << 15;
    char *text = NULL, *more;
    pcdmx_table *table = NULL;
    while ((more = (char *)realloc(text, room *= 2)) != NULL) {
        text = more;
        size += fread(text + size, 1, room - size, stream);
        if (size < room || room == most) break;
    }
    if (!more) fail("there is not enough memory");
    else if (ferror(stream)) fail("%s", strerror(errno));
    else if (size == most) fail("it is too large to be a table");
    else table = pcdmx_parse(text, size);
    free(text);
    return table;
}

pcdmx_table *pcdmx_open(const char *path) {
    FILE *stream = path ? fopen(path, "rb") : NULL;
    if (!stream) fail("%s", path ? strerror(errno) : "no path was given");
    pcdmx_table *table = stream ? parse_stream(stream) : NULL;
    if (stream) fclose(stream);
    if (!table) {
        char cause[sizeof last_error];
        memcpy(cause, last_error, sizeof cause);
        fail("cannot open %.500s: %s", path ? path : "a table", cause);
    }
    return table;
}

void pcdmx_close(pcdmx_table *table) {
    if (!table) return;
    free_diagonal(&table->diagonal);
    free_link_series(&table->links);
    free(table->problems);
    free(table);
}

const char *pcdmx_error(void) { return last_error; }

static bool is_open(const pcdmx_table *table) { return table || fail("the table is not open"); }

const char *pcdmx_problems(const pcdmx_table *table) {
    return is_open(table) ? table->problems : last_error;
}

double pcdmx_parameter(const pcdmx_table *table, const char *name) {
    static const char *const names[] = {"t",       "n",       "radius", "mass1",     "mass2",
                                        "charge1", "charge2", "core",   "link_error"};
    if (!is_open(table)) return NAN;
    const System *s = &table->system;
    const double values[] = {s->t,          s->n,         s->radius,
                             s->masses[0],  s->masses[1], s->charges[0],
                             s->charges[1], s->core,      table->links.error};
    for (int i = 0; name && i < LENGTH_OF(names); i++)
        if (equal(name, names[i])) return values[i];
    fail("a table has no parameter '%.60s'", name ? name : "");
    return NAN;
}

/* An angle that passed pi by rounding is put back on it. */
static bool check_angle(double *theta) {
    if (!(*theta >= 0 && *theta <= PI * (1 + 1e-14)))
        return fail("the angle %g is outside [0, pi]", *theta);
    *theta = smaller(*theta, PI);
    return true;
}

void pcdmx_diagonal(const pcdmx_table *table, size_t count, const double *distance, double *action,
                    double *action_dt, double *slope) {
    for (size_t i = 0; i < count; i++) {
        OnDiagonal found = {NAN, NAN, NAN};
        double theta = is_open(table) ? distance[i] / table->system.radius : 0;
        if (table && check_angle(&theta)) {
            found = diagonal_at(&table->diagonal, &table->system, theta);
            found.rate /= table->system.t, found.slope /= table->system.radius;
        }
        put(action, i, found.action), put(action_dt, i, found.rate), put(slope, i, found.slope);
    }
}

static bool has_links(const pcdmx_table *table) {
    if (!is_open(table)) return false;
    if (!table->links.cubics[ACTION])
        return fail("the table is diagonal; tabulate with --off-diagonal");
    return table->diagonal.finite > 1 || fail("the table has no values to make links of");
}

void pcdmx_links(const pcdmx_table *table, size_t count, const double *ends, double *action,
                 double *action_dt) {
    if (!has_links(table)) fill(action, count, NAN), fill(action_dt, count, NAN);
    else if (count == 1) evaluate_one(table, ends, action, action_dt);
    else evaluate_many(table, count, ends, action, action_dt, NULL);
}

void pcdmx_link_gradients(const pcdmx_table *table, size_t count, const double *ends,
                          double *action, double *gradient) {
    if (!has_links(table)) fill(action, count, NAN), fill(gradient, 12 * count, NAN);
    else evaluate_many(table, count, ends, action, NULL, gradient);
}

void pcdmx_free_links(const pcdmx_table *table, int particle, size_t count, const double *steps,
                      double *action, double *action_dt) {
    if (!(is_open(table) && (particle == 1 || particle == 2 || fail("the particles are 1 and 2")) &&
          (table->free[particle - 1].s > 0 || fail("particle %d is fixed", particle)))) {
        fill(action, count, NAN), fill(action_dt, count, NAN);
        return;
    }
    const FreeSeries *series = table->free + (particle - 1);
    double log_area = 2 * log(table->system.radius);
    for (size_t i = 0; i < count; i++) {
        double theta = step_angle(steps + 6 * i);
        Free found = with_plane(free_step(series, theta), theta, series->s);
        put(action, i, found.action + log_area), put(action_dt, i, found.rate / table->system.t);
    }
}

void pcdmx_free_action(double t, double mass, double radius, size_t count, const double *theta,
                       double *action, double *action_dt) {
    if (!(is_scale(t) && is_scale(mass) && is_scale(radius))) {
        fail("t=%g, mass=%g and radius=%g must each lie from 1e-30 to 1e30", t, mass, radius);
        fill(action, count, NAN), fill(action_dt, count, NAN);
        return;
    }
    double s = spread_of(t, mass, radius);
    for (size_t i = 0; i < count; i++) {
        double angle = theta[i];
        Free found = {NAN, NAN};
        if (check_angle(&angle)) found = with_plane(free_at(angle, s), angle, s);
        put(action, i, found.action + 2 * log(radius)), put(action_dt, i, found.rate / t);
    }
}
