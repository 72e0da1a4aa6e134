/* What a .dat holds: a commented header, columns of numbers, any arrays, and a closing line. */

enum { NEWEST_FORMAT = 3, MOST_PARTS = 64 };

/* A column, or an array of up to two axes. */
typedef struct {
    Word name;
    int axes;
    size_t rows, width;
    double *values;
} Part;

typedef struct {
    char *text;
    Line *lines;
    const Line *header, *end; /* the lines between the signature and the closing one */
    int format, columns, parts;
    size_t rows;
    Part part[MOST_PARTS]; /* the columns, and then the arrays */
} Contents;

static void free_contents(Contents *file) {
    for (int i = 0; i < file->parts; i++) free(file->part[i].values);
    free(file->lines);
    free(file->text);
}

static const Part *find_part(const Contents *file, const char *name) {
    for (int i = 0; i < file->parts; i++)
        if (equal(file->part[i].name.text, name)) return &file->part[i];
    return NULL;
}

/* NULL if there is no such column. */
static const double *column(const Contents *file, const char *name) {
    const Part *part = find_part(file, name);
    return part && part < file->part + file->columns ? part->values : NULL;
}

/* An array that must be there, with this shape. Any number of rows will do for `rows` = 0. */
static const Part *array(const Contents *file, const char *name, int axes, size_t rows,
                         size_t width) {
    const Part *part = find_part(file, name);
    if (!part || part < file->part + file->columns) fail("the array %s is missing", name);
    else if (part->axes != axes || part->width != width || (rows && part->rows != rows))
        fail("the array %s has the wrong shape", name);
    else return part;
    return NULL;
}

/* Finds the line '# name = value', and leaves its value in `entry`: NULL if there is no such line.
 */
static bool find_entry(const Contents *file, const char *name, Line *entry) {
    entry->text = NULL;
    for (const Line *line = file->header; line < file->end; line++) {
        Line rest = *line;
        if (!rest.comment || !take(&rest.text, name) || !take(&rest.text, "=")) continue;
        if (entry->text) return fail("it is ambiguous: line %zu gives %s again", rest.number, name);
        *entry = rest;
    }
    return true;
}

static bool entry(const Contents *file, const char *name, Line *value) {
    return find_entry(file, name, value) && (value->text || fail("the header lacks %s", name));
}

static bool entry_numbers(const Contents *file, const char *name, size_t count, double *values) {
    Line line;
    return entry(file, name, &line) && read_numbers(line, count, values);
}

static bool entry_word(const Contents *file, const char *name, Word *word) {
    Line line;
    return entry(file, name, &line) &&
           (next_word(&line.text, word) || fail("the header's %s is empty", name));
}

static bool is_signature(Line line, Word *kind, double *format) {
    Word number;
    return line.comment && take(&line.text, "pcdmx") && next_word(&line.text, kind) &&
           take(&line.text, "format") && next_word(&line.text, &number) &&
           to_number(&number, format);
}

static bool is_closing(Line line) {
    return line.comment && take(&line.text, "end") && !*past_gaps(line.text);
}

static bool is_heading(Line line) {
    Word name;
    return line.comment && take(&line.text, "array") && next_word(&line.text, &name) &&
           take(&line.text, "shape");
}

static bool find_bounds(Contents *file, size_t count) {
    const Line *line = file->lines, *last = line + count;
    Word kind;
    double format = 0;
    for (; line < last && !is_signature(*line, &kind, &format); line++)
        if (line->comment && !strncmp(line->text, "Sphere radius", 13))
            return fail("it is a table of the published program; pcdmx.load and save convert it");
    if (line == last)
        return fail("it has no line like '# pcdmx table, format 1', so it is empty, damaged, or "
                    "no table");
    if (equal(kind.text, "simulation"))
        return fail("it holds a simulation; load it in Python, and save one of its tables");
    if (!equal(kind.text, "table")) return fail("it holds a pcdmx %s, not a table", kind.text);
    if (!(format >= 1 && format == floor(format))) return fail("format %g does not exist", format);
    if (format > NEWEST_FORMAT)
        return fail("it has format %g, newer than this library's %d; upgrade pcdmx", format,
                    (int)NEWEST_FORMAT);
    file->format = (int)format;
    file->header = ++line;
    while (line < last && !is_closing(*line)) line++;
    if (line == last) return fail("it is truncated, or its closing line '# end' was removed");
    for (file->end = line; line < last; line++)
        if (is_signature(*line, &kind, &format) ||
            (!line->comment && starts_with_number(line->text)))
            return fail("it is ambiguous: more data follow its end, on line %zu", line->number);
    return true;
}

