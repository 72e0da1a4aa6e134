/* Reads an exact (n = inf) pcdmx table. Prints P at the distances given; or, for a table made with
 * off_diagonal=True, the action of each link on standard input: theta and phi of r1, r2, r1', r2'.
 *
 *     cc read_table.c -o read_table -lm
 *     ./read_table p.dat 0.1 0.25
 *     echo 0.2 0  0.9 0.3  0.5 1  1.1 0.1 | ./read_table p.dat --links
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ROWS = 100000, POINTS = 6, TERMS = 18, MOST_SPLINES = 1024 };
static int rows, splines;
static double theta[MOST_ROWS], action[MOST_ROWS], radius;
static double sigma, on_end_points, limits[2], powers[2 * TERMS], series[MOST_SPLINES * TERMS];

static void fail(const char *cause) {
    fprintf(stderr, "read_table: %s\n", cause);
    exit(2);
}

/* An array's values follow its heading, on lines that start with '#'. */
static void read_values(FILE *file, double *values, int count) {
    for (int i = 0; i < count; i++)
        if (fscanf(file, "%*[# \t\r\n]%lf", values + i) != 1) fail("an array is truncated");
}

static void read_array(FILE *file, const char *heading) {
    if (strstr(heading, "link_sigma:")) read_values(file, &sigma, 1);
    if (strstr(heading, "link_on_end_points:")) read_values(file, &on_end_points, 1);
    if (strstr(heading, "link_limits:")) read_values(file, limits, 2);
    if (strstr(heading, "link_powers:")) read_values(file, powers, 2 * TERMS);
    if (sscanf(heading, "# array link_series: shape %d", &splines) == 1) {
        if (splines < 4 || splines > MOST_SPLINES) fail("the links' series has an odd size");
        read_values(file, series, splines * TERMS);
    }
}

static void read_table(const char *path) {
    FILE *file = fopen(path, "r");
    char line[1024];
    int seen = 0, promised = -1, version = 0, exact = 0, ended = 0;
    if (!file) fail("cannot open the table");
    while (fscanf(file, " %1023[^\n]%*[^\n]", line) == 1) {
        if (line[0] == '#') {
            sscanf(line, "# pcdmx table, format %d", &version);
            sscanf(line, "# rows = %d", &promised);
            sscanf(line, "# radius = %lf", &radius);
            exact |= !strncmp(line, "# n = Infinity", 14);
            ended |= !strncmp(line, "# end", 5);
            if (!strncmp(line, "# problems = [\"", 15)) fprintf(stderr, "warning: %s\n", line);
            if (!strncmp(line, "# array ", 8)) read_array(file, line);
            continue;
        }
        if (rows == MOST_ROWS || sscanf(line, "%lf %*f %lf", theta + rows, action + rows) != 2)
            fail("a row is not numbers, or there are too many");
        if (rows > 0 && theta[rows] <= theta[rows - 1]) fail("the distances must rise");
        rows += isfinite(action[rows]) != 0; /* a barrier's rows are left out */
        seen++;
    }
    fclose(file);
    if (version < 1 || version > 2 || !exact) fail("this is not an exact table of format 1 or 2");
    if (!ended || seen != promised || rows < POINTS) fail("the table is truncated or too short");
}

static double clip(double x, double low, double high) { return fmin(fmax(x, low), high); }
static double square(double x) { return x * x; }

/* Lagrange's polynomial through the nearest rows, which are not evenly spaced. */
static double diagonal(double angle) {
    int first = 0;
    double sum = 0;
    angle = clip(angle, theta[0], theta[rows - 1]);
    while (first + POINTS < rows && theta[first + POINTS / 2] < angle) first++;
    for (int i = first; i < first + POINTS; i++) {
        double term = action[i];
        for (int j = first; j < first + POINTS; j++)
            if (j != i) term *= (angle - theta[j]) / (theta[i] - theta[j]);
        sum += term;
    }
    return sum;
}

/* |u + sign v| */
static double length(const double *u, const double *v, int sign) {
    return sqrt(square(u[0] + sign * v[0]) + square(u[1] + sign * v[1]) + square(u[2] + sign * v[2]));
}

/* The formula of docs/off-diagonal.md, for the unit vectors r1, r2, r1' and r2'. */
static double link_action(double r[4][3]) {
    double d[2], middle[2][3];
    for (int i = 0; i < 2; i++) {
        d[i] = 2 * atan2(length(r[2 * i], r[2 * i + 1], -1), length(r[2 * i], r[2 * i + 1], 1));
        for (int x = 0; x < 3; x++)
            middle[i][x] = (r[i][x] + r[i + 2][x]) / fmax(length(r[i], r[i + 2], 1), 0.25);
    }
    double q = (d[0] + d[1]) / 2, eps = fmin(sigma, 1), widest = fmin(25 * square(sigma) / 16, 1);
    double h = square(sin(q) / 2), w = h * (1 + 8 * h) / widest + 1e-3;
    double unit = widest * w / pow(1 + pow(w, 4), 0.25);
    double ends = (square(sin(d[0] / 2)) + square(sin(d[1] / 2))) / 2;
    double sag = clip((ends - square(length(middle[0], middle[1], -1) / 2)) / unit, -1, 1);
    double stretch = fmin(square(sin((d[0] - d[1]) / 2)) / (4 * unit), 1);
    double place = log((2 * sin(q / 2) + eps) / (2 * cos(q / 2) + eps)) / log(2 / eps + 1);

    double position = (splines - 3) * (place + 1) / 2, sum = 0;
    int cell = (int)clip(position, 0, splines - 4);
    double x = position - cell, y = 1 - x;
    double weights[4] = {y * y * y, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x * x * x};
    for (int i = 0; i < 4; i++)
        for (int k = 0; k < TERMS; k++)
            sum += weights[i] / 6 * series[(cell + i) * TERMS + k] * pow(stretch, powers[2 * k]) *
                   pow(sag, powers[2 * k + 1]);
    double base = on_end_points ? (diagonal(d[0]) + diagonal(d[1])) / 2 : diagonal(q);
    return base + clip(sum, -limits[0], limits[0]);
}

static void print_links(void) {
    double r[4][3], polar, azimuth;
    int i = 0;
    if (!splines) fail("this table is diagonal; make it with off_diagonal=True");
    while (scanf("%lf %lf", &polar, &azimuth) == 2) {
        r[i][0] = sin(polar) * cos(azimuth);
        r[i][1] = sin(polar) * sin(azimuth);
        r[i][2] = cos(polar);
        if ((i = (i + 1) % 4) == 0) printf("%.12g\n", link_action(r));
    }
    if (i || !feof(stdin)) fail("a link is not eight numbers");
}

static void print_distances(int count, char **distances) {
    for (int i = 0; i < count; i++) {
        double angle = atof(distances[i]) / radius;
        if (!(angle >= theta[0] * (1 - 1e-14) && angle <= theta[rows - 1] * (1 + 1e-14)))
            fail("a distance is outside the table");
        printf("%.12g\n", diagonal(angle));
    }
}

int main(int argc, char **argv) {
    if (argc < 3) fail("usage: read_table TABLE DISTANCE..., or read_table TABLE --links");
    read_table(argv[1]);
    if (!strcmp(argv[2], "--links")) print_links();
    else print_distances(argc - 2, argv + 2);
    return 0;
}
