/* Damages a table's text at random, and hands it to the C library: fuzz TABLE SEED COUNT MODE
 *
 * In the mode "damaged" each copy must be refused with a reason, or give the first table's values
 * to 12 digits. In the mode "forged" the checksums are off, as if they had been made to fit; then
 * any values will do, and only the sanitizers judge.
 */
static int forged;
#define PCDMX_HEED_CHECKSUMS (!forged)
#include "pcdmx.c"

enum { LINKS = 23, VALUES = 19 * LINKS + 9, ROOM = 1 << 20, LONGEST_CHANGE = 400 };

static unsigned long long state;

/* Knuth's linear generator. */
static size_t below(size_t limit) {
    state = state * 6364136223846793005ULL + 1442695040888963407ULL;
    return limit ? (size_t)(state >> 33) % limit : 0;
}

/* All that a program can learn from a table. */
static void probe(const pcdmx_table *table, double *values) {
    static const char *const names[] = {"t",       "n",       "radius", "mass1",     "mass2",
                                        "charge1", "charge2", "core",   "link_error"};
    double ends[12 * LINKS], distance[LINKS];
    for (int i = 0; i < 4 * LINKS; i++) {
        double theta = i % 2 * PI * (i / 4) / (LINKS - 1) + 0.1 * (i % 4 / 2) * (i / 4 % 3);
        double phi = 0.2 * (i % 4), *r = ends + 3 * i;
        r[0] = sin(theta) * cos(phi), r[1] = sin(theta) * sin(phi), r[2] = cos(theta);
    }
    ends[12] = NAN, ends[24] = 1e300;
    for (int i = 0; i < LINKS; i++)
        distance[i] = PI * pcdmx_parameter(table, "radius") * i / (LINKS - 1);
    pcdmx_diagonal(table, LINKS, distance, values, values + LINKS, values + 2 * LINKS);
    pcdmx_links(table, 1, ends, values + 3 * LINKS, values + 4 * LINKS);
    pcdmx_links(table, LINKS, ends, values + 3 * LINKS, values + 4 * LINKS);
    pcdmx_free_links(table, 2, LINKS, ends, values + 5 * LINKS, values + 6 * LINKS);
    pcdmx_link_gradients(table, LINKS, ends, NULL, values + 7 * LINKS);
    for (int i = 0; i < 9; i++) values[19 * LINKS + i] = pcdmx_parameter(table, names[i]);
}

static size_t back_to(const char *text, size_t at, const char *marks) {
    while (at && !strchr(marks, text[at - 1])) at--;
    return at;
}

static size_t length_to(const char *text, size_t size, size_t at, const char *marks) {
    size_t end = at;
    while (end < size && end - at < LONGEST_CHANGE - 1 && !strchr(marks, text[end])) end++;
    return end - at;
}

/* One change, which is often in the header or by a heading. It returns the new size. */
static size_t damage(char *text, size_t size) {
    static const char *const words[] = {"0",          "1",         "-1",      "2",
                                        "8",          "9",         "nan",     "inf",
                                        "-inf",       "1e308",     "1e-320",  "1e-30",
                                        "4294967297", "1e30",      "1e99999", "3.141592653589793",
                                        "null",       "\n# end\n", "#",       "=",
                                        "\"chord\"",  "true",      "",        "\"listing\""};
    size_t at = below(3) ? below(size) : below(size < 900 ? size : 900), cut = 0, added = 0;
    for (bool seek = !below(4); seek && at + 60 < size; at++)
        if (!memcmp(text + at, "shape", 5)) at += below(50), seek = false;
    char change[LONGEST_CHANGE];
    size_t other = back_to(text, below(size), "\n");
    switch (below(12)) {
    case 0: return below(4) ? size - below(size < 9 ? size : 9) : at;
    case 1: cut = at < size, change[added++] = (char)below(256); break;
    case 2: change[added++] = (char)below(256); break;
    case 3: cut = below(size - at < 40 ? size - at : 40); break;
    case 4:
    case 5: cut = at < size, change[added++] = (char)('0' + below(10)); break;
    case 6: /* another line is put in, or takes this one's place */
        added = length_to(text, size, other, "\n");
        memcpy(change, text + other, added);
        change[added++] = '\n'; /* fall through */
    case 7:
        at = back_to(text, at, "\n");
        if (!added || below(2)) cut = length_to(text, size, at, "\n"), cut += at + cut < size;
        break;
    default:
        at = back_to(text, at, " \n["), cut = length_to(text, size, at, " \n,]");
        added = strlen(strcpy(change, words[below(sizeof words / sizeof *words)]));
    }
    memmove(text + at + added, text + at + cut, size - at - cut);
    memcpy(text + at, change, added);
    return size + added - cut;
}

static bool same(const double *found, const double *expected) {
    for (int i = 0; i < VALUES; i++)
        if (!(found[i] == expected[i] || (isnan(found[i]) && isnan(expected[i])) ||
              fabs(found[i] - expected[i]) < 1e-12 * (1 + fabs(expected[i]))))
            return false;
    return true;
}

int main(int argc, char **argv) {
    static char whole[ROOM], text[2 * ROOM];
    static double expected[VALUES], found[VALUES];
    pcdmx_table *table = argc == 5 ? pcdmx_open(argv[1]) : NULL;
    if (!table) return fprintf(stderr, "fuzz TABLE SEED COUNT MODE: %s\n", pcdmx_error()), 2;
    probe(table, expected);
    pcdmx_close(table);
    FILE *file = fopen(argv[1], "rb");
    size_t whole_size = fread(whole, 1, ROOM, file);
    fclose(file);

    long count = atol(argv[3]), opened = 0;
    forged = equal(argv[4], "forged");
    state = strtoull(argv[2], NULL, 10);
    for (long trial = 0; trial < count; trial++) {
        size_t size = whole_size;
        memcpy(text, whole, size);
        do size = damage(text, size);
        while (!below(3));
        char *exact = memcpy(malloc(size), text, size); /* so that a read past its end shows */
        pcdmx_open(NULL);
        table = pcdmx_parse(exact, size);
        free(exact);
        if (table) probe(table, found), opened++;
        bool right = table ? forged || same(found, expected) : !strstr(pcdmx_error(), "no path");
        pcdmx_close(table);
        if (!right) {
            fwrite(text, 1, size, stdout);
            return fprintf(stderr, "copy %ld, above, was misread or got no reason\n", trial), 1;
        }
    }
    printf("%ld opened, %ld refused\n", opened, count - opened);
    return 0;
}
