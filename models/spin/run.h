/* The verifier's parameters, and its count of the rare events that the search reached. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    LOAN, FLAGGED_RELEASE, HAND_OFF, RECALL, RETAKE, LOOSE_LINK, NUDGE, STALL, LENDING_WAIT, BORROWED_RETAKE,
    FOREIGN_UNLOCK, FOREIGN_RETURN, SUSPECTED_CYCLE, EVENTS
};
static unsigned long events[EVENTS];

__attribute__((destructor)) static void print_events(void) {
    printf("%lu loans\n%lu flagged releases\n%lu hand-offs\n%lu recalls\n%lu retakes\n", events[LOAN],
           events[FLAGGED_RELEASE], events[HAND_OFF], events[RECALL], events[RETAKE]);
    printf("%lu loose links\n%lu nudges\n%lu stalls\n", events[LOOSE_LINK], events[NUDGE], events[STALL]);
    printf("%lu lending waits\n%lu borrowed retakes\n", events[LENDING_WAIT], events[BORROWED_RETAKE]);
    printf("%lu foreign unlocks\n%lu foreign returns\n", events[FOREIGN_UNLOCK], events[FOREIGN_RETURN]);
    printf("%lu suspected cycles\n", events[SUSPECTED_CYCLE]);
}

static int parameter(const char *name, int most) {
    const char *text = getenv(name);
    int value = text ? atoi(text) : 0;
    if (value < 1 || value > most) {
        fprintf(stderr, "%s must be from 1 to %d\n", name, most);
        exit(2);
    }
    return value;
}

/* Copies the letters of a parameter, and counts them. */
static int letters(const char *name, unsigned char *into, size_t most) {
    const char *text = getenv(name);
    size_t count = text ? strlen(text) : 0;
    if (count < 1 || count > most) {
        fprintf(stderr, "%s must have from 1 to %zu letters\n", name, most);
        exit(2);
    }
    memcpy(into, text, count);
    return count;
}

static int has_feature(char letter) {
    const char *features = getenv("FEATURES");
    return features && strchr(features, letter);
}
