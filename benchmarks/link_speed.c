/* Times the C library for link_speed.py: link_speed TABLE LINKS COUNT, with LINKS a file of
 * doubles. It prints the least processor time a link, in seconds, for each way of calling. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "pcdmx.h"

enum { IN_BULK, ONE_BY_ONE, WITH_DT, WITH_GRADIENT, FREE, WAYS, REPEATS = 7, BATCH = 1000 };

static void call(int way, const pcdmx_table *table, size_t count, const double *ends, double *out) {
    static double extra[12 * BATCH];
    if (way == IN_BULK) pcdmx_links(table, count, ends, out, NULL);
    for (size_t i = 0; way == ONE_BY_ONE && i < count; i++)
        pcdmx_links(table, 1, ends + 12 * i, out + i, NULL);
    for (size_t i = 0; way > ONE_BY_ONE && i + BATCH <= count; i += BATCH) {
        if (way == WITH_DT) pcdmx_links(table, BATCH, ends + 12 * i, out + i, extra);
        else if (way == FREE) pcdmx_free_links(table, 2, BATCH, ends + 6 * i, out + i, extra);
        else pcdmx_link_gradients(table, BATCH, ends + 12 * i, out + i, extra);
    }
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    size_t count = strtoul(argv[3], NULL, 10);
    pcdmx_table *table = pcdmx_open(argv[1]);
    FILE *file = fopen(argv[2], "rb");
    double *ends = malloc(12 * count * sizeof *ends), *out = calloc(count, sizeof *out);
    double *steps = malloc(6 * count * sizeof *steps);
    if (!(table && file && ends && steps && out) ||
        fread(ends, 12 * sizeof *ends, count, file) != count)
        return fprintf(stderr, "no table or no links: %s\n", pcdmx_error()), 1;
    for (size_t i = 0; i < 2 * count; i++) /* r2 and r2p */
        memcpy(steps + 3 * i, ends + 6 * i + 3, 3 * sizeof *ends);

    double least[WAYS];
    for (int repeat = 0; repeat < REPEATS; repeat++) /* in turn, as a machine's speed wanders */
        for (int way = 0; way < WAYS; way++) {
            size_t links = way == IN_BULK ? count : count / 10;
            clock_t start = clock();
            call(way, table, links, way == FREE ? steps : ends, out);
            double seconds = (double)(clock() - start) / CLOCKS_PER_SEC / (double)links;
            if (!repeat || seconds < least[way]) least[way] = seconds;
        }
    for (int way = 0; way < WAYS; way++) printf("%g\n", least[way]);
    return 0;
}
