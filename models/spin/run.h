/* The verifier's parameters, and its count of the rare events that the search reached. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LOAN, FLAGGED_RELEASE, HAND_OFF, RECALL, RETAKE, EVENTS };
static unsigned long events[EVENTS];

__attribute__((destructor)) static void print_events(void) {
    printf("%lu loans\n%lu flagged releases\n%lu hand-offs\n%lu recalls\n%lu retakes\n", events[LOAN],
           events[FLAGGED_RELEASE], events[HAND_OFF], events[RECALL], events[RETAKE]);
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

static int has_feature(char letter) {
    const char *features = getenv("FEATURES");
    return features && strchr(features, letter);
}
