/* The Boehm collector stops the world with signals, and marks in parallel through conditions. */
/* Link with: -lgc */
#define GC_THREADS
#include <gc.h>

#include "workload.h"

typedef struct node {
    struct node *next;
    int value;
} node;

static void build_and_collect(void)
{
    enum { LENGTH = 500 };
    static atomic_int calls;
    node *list = NULL;
    for (int value = 0; value < LENGTH; value++) {
        node *head = GC_MALLOC(sizeof *head);
        CHECK(head);
        *head = (node){list, value};
        list = head;
    }
    if (calls++ % 8 == 0)
        GC_gcollect();
    for (int value = LENGTH - 1; value >= 0; value--, list = list->next)
        CHECK_EQ(list->value, value);
}

CASE(collects_while_threads_wait, glibc preload acquires>=1000 loans=0)
{
    GC_INIT();
    work_in_turns(build_and_collect);
    CHECK(GC_get_gc_no() >= WORKERS * TURNS / 8);
}
