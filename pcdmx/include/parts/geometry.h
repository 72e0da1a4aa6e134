/* Vectors and angles. */

typedef struct {
    Lanes x, y, z;
} Vector;

/* One point from each of `count` rows, which lie `stride` apart. Spare lanes repeat the first. */
WIDE Vector load_point(const double *xyz, size_t stride, size_t count) {
    const double *rows[LANES];
    UNROLLED for (size_t lane = 0; lane < LANES; lane++)
        rows[lane] = xyz + (lane < count ? lane * stride : 0);
    Vector v = {GATHER(rows, 0), GATHER(rows, 1), GATHER(rows, 2)};
    return v;
}

WIDE void store_point(Vector v, double *xyz, size_t stride, size_t count) {
    for (size_t lane = 0; lane < LANES && lane < count; lane++) {
        double *row = xyz + lane * stride;
        row[0] = LANE(v.x, lane), row[1] = LANE(v.y, lane), row[2] = LANE(v.z, lane);
    }
}

WIDE Vector add(Vector u, Vector v) {
    Vector sum = {u.x + v.x, u.y + v.y, u.z + v.z};
    return sum;
}

WIDE Vector subtract(Vector u, Vector v) {
    Vector difference = {u.x - v.x, u.y - v.y, u.z - v.z};
    return difference;
}

WIDE Vector times(Lanes factor, Vector v) {
    Vector product = {factor * v.x, factor * v.y, factor * v.z};
    return product;
}

WIDE Lanes dot(Vector u, Vector v) { return u.x * v.x + u.y * v.y + u.z * v.z; }
WIDE Lanes norm_squared(Vector v) { return dot(v, v); }

/* An angle in [0, pi], by the sine and cosine of its half, which keep its digits at the poles. */
typedef struct {
    Lanes sine, cosine;
} HalfAngle;

WIDE HalfAngle between(Vector u, Vector v) {
    HalfAngle half = {0.5 * root(norm_squared(subtract(u, v))),
                      0.5 * root(norm_squared(add(u, v)))};
    return half;
}

/* A quarter of the angle from the nearer pole has a tangent under 0.42, so 20 terms give every
 * digit. */
WIDE Lanes angle_of(HalfAngle half) {
    Lanes x = lesser(half.sine, half.cosine) / (1.0 + greater(half.sine, half.cosine));
    Lanes y = x * x, y4 = (y * y) * (y * y);
    Lanes tail = gregory(8, y) + y4 * (gregory(12, y) + y4 * gregory(16, y));
    Lanes from_pole = 4.0 * x * (gregory(0, y) + y4 * (gregory(4, y) + y4 * tail));
    return choose(half.sine, half.cosine, PI - from_pole, from_pole);
}

/* The angle of one step, given as [start, end][xyz]. */
WITH_LANES static double step_angle(const double *step) {
    Lanes angle = angle_of(between(load_point(step, 0, 1), load_point(step + 3, 0, 1)));
    return LANE(angle, 0);
}
