/* The free particle on the unit sphere: the kernel of exp(s Laplacian), with s = t / (2 m a^2). */

/* The action -ln(kernel), and its rate s d/ds. Until `with_plane` they lack the plane's share,
 * theta^2 / 4s and its negative, which at short times would swamp the digits of the rest. */
typedef struct {
    double action, rate;
} Free;

/* The sum over Legendre's polynomials. For s > 1/4 it keeps twelve digits, even at the antipode. */
static Free free_by_series(double theta, double s) {
    double x = cos(theta), previous = 0, legendre = 1, sum = 0, energy = 0;
    for (int l = 0; s * l * (l + 1) < 50; l++) {
        double exponent = s * l * (l + 1), term = (2 * l + 1) * legendre * exp(-exponent);
        double next = ((2 * l + 1) * x * legendre - l * previous) / (l + 1);
        sum += term, energy += exponent * term;
        previous = legendre, legendre = next;
    }
    double plane = square(theta) / (4 * s);
    Free found = {-log(sum / (4 * PI)) - plane, energy / sum + plane};
    return found;
}

/* Mehler's integral over geodesics of length u from theta to pi, and their images 2 pi - u. With
 * cos(u / 2) = cos(theta / 2) cos(psi), the kernel is 2 exp(s / 4) / (4 pi s)^(3/2) times the
 * integral over psi of [u exp(-u^2 / 4s) + its image] / sin(u / 2). That is even or nil at both
 * ends, so the midpoint rule converges geometrically: 16 points give twelve digits. */
static Free free_by_integral(double theta, double s) {
    const int points = 16;
    double sine = sin(theta / 2), cosine = cos(theta / 2), last = PI / 2, sum = 0, moment = 0;
    double reach = 144 * s / (sqrt(square(theta) + 144 * s) + theta); /* to a factor exp(-36) */
    if (theta + reach < PI)
        last = asin(sqrt(smaller(sin(reach / 2) * sin(theta + reach / 2) / square(cosine), 1)));
    for (int i = 0; i < points; i++) {
        double psi = last * (i + 0.5) / points, gain = square(cosine * sin(psi));
        double sine_u = sqrt(square(sine) + gain), cosine_u = cosine * cos(psi);
        double excess = 2 * asin(gain / (sine_u * cosine + cosine_u * sine)), u = theta + excess;
        double direct = excess * (u + theta) / (4 * s); /* (u^2 - theta^2) / 4s */
        double image = direct + 2 * PI * atan2(cosine_u, sine_u) / s;
        double short_way = u * exp(-direct) / sine_u;
        double long_way = image < 50 ? (2 * PI - u) * exp(-image) / sine_u : 0;
        sum += short_way + long_way, moment += short_way * direct + long_way * image;
    }
    Free found = {1.5 * log(4 * PI * s) - s / 4 - log(2 * sum * last / points),
                  1.5 - s / 4 - moment / sum};
    return found;
}

static Free free_at(double theta, double s) {
    return s > 0.25 ? free_by_series(theta, s) : free_by_integral(theta, s);
}

static Free with_plane(Free rest, double theta, double s) {
    double plane = square(theta) / (4 * s);
    Free whole = {rest.action + plane, rest.rate - plane};
    return whole;
}

/* A table's particle has one s, so its steps of up to 2 radians take a Chebyshev series in theta^2.
 * The nearest singularity is at the antipode or past it, so each term gains a factor of 7. */
enum { FREE_TERMS = 16 };
static const double LONGEST_SHORT_STEP = 2;

typedef struct {
    double s, action[FREE_TERMS], rate[FREE_TERMS];
} FreeSeries;

static void make_free_series(FreeSeries *series, double s) {
    series->s = s;
    for (int i = 0; s > 0 && i < FREE_TERMS; i++) {
        double phase = PI * (i + 0.5) / FREE_TERMS, theta = LONGEST_SHORT_STEP * cos(phase / 2);
        Free exact = free_at(theta, s);
        for (int k = 0; k < FREE_TERMS; k++) {
            double weight = (k ? 2.0 : 1.0) / FREE_TERMS * cos(k * phase);
            series->action[k] += weight * exact.action;
            series->rate[k] += weight * exact.rate;
        }
    }
}

static Free free_step(const FreeSeries *series, double theta) {
    if (!(theta < LONGEST_SHORT_STEP)) return free_at(theta, series->s);
    double x = 2 * square(theta / LONGEST_SHORT_STEP) - 1, previous = x, chebyshev = 1;
    Free sum = {0, 0};
    for (int k = 0; k < FREE_TERMS; k++) {
        double next = 2 * x * chebyshev - previous;
        sum.action += series->action[k] * chebyshev, sum.rate += series->rate[k] * chebyshev;
        previous = chebyshev, chebyshev = next;
    }
    return sum;
}
