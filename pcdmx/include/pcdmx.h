/* pcdmx: the pair action P = -ln(rho / rho_0) of two particles on a sphere, from a saved table.
 *
 * Compile pcdmx.c with your program, and link with -lm. Units are those of the table: Hartree
 * atomic units, unless it was made in others. Points are unit vectors. An open table is never
 * changed, so threads may share it.
 */
#ifndef PCDMX_H
#define PCDMX_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct pcdmx_table pcdmx_table;

/* Opens a table that pcdmx saved as .dat. On failure it returns NULL; pcdmx_error says why. */
pcdmx_table *pcdmx_open(const char *path);

/* The same, from the `size` bytes of such a file. They are not needed afterwards. */
pcdmx_table *pcdmx_parse(const char *text, size_t size);

/* Frees a table. NULL is allowed. */
void pcdmx_close(pcdmx_table *table);

/* Why this thread's last failed call failed; "" if none has. */
const char *pcdmx_error(void);

/* "" if the table converged, or else the list of its problems. */
const char *pcdmx_problems(const pcdmx_table *table);

/* "t", "n", "radius", "mass1", "mass2", "charge1", "charge2", "core" (0 for none), or
 * "link_error" (NaN for a table without links). Any other name fails, with NaN. */
double pcdmx_parameter(const pcdmx_table *table, const char *name);

/* In the functions below, each output has `count` entries, and any of them may be NULL. */

/* P on the diagonal at geodesic distances, with dP/dt (NaN at finite n) and dP/dd. A distance that
 * the table does not reach fails, with NaN. Where P is infinite, as in a hard core, dP/dt is NaN
 * and the slope is 0. */
void pcdmx_diagonal(const pcdmx_table *table, size_t count, const double *distance, double *action,
                    double *action_dt, double *slope);

/* P and dP/dt for particles that go from r1 and r2 to r1p and r2p in the time t. `ends` is
 * [count][r1, r2, r1p, r2p][xyz]. A table without links fails, with NaN. */
void pcdmx_links(const pcdmx_table *table, size_t count, const double *ends, double *action,
                 double *action_dt);

/* P, and its gradient at each of the four points, in the layout of `ends`. The gradients are
 * tangent to the sphere, and per unit length on it. */
void pcdmx_link_gradients(const pcdmx_table *table, size_t count, const double *ends,
                          double *action, double *gradient);

/* The free action -ln(rho_0) of particle 1 or 2 of the table, and its derivative in t, which is the
 * link's kinetic energy. `steps` is [count][start, end][xyz]. A fixed particle fails, with NaN. */
void pcdmx_free_links(const pcdmx_table *table, int particle, size_t count, const double *steps,
                      double *action, double *action_dt);

/* The same for any time, mass and radius, at angles in [0, pi]. It is slower. */
void pcdmx_free_action(double t, double mass, double radius, size_t count, const double *theta,
                       double *action, double *action_dt);

#ifdef __cplusplus
}
#endif

#endif
