/* Links in blocks. Each stage is a long chain of dependent steps. It runs over a whole block before
 * the next starts, so that the processor can overlap the links. */

enum { BLOCK = 32 };

WITH_LANES static void evaluate_block(const pcdmx_table *table, size_t count, const double *ends,
                                      double *action, double *action_dt, double *gradient) {
    Shapes shapes[BLOCK / LANES];
    Link links[BLOCK];
    double corrections[2][BLOCK];
    Branch branches[BLOCK];
    for (size_t i = 0; i < count; i += LANES)
        find_invariants(shapes + i / LANES, ends + 12 * i, count - i);
    for (size_t i = 0; i < count; i += LANES) find_angles(shapes + i / LANES);
    for (size_t i = 0; i < count; i += LANES) find_variables(shapes + i / LANES, &table->links);
    for (size_t i = 0; i < count; i++)
        find_link(links + i, shapes + i / LANES, i % LANES, &table->links);
    for (size_t i = 0; i < count; i += LANES) {
        Lanes monomials[MOST_TERMS];
        Powers stretch = powers_of(shapes[i / LANES].stretch),
               sag = powers_of(shapes[i / LANES].sag);
        find_monomials(monomials, &table->links, &stretch, &sag);
        for (size_t k = i; k < i + LANES && k < count; k++) {
            if (action || gradient)
                corrections[ACTION][k] =
                    correction(&table->links, ACTION, links + k, monomials, k - i);
            if (action_dt)
                corrections[RATE][k] = correction(&table->links, RATE, links + k, monomials, k - i);
        }
    }
    for (size_t i = 0; action_dt && i < count; i++)
        action_dt[i] = link_rate(table, links + i, corrections[RATE][i]) / table->system.t;
    for (size_t i = 0; (action || gradient) && i < count; i++)
        put(action, i, link_action(table, links + i, corrections[ACTION][i], branches + i));
    for (size_t i = 0; gradient && i < count; i += LANES)
        find_gradients(table, count - i, ends + 12 * i, shapes + i / LANES, links + i, branches + i,
                       gradient + 12 * i);
}
