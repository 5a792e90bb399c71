/* What both models need to renumber a state. */

enum { NOBODY = 255, REFINEMENTS = 3 };

static unsigned mix(unsigned a, unsigned b) {
    unsigned mixed = (a * 0x9e3779b1u + b) * 0x85ebca6bu;
    return mixed ^ mixed >> 15;
}

/* Fills `names` with a permutation that sorts `colours`. */
static void rank(const unsigned *colours, int count, uchar *names) {
    for (int i = 0; i < count; i++) {
        names[i] = 0;
        for (int j = 0; j < count; j++)
            names[i] += colours[j] < colours[i] || (colours[j] == colours[i] && j < i);
    }
}

/* Moves each entry of `field` to its new index. If `values` is given, the entries are names too. */
static void permute(uchar *field, int count, const uchar *indices, const uchar *values) {
    uchar old[sizeof now.holds];
    for (int i = 0; i < count; i++)
        old[indices[i]] = values && field[i] != NOBODY ? values[field[i]] : field[i];
    memcpy(field, old, count);
}
