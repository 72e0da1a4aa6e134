/* Hydrogen on a sphere of radius 1, at a temperature of 1 hartree, by path-integral Monte Carlo.
 * The proton is infinitely heavy, and the electron is a ring of beads. The energy is -1.4114.
 *
 *     pcdmx tabulate -t 0.25 -n inf --masses inf 1 --charges 1 -1 --off-diagonal -o hydrogen.dat
 *     library=$(pcdmx include)
 *     cc -O2 -I"$library" "$library/pcdmx.c" hydrogen.c -o hydrogen -lm
 *     ./hydrogen hydrogen.dat
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pcdmx.h"

enum { MOST_BEADS = 64, BLOCKS = 50, SWEEPS = 10000 };
static const double BETA = 1;

typedef struct {
    double x, y, z;
} Point;

/* The whole action of a link, and its derivative in the timestep. */
typedef struct {
    double action, action_dt;
} Link;

static pcdmx_table *table;
static int beads;
static Point proton = {0, 0, 1}, ring[MOST_BEADS];
static Link links[MOST_BEADS]; /* from each bead to the next */

static Link link_of(Point p, Point r, Point rp) {
    double ends[] = {p.x, p.y, p.z, r.x, r.y, r.z, p.x, p.y, p.z, rp.x, rp.y, rp.z};
    double step[] = {r.x, r.y, r.z, rp.x, rp.y, rp.z};
    Link pair, kinetic;
    pcdmx_links(table, 1, ends, &pair.action, &pair.action_dt);
    pcdmx_free_links(table, 2, 1, step, &kinetic.action, &kinetic.action_dt);
    return (Link){kinetic.action + pair.action, kinetic.action_dt + pair.action_dt};
}

static double uniform(void) { return (rand() + 0.5) / (RAND_MAX + 1.0); }
static double length(Point r) { return sqrt(r.x * r.x + r.y * r.y + r.z * r.z); }

/* A trial point. Its chance depends only on its angle from r, so the move is symmetric. */
static Point nearby(Point r, double reach) {
    Point shift;
    do shift = (Point){2 * uniform() - 1, 2 * uniform() - 1, 2 * uniform() - 1};
    while (length(shift) > 1);
    r = (Point){r.x + reach * shift.x, r.y + reach * shift.y, r.z + reach * shift.z};
    return (Point){r.x / length(r), r.y / length(r), r.z / length(r)};
}

static void move_bead(int i) {
    int before = (i + beads - 1) % beads, after = (i + 1) % beads;
    Point trial = nearby(ring[i], 1.2);
    Link in = link_of(proton, ring[before], trial), out = link_of(proton, trial, ring[after]);
    if (uniform() < exp(links[before].action + links[i].action - in.action - out.action))
        ring[i] = trial, links[before] = in, links[i] = out;
}

/* This is the same as turning the whole ring. */
static void move_proton(void) {
    Point trial = nearby(proton, 1.5);
    Link moved[MOST_BEADS];
    double change = 0;
    for (int i = 0; i < beads; i++) {
        moved[i] = link_of(trial, ring[i], ring[(i + 1) % beads]);
        change += moved[i].action - links[i].action;
    }
    if (uniform() < exp(-change)) proton = trial, memcpy(links, moved, beads * sizeof *links);
}

int main(int argc, char **argv) {
    table = pcdmx_open(argc > 1 ? argv[1] : "hydrogen.dat");
    if (!table) return fprintf(stderr, "%s\n", pcdmx_error()), 1;
    if (*pcdmx_problems(table)) fprintf(stderr, "warning: %s\n", pcdmx_problems(table));
    double slices = round(BETA / pcdmx_parameter(table, "t")), sum = 0, squares = 0;
    if (slices < 2 || slices > MOST_BEADS || isnan(pcdmx_parameter(table, "link_error")))
        return fprintf(stderr, "the table must have links, and t from 1/64 to 1/2\n"), 1;

    beads = (int)slices;
    for (int i = 0; i < beads; i++) ring[i] = proton, links[i] = link_of(proton, proton, proton);
    for (int block = -1; block < BLOCKS; block++) { /* the first is the warm-up */
        double energy = 0; /* -d ln Z / d beta is the mean over links of action_dt */
        for (int sweep = 0; sweep < SWEEPS; sweep++) {
            for (int i = 0; i < beads; i++) move_bead(i);
            move_proton();
            for (int i = 0; i < beads; i++) energy += links[i].action_dt / beads / SWEEPS;
        }
        if (block >= 0) sum += energy, squares += energy * energy;
    }
    double mean = sum / BLOCKS;
    printf("energy %.4f +- %.4f\n", mean, sqrt((squares / BLOCKS - mean * mean) / (BLOCKS - 1)));
    pcdmx_close(table);
    return 0;
}
