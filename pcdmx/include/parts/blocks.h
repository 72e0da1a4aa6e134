/* Links in blocks. Each stage is a long chain of dependent steps. It runs over a whole block before
 * the next starts, so that the processor can overlap the links. */

enum { BLOCK = 32 };

WIDE void store_lanes(Lanes values, double *destination, size_t count) {
    if (count >= LANES) memcpy(destination, &values, sizeof values);
    else
        for (size_t lane = 0; lane < count; lane++) destination[lane] = LANE(values, lane);
}

/* Link i starts the group g. A `count` - i that passes the lanes means all of them. */
#define EACH_GROUP for (size_t i = 0, g = 0; i < count; i += LANES, g++)

WIDE void evaluate_block(const pcdmx_table *table, size_t count, const double *ends, double *action,
                         double *action_dt, double *gradient) {
    const LinkSeries *links = &table->links;
    Shapes shapes[BLOCK / LANES];
    Sums sums[BLOCK / LANES];
    Partials by;
    EACH_GROUP find_invariants(shapes + g, ends + 12 * i, count - i);
    EACH_GROUP find_angles(shapes + g, links);
    EACH_GROUP find_variables(shapes + g, links);
    EACH_GROUP find_spots(shapes + g, links, count - i);
    if (action_dt) {
        EACH_GROUP find_sums(sums + g, shapes + g, links, RATE, false, count - i);
        EACH_GROUP store_lanes(link_action_dt(table, shapes + g, sums + g, count - i),
                               action_dt + i, count - i);
    }
    if (gradient) {
        EACH_GROUP find_sums(sums + g, shapes + g, links, ACTION, true, count - i);
        EACH_GROUP {
            Lanes value = link_action(&by, table, shapes + g, sums + g, count - i);
            if (action) store_lanes(value, action + i, count - i);
            store_gradients(&by, table, shapes + g, sums + g, ends + 12 * i, count - i,
                            gradient + 12 * i);
        }
    } else if (action) {
        Partials unused;
        EACH_GROUP find_sums(sums + g, shapes + g, links, ACTION, false, count - i);
        EACH_GROUP store_lanes(link_action(&unused, table, shapes + g, sums + g, count - i),
                               action + i, count - i);
    }
}

WITH_LANES static void evaluate_many(const pcdmx_table *table, size_t count, const double *ends,
                                     double *action, double *action_dt, double *gradient) {
    for (size_t i = 0; i < count; i += BLOCK)
        evaluate_block(table, count - i < BLOCK ? count - i : (size_t)BLOCK, ends + 12 * i,
                       action ? action + i : NULL, action_dt ? action_dt + i : NULL,
                       gradient ? gradient + 12 * i : NULL);
}

/* The same, compiled for the one link that a Metropolis step asks for: nothing to gather. */
WITH_LANES static void evaluate_one(const pcdmx_table *table, const double *ends, double *action,
                                    double *action_dt) {
    evaluate_block(table, 1, ends, action, action_dt, NULL);
}
