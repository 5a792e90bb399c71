/* Joins of many short threads. */
#include <threads.h>

#include "hangs.h"

static void *visit_and_return(void *shared)
{
    OK(visit(shared));
    return shared;
}

static int visit_and_fail(void *shared)
{
    OK(visit(shared));
    return -7;
}

CASE(results_and_errno, glibc preload loans=0)
{
    account *shared = new_account();
    REPEAT(200) {
        thrd_t thread;
        int code;
        OK(thrd_create(&thread, visit_and_fail, shared));
        pthread_t other = spawn(visit_and_return, shared);
        errno = EDOM;
        CHECK(join(other) == shared);
        OK(thrd_join(thread, &code));
        CHECK_EQ(errno, EDOM);
        CHECK_EQ(code, -7);
    }
}

/* Handles, stacks and thread records pass between these threads all the time. */
enum { PARENTS = 4, CHILDREN = 250 };
static account *common;

static void *join_under_lock(void *unused)
{
    REPEAT(CHILDREN) {
        OK(take(common->lock));
        long before = common->visits;
        pthread_t child = spawn(visit_and_return, common);
        touch(common);
        join(child);
        touch(common);
        CHECK_EQ(common->visits, before + 3);
        OK(give(common->lock));
    }
    return unused;
}

/* Here the child wants another lock, so only a stale edge could make a loan. */
static void *join_under_another_lock(void *unused)
{
    account *own = new_account();
    REPEAT(CHILDREN) {
        OK(take(common->lock));
        long before = common->visits;
        join(spawn(visit_and_return, own));
        pthread_t successor = spawn(visit_and_return, common);
        touch(common);
        CHECK_EQ(common->visits, before + 1);
        OK(give(common->lock));
        join(successor);
    }
    return unused;
}

static void run_parents(void *(*parent)(void *))
{
    pthread_t parents[PARENTS];
    common = new_account();
    REPEAT(PARENTS) parents[round] = spawn(parent, NULL);
    REPEAT(PARENTS) join(parents[round]);
}

CASE(stress_with_cycles, glibc_hangs preload loans=1000)
{
    run_parents(join_under_lock);
}

CASE(stress_without_cycles, glibc preload loans=0)
{
    run_parents(join_under_another_lock);
}
