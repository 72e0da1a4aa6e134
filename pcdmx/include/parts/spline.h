/* Cubic splines on uneven knots. */

enum { ACTION, RATE }; /* P, and t dP/dt */

/* A guide of even cells leaves few knots to bisect. It takes 16 kB. */
enum { GUIDE_CELLS = 4096 };

typedef struct {
    double *x, cells_a_unit;
    uint32_t guide[GUIDE_CELLS + 1]; /* the last gap that starts before each cell */
} Knots;

HOT int guide_cell(const Knots *knots, double x) {
    return (int)within((x - knots->x[0]) * knots->cells_a_unit, 0, GUIDE_CELLS - 1);
}

/* Copies n >= 2 rising knots. */
static bool make_knots(Knots *knots, size_t n, const double *x) {
    if (n > UINT32_MAX) return fail("it has too many rows");
    if (!(knots->x = ALLOCATE(double, n))) return false;
    memcpy(knots->x, x, n * sizeof *x);
    knots->cells_a_unit = GUIDE_CELLS / (x[n - 1] - x[0]);
    uint32_t gap = 0;
    for (int cell = 0; cell <= GUIDE_CELLS; cell++) {
        while (gap + 2 < n && guide_cell(knots, x[gap + 1]) < cell) gap++;
        knots->guide[cell] = gap;
    }
    return true;
}

/* The gap that holds x, which lies in this cell. The first and last gaps go on past the knots. */
HOT size_t find_gap(const Knots *knots, int cell, double x) {
    size_t gap = knots->guide[cell];
    for (size_t count = knots->guide[cell + 1] - gap + 1; count > 1; count -= count / 2)
        gap += knots->x[gap + count / 2] <= x ? count / 2 : 0;
    return gap;
}

typedef struct {
    double c[4]; /* by rising power */
} Cubic;

/* sum + weight f */
HOT Cubic plus(Cubic sum, double weight, Cubic f) {
    Cubic total = {{sum.c[0] + weight * f.c[0], sum.c[1] + weight * f.c[1],
                    sum.c[2] + weight * f.c[2], sum.c[3] + weight * f.c[3]}};
    return total;
}

/* The four cubic B-splines that reach the gap from knot[0] to knot[1], by de Boor's recursion. It
 * reads from knot[-2] to knot[3]. */
static void b_splines(const double *knot, Cubic spline[4]) {
    const Cubic one = {{1, 0, 0, 0}}, zero = {{0, 0, 0, 0}};
    spline[0] = one;
    for (int degree = 1; degree <= 3; degree++) {
        Cubic rising = zero;
        for (int i = 0; i < degree; i++) {
            double left = knot[i + 1 - degree] - knot[0], right = knot[i + 1] - knot[0];
            Cubic f = plus(zero, 1 / (right - left), spline[i]);
            Cubic times_u = {{0, f.c[0], f.c[1], f.c[2]}};
            spline[i] = plus(plus(rising, right, f), -1, times_u);
            rising = plus(times_u, -left, f);
        }
        spline[degree] = rising;
    }
}

/* A row of the tridiagonal equations for the slopes at the knots. */
typedef struct {
    double below, on, above, right;
} Equation;

/* At an end whose two gaps are `outer` and `inner`, with these chords' slopes. A `slope` of NaN
 * asks for not-a-knot: the third derivative is continuous between the gaps. */
static Equation end_equation(double slope, double outer, double inner, double chord, double next) {
    Equation given = {0, 1, 0, slope};
    double both = outer + inner;
    Equation not_a_knot = {both, inner, both,
                           ((outer + 2 * both) * inner * chord + square(outer) * next) / both};
    return isnan(slope) ? not_a_knot : given;
}

static double chord(const double *x, const double *y, size_t i) {
    return (y[i + 1] - y[i]) / (x[i + 1] - x[i]);
}

/* The cubics through n >= 2 points, or NULL. An end's slope may be NaN, for unknown. */
static Cubic *fit_spline(size_t n, const double *x, const double *y, double first_slope,
                         double last_slope) {
    Equation *rows = ALLOCATE(Equation, n);
    if (!rows) return NULL;
    size_t last = n - 1, inner = n > 2; /* with one gap, it stands for its neighbour */
    if (n == 2 || (n == 3 && isnan(first_slope) && isnan(last_slope))) { /* a line or a parabola */
        double bend = (chord(x, y, inner) - chord(x, y, 0)) / (x[last] - x[0]);
        if (isnan(first_slope)) first_slope = chord(x, y, 0) - bend * (x[1] - x[0]);
        if (isnan(last_slope)) last_slope = chord(x, y, inner) + bend * (x[last] - x[inner]);
    }
    rows[0] = end_equation(first_slope, x[1] - x[0], x[inner + 1] - x[inner], chord(x, y, 0),
                           chord(x, y, inner));
    rows[last] =
        end_equation(last_slope, x[last] - x[last - 1], x[last - inner] - x[last - inner - 1],
                     chord(x, y, last - 1), chord(x, y, last - inner - 1));
    for (size_t i = 1; i < last; i++) {
        double before = x[i] - x[i - 1], after = x[i + 1] - x[i];
        Equation row = {after, 2 * (before + after), before,
                        3 * (after * chord(x, y, i - 1) + before * chord(x, y, i))};
        rows[i] = row;
    }
    for (size_t i = 1; i <= last; i++) {
        double factor = rows[i].below / rows[i - 1].on;
        rows[i].on -= factor * rows[i - 1].above;
        rows[i].right -= factor * rows[i - 1].right;
    }
    double next = rows[last].right / rows[last].on;
    Cubic *cubics = ALLOCATE(Cubic, last);
    for (size_t i = last; cubics && i-- > 0;) {
        double slope = (rows[i].right - rows[i].above * next) / rows[i].on, gap = x[i + 1] - x[i];
        double excess = (slope + next - 2 * chord(x, y, i)) / gap, *c = cubics[i].c;
        c[0] = y[i], c[1] = slope, c[2] = (chord(x, y, i) - slope) / gap - excess,
        c[3] = excess / gap;
        next = slope;
    }
    free(rows);
    return cubics;
}