static Part *add_part(Contents *file, Word name, int axes, size_t rows, size_t width) {
    Part part = {name, axes, rows, width, NULL};
    if (find_part(file, name.text))
        fail("it is ambiguous: two columns or arrays are named %s", name.text);
    else if (file->parts == MOST_PARTS) fail("it has too many columns and arrays for a table");
    else if ((part.values = ALLOCATE(double, rows *width)) != NULL) {
        file->part[file->parts] = part;
        return &file->part[file->parts++];
    }
    return NULL;
}

/* A row of headings is no row of the table. */
static bool is_row(Line line) { return !line.comment && !take(&line.text, "theta"); }

static bool read_columns(Contents *file, const Line *end) {
    const Line *line = file->header;
    const char *names = NULL;
    for (; line < end && !names; line++) {
        const char *rest = line->text;
        if (line->comment && take(&rest, "columns") && take(&rest, "theta")) names = line->text;
    }
    if (!names) return fail("its line '# columns: theta ...' is missing");
    for (const Line *row = line; row < end; row++) file->rows += is_row(*row);

    Word name;
    take(&names, "columns");
    for (; next_word(&names, &name); file->columns++)
        if (!add_part(file, name, 1, file->rows, 1)) return false;
    for (size_t row = 0; line < end; line++) {
        double values[MOST_PARTS];
        if (!is_row(*line)) continue;
        if (!read_numbers(*line, (size_t)file->columns, values)) return false;
        for (int i = 0; i < file->columns; i++) file->part[i].values[row] = values[i];
        row++;
    }
    double promised;
    if (!entry_numbers(file, "rows", 1, &promised)) return false;
    if (promised != (double)file->rows)
        return fail("it has %zu rows, not %g, so it was altered", file->rows, promised);
    return file->rows || fail("it has no rows");
}

/* From '# array name: shape 20 18' to the next such heading, at `end`. */
static bool read_array(Contents *file, const Line *line, const Line *end) {
    const char *rest = line->text;
    Word name, word;
    double rows = 1, width = 1, letters = 0;
    int axes = 0;
    take(&rest, "array");
    next_word(&rest, &name);
    take(&rest, "shape");
    for (; next_word(&rest, &word); axes++) {
        rows *= width;
        if (!to_number(&word, &width) || !(width >= 1) || width != floor(width))
            return fail("on line %zu, '%s' is not the length of an axis", line->number, word.text);
    }
    for (const Line *row = line + 1; row < end; row++) letters += (double)strlen(row->text);
    if (rows != (double)(end - line - 1) || rows * width > letters)
        return fail("the array %s does not have its shape, so it was altered", name.text);
    Part *part = add_part(file, name, axes, (size_t)rows, (size_t)width);
    for (size_t row = 0; part && row < part->rows; row++)
        if (!read_numbers(line[1 + row], part->width, part->values + row * part->width))
            return false;
    return part != NULL;
}

static const Line *next_heading(const Line *line, const Line *end) {
    while (line < end && !is_heading(*line)) line++;
    return line;
}

static bool check_not_foreign(const char *bytes, size_t size) {
    static const char *const foreign[][2] = {
        {"\x89HDF", "HDF5; load it in Python, and save it as .dat"},
        {"\x1f\x8b", "compressed with gzip; unpack it first"},
        {"PK\x03\x04", "a zip archive, such as a checkpoint or a spreadsheet's workbook"},
        {"\x80", "binary, perhaps a pickle"},
    };
    for (int i = 0; i < LENGTH_OF(foreign); i++)
        if (size >= strlen(foreign[i][0]) && !memcmp(bytes, foreign[i][0], strlen(foreign[i][0])))
            return fail("it is not a table's text: it is %s", foreign[i][1]);
    return true;
}

/* `file` must start as zeros, and be freed whatever comes of this. */
static bool read_contents(Contents *file, const char *bytes, size_t size) {
    size_t count;
    if (!check_not_foreign(bytes, size) || !(file->text = decoded(bytes, size)) ||
        !(file->lines = split_lines(file->text, &count)) || !find_bounds(file, count))
        return false;
    const Line *heading = next_heading(file->header, file->end);
    if (!read_columns(file, heading)) return false;
    while (heading < file->end) {
        const Line *next = next_heading(heading + 1, file->end);
        if (!read_array(file, heading, next)) return false;
        heading = next;
    }
    return true;
}
