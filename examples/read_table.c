/* Reads an exact (n = inf) pcdmx table, and prints P at the distances given.
 *
 *     cc read_table.c -o read_table
 *     ./read_table p.dat 0.1 0.25
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ROWS = 100000, POINTS = 6 };
static double distance[MOST_ROWS], action[MOST_ROWS];

static void fail(const char *cause) {
    fprintf(stderr, "read_table: %s\n", cause);
    exit(2);
}

static int read_table(const char *path) {
    FILE *file = fopen(path, "r");
    char line[1024];
    int rows = 0, promised = -1, version = 0, exact = 0, ended = 0;
    if (!file) fail("cannot open the table");
    while (fscanf(file, " %1023[^\n]%*[^\n]", line) == 1) {
        if (line[0] == '#') {
            sscanf(line, "# pcdmx table, format %d", &version);
            sscanf(line, "# rows = %d", &promised);
            exact |= !strncmp(line, "# n = Infinity", 14);
            ended |= !strncmp(line, "# end", 5);
            if (!strncmp(line, "# problems = [\"", 15)) fprintf(stderr, "warning: %s\n", line);
            continue;
        }
        if (rows == MOST_ROWS || sscanf(line, "%*f %lf %lf", distance + rows, action + rows) != 2)
            fail("a row is not numbers, or there are too many");
        if (rows > 0 && distance[rows] <= distance[rows - 1]) fail("the distances must rise");
        rows++;
    }
    fclose(file);
    if (version != 1 || !exact) fail("this is not an exact table of format 1");
    if (!ended || rows != promised || rows < POINTS) fail("the table is truncated or too short");
    return rows;
}

/* Lagrange's polynomial through the nearest rows, which are not evenly spaced. */
static double interpolate(int rows, double d) {
    int first = 0;
    double sum = 0;
    if (!(d >= distance[0] && d <= distance[rows - 1])) fail("a distance is outside the table");
    while (first + POINTS < rows && distance[first + POINTS / 2] < d) first++;
    for (int i = first; i < first + POINTS; i++) {
        double term = action[i];
        for (int j = first; j < first + POINTS; j++)
            if (j != i) term *= (d - distance[j]) / (distance[i] - distance[j]);
        sum += term;
    }
    return sum;
}

int main(int argc, char **argv) {
    if (argc < 3) fail("usage: read_table TABLE DISTANCE...");
    int rows = read_table(argv[1]);
    for (int i = 2; i < argc; i++) printf("%.12g\n", interpolate(rows, atof(argv[i])));
    return 0;
}
