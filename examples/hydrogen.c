/* Hydrogen on a sphere of radius 1, at a temperature of 1 hartree, by path-integral Monte Carlo.
 * The proton is fixed at the pole, and the electron is a ring of beads. The energy is -1.4114.
 *
 *     pcdmx tabulate -t 0.25 -n inf --masses inf 1 --charges 1 -1 --off-diagonal -o hydrogen.dat
 *     library=$(pcdmx include)
 *     cc -O2 -I"$library" "$library/pcdmx.c" hydrogen.c -o hydrogen -lm
 *     ./hydrogen hydrogen.dat
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "pcdmx.h"

enum { MOST_BEADS = 64, BLOCKS = 50, SWEEPS = 10000 };
static const double BETA = 1;

static double uniform(void) { return (rand() + 0.5) / (RAND_MAX + 1.0); }
static double length(const double *r) { return sqrt(r[0] * r[0] + r[1] * r[1] + r[2] * r[2]); }

/* The whole action of the electron's step from r to rp, and its derivative in the timestep. */
static double action(const pcdmx_table *table, const double *r, const double *rp, double *dt) {
    double ends[] = {0, 0, 1, r[0], r[1], r[2], 0, 0, 1, rp[0], rp[1], rp[2]};
    double step[] = {r[0], r[1], r[2], rp[0], rp[1], rp[2]}, pair, pair_dt, kinetic, kinetic_dt;
    pcdmx_links(table, 1, ends, &pair, &pair_dt);
    pcdmx_free_links(table, 2, 1, step, &kinetic, &kinetic_dt);
    *dt = kinetic_dt + pair_dt;
    return kinetic + pair;
}

/* A bead, and the link from it to the next. */
typedef struct {
    double r[3], action, action_dt;
} Bead;

/* Metropolis. The trial's chance depends only on its angle from the bead, so it is symmetric. */
static void move(const pcdmx_table *table, Bead *before, Bead *bead, const Bead *after) {
    Bead trial, previous = *before;
    double shift[3];
    do
        for (int x = 0; x < 3; x++) shift[x] = 2 * uniform() - 1;
    while (length(shift) > 1);
    for (int x = 0; x < 3; x++) shift[x] = bead->r[x] + 0.9 * shift[x];
    for (int x = 0; x < 3; x++) trial.r[x] = shift[x] / length(shift);
    previous.action = action(table, previous.r, trial.r, &previous.action_dt);
    trial.action = action(table, trial.r, after->r, &trial.action_dt);
    if (uniform() < exp(before->action + bead->action - previous.action - trial.action))
        *before = previous, *bead = trial;
}

int main(int argc, char **argv) {
    pcdmx_table *table = pcdmx_open(argc > 1 ? argv[1] : "hydrogen.dat");
    if (!table) return fprintf(stderr, "%s\n", pcdmx_error()), 1;
    if (*pcdmx_problems(table)) fprintf(stderr, "warning: %s\n", pcdmx_problems(table));
    double slices = round(BETA / pcdmx_parameter(table, "t")), sum = 0, squares = 0;
    if (slices < 2 || slices > MOST_BEADS || isnan(pcdmx_parameter(table, "link_error")))
        return fprintf(stderr, "the table must have links, and t from 1/64 to 1/2\n"), 1;

    int beads = (int)slices;
    Bead ring[MOST_BEADS] = {{{1, 0, 0}, 0, 0}};
    ring[0].action = action(table, ring[0].r, ring[0].r, &ring[0].action_dt);
    for (int i = 1; i < beads; i++) ring[i] = ring[0];
    for (int block = -1; block < BLOCKS; block++) { /* the first is the warm-up */
        double energy = 0; /* -d ln Z / d beta is the mean over links of action_dt */
        for (int sweep = 0; sweep < SWEEPS; sweep++) {
            for (int i = 0; i < beads; i++)
                move(table, &ring[(i + beads - 1) % beads], &ring[i], &ring[(i + 1) % beads]);
            for (int i = 0; i < beads; i++) energy += ring[i].action_dt / beads / SWEEPS;
        }
        if (block >= 0) sum += energy, squares += energy * energy;
    }
    double mean = sum / BLOCKS;
    printf("energy %.4f +- %.4f\n", mean, sqrt((squares / BLOCKS - mean * mean) / (BLOCKS - 1)));
    pcdmx_close(table);
    return 0;
}
