/* Renumbers the threads after each step, as ../symmetry.h does. The derived fields are left to `survey`. */

#include "../permute.h"

enum { THREADS = sizeof now.access, JOINING = 2 };
static int with_symmetry;

static void colour(unsigned *colours) {
    for (int pass = 0; pass < REFINEMENTS; pass++) {
        unsigned next[THREADS] = {0};
        for (int t = 0; t < n_threads; t++) {
            int joins = now.access[t] == JOINING;
            unsigned own = mix(now.access[t] | now.alertness[t] << 8, joins ? colours[now.wants[t]] : now.wants[t]);
            if (joins)
                next[now.wants[t]] += mix(1, colours[t]);
            for (int i = 0, h = t * n_locks * 2; i < n_locks * 2; i++, h++) {
                own = mix(own, now.holds[h] | now.loose[h] << 2 | (now.owner[i / 2] == t) << 3 | now.keeps[h] << 4);
                for (int pinned = 0; now.pins[h] >> pinned; pinned++)
                    if (now.pins[h] >> pinned & 1)
                        next[pinned] += mix(2 + i, colours[t]);
            }
            next[t] += own;
        }
        memcpy(colours, next, sizeof next);
    }
}

static uchar rename_set(uchar set, const uchar *names) {
    uchar renamed = 0;
    for (int t = 0; set >> t; t++)
        renamed |= (set >> t & 1) << names[t];
    return renamed;
}

static void renumber(void) {
    unsigned colours[THREADS] = {0};
    uchar threads[THREADS], holds[sizeof now.holds];
    int n_holds = 0;
    if (!with_symmetry)
        return;
    colour(colours);
    rank(colours, n_threads, threads);
    for (int l = 0; l < n_locks; l++)
        if (now.owner[l] != NOBODY)
            now.owner[l] = threads[now.owner[l]];
    for (int t = 0; t < n_threads; t++) {
        if (now.access[t] == JOINING)
            now.wants[t] = threads[now.wants[t]];
        for (int i = 0; i < n_locks * 2; i++, n_holds++) {
            holds[n_holds] = threads[t] * n_locks * 2 + i;
            now.pins[n_holds] = rename_set(now.pins[n_holds], threads);
        }
    }
    permute(now.access, n_threads, threads, NULL);
    permute(now.wants, n_threads, threads, NULL);
    permute(now.alertness, n_threads, threads, NULL);
    permute(now.holds, n_holds, holds, NULL);
    permute(now.pins, n_holds, holds, NULL);
    permute(now.keeps, n_holds, holds, NULL);
    permute(now.loose, n_holds, holds, NULL);
}
