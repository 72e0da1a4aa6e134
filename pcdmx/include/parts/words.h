/* Text as editors, spreadsheets, Windows and Fortran leave it: its lines, words and numbers. */

/* All of these part words, so that neither JSON's punctuation nor a spreadsheet's matters. */
static const char GAPS[] = " \t\v\f\x1a,;:\"[]{}";

typedef struct {
    const char *text; /* from the first word, after any '#' */
    size_t number;
    bool comment;
} Line;

typedef struct {
    char text[64];
    bool cut; /* if it was longer */
} Word;

static const char *past_gaps(const char *text) { return text + strspn(text, GAPS); }

/* Takes the next word from `*rest`; false if there is none. '=' and '#' are words of their own. */
static bool next_word(const char **rest, Word *word) {
    const char *start = past_gaps(*rest), *end = start;
    while (*end && !strchr(GAPS, *end) && *end != '=' && *end != '#') end++;
    if (end == start && *end) end++;
    size_t length = 0;
    for (; start + length < end && length < sizeof word->text - 1; length++) {
        char letter = start[length];
        word->text[length] = letter >= ' ' && letter <= '~' ? letter : '?'; /* fit for a message */
    }
    word->text[length] = 0;
    word->cut = start + length < end;
    *rest = end;
    return length > 0;
}

/* Takes the next word only if it is this one. */
static bool take(const char **rest, const char *expected) {
    const char *after = *rest;
    Word word;
    if (!next_word(&after, &word) || !equal(word.text, expected)) return false;
    *rest = after;
    return true;
}

static bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

static bool spelled(const char *text, const char *lower_case) {
    while (*lower_case && (*text | 32) == *lower_case) text++, lower_case++;
    return !*text && !*lower_case;
}

/* A real as Python or Fortran writes it: 1e-3, 1.d-3, or 0.1-100 with no letter. The host's locale
 * may have decimal commas, so strtod is handed the digits with no point. */
static bool to_number(const Word *word, double *value) {
    const char *next = word->text;
    char plain[sizeof word->text + 24];
    int length = 0;
    long exponent = 0;
    double sign = *next == '-' ? -1 : 1;
    next += *next == '-' || *next == '+';
    *value = spelled(next, "nan") ? NAN : sign * INFINITY;
    if (spelled(next, "nan") || spelled(next, "inf") || spelled(next, "infinity")) return true;
    while (is_digit(*next)) plain[length++] = *next++;
    if (*next == '.')
        for (next++; is_digit(*next); exponent--) plain[length++] = *next++;
    if (word->cut || !length) return false;
    if (*next) {
        char *end;
        next += strchr("eEdDqQ", *next) != NULL;
        long power = strtol(next, &end, 10);
        if (end == next || *end || power < -9999 || power > 9999) return false;
        exponent += power;
    }
    snprintf(plain + length, sizeof plain - (size_t)length, "e%ld", exponent);
    *value = sign * strtod(plain, NULL);
    return true;
}

static bool starts_with_number(const char *text) {
    Word word;
    double value;
    return next_word(&text, &word) && to_number(&word, &value);
}

/* The rest of a line, which must be `count` numbers. */
static bool read_numbers(Line line, size_t count, double *values) {
    Word word;
    size_t found = 0;
    for (; next_word(&line.text, &word) && !(found == count && equal(word.text, "#")); found++) {
        double value;
        if (!to_number(&word, &value))
            return fail("on line %zu, '%s' is not a number", line.number, word.text);
        if (found < count) values[found] = value;
    }
    if (found == count) return true;
    return fail("line %zu has %zu values, not %zu: it was altered, or has %s", line.number, found,
                count, found < count ? "empty cells" : "decimal commas");
}

/* A copy with one byte a letter, no byte-order mark, and a zero at its end. */
static char *decoded(const char *bytes, size_t size) {
    size_t start = 0, step = 1, length = 0;
    if (size >= 3 && !memcmp(bytes, "\xef\xbb\xbf", 3)) start = 3;
    if (size >= 2 && !memcmp(bytes, "\xff\xfe", 2)) start = 2, step = 2;
    if (size >= 2 && !memcmp(bytes, "\xfe\xff", 2)) start = 3, step = 2;
    char *text = ALLOCATE(char, size);
    for (size_t i = start; text && i < size; i += step) {
        bool wide = step == 2 && (i ^ 1) < size && bytes[i ^ 1]; /* we read nothing but ASCII */
        if (!(text[length++] = wide ? '?' : bytes[i])) {
            fail("byte %zu is zero, so it is damaged, or is not text in ASCII or UTF-8", i + 1);
            free(text);
            return NULL;
        }
    }
    return text;
}

/* Cuts `text` into its lines, and leaves out the blank ones. */
static Line *split_lines(char *text, size_t *count) {
    size_t most = 1;
    for (const char *next = text; *next; next++) most += *next == '\n' || *next == '\r';
    Line *lines = ALLOCATE(Line, most);
    *count = 0;
    for (size_t number = 1; lines && *text; number++) {
        Line line = {text, number, false};
        char *end = text + strcspn(text, "\r\n");
        text = end + (*end != 0) + (end[0] == '\r' && end[1] == '\n');
        *end = 0;
        while (take(&line.text, "#")) line.comment = true; /* numpy.savetxt adds a second */
        line.text = past_gaps(line.text);
        if (*line.text) lines[(*count)++] = line;
    }
    return lines;
}
