/*
 * Renumbers threads and locks after each step, so that states which differ only in names are stored once.
 *
 * No rule looks at a number, so every renumbering is sound. The colours only choose a good one: a tie
 * or a collision stores a state twice, and loses none.
 */

#include "permute.h"

enum { SIDE = sizeof now.owner };
static int with_symmetry;

/* Gives each thread and lock a colour that depends on its relations, and not on its number. */
static void colour(unsigned *threads, unsigned *locks) {
    for (int t = 0; t < n_threads; t++)
        threads[t] = now.timed[t] | now.fate[t] << 1 | now.place[t] << 3;
    for (int l = 0; l < n_locks; l++)
        locks[l] = now.flagged[l];
    for (int pass = 0; pass < REFINEMENTS; pass++) {
        unsigned for_lock[SIDE] = {0};
        for (int t = 0; t < n_threads; t++) {
            unsigned for_thread = 0;
            for (int l = 0, pair = t * n_locks; l < n_locks; l++, pair++) {
                unsigned tie = now.holds[pair] | now.returned[pair] << 2 | (now.owner[l] == t) << 4 |
                               (now.wants[t] == l) << 5;
                if (!tie)
                    continue;
                if (now.conveyor[pair] != NOBODY) {
                    tie = mix(tie, locks[now.conveyor[pair]]);
                    for_lock[now.conveyor[pair]] += mix(locks[l], tie);
                }
                for_thread += mix(tie, locks[l]);
                for_lock[l] += mix(tie, threads[t]);
            }
            threads[t] = mix(threads[t], for_thread);
        }
        for (int l = 0; l < n_locks; l++)
            locks[l] = mix(locks[l], for_lock[l]);
    }
}

static void renumber(void) {
    unsigned thread_colours[SIDE], lock_colours[SIDE];
    uchar threads[SIDE], locks[SIDE], pairs[sizeof now.holds];
    int n_pairs = 0;
    if (!with_symmetry)
        return;
    colour(thread_colours, lock_colours);
    rank(thread_colours, n_threads, threads);
    rank(lock_colours, n_locks, locks);
    for (int t = 0; t < n_threads; t++)
        for (int l = 0; l < n_locks; l++)
            pairs[n_pairs++] = threads[t] * n_locks + locks[l];
    permute(now.owner, n_locks, locks, threads);
    permute(now.flagged, n_locks, locks, NULL);
    permute(now.wants, n_threads, threads, locks);
    permute(now.timed, n_threads, threads, NULL);
    permute(now.place, n_threads, threads, NULL);
    permute(now.fate, n_threads, threads, NULL);
    permute(now.holds, n_pairs, pairs, NULL);
    permute(now.returned, n_pairs, pairs, NULL);
    permute(now.conveyor, n_pairs, pairs, locks);
}
