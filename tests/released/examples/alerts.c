/* A worker serves jobs until it is alerted. It needs no flag that says "stop". */
#include <errno.h>
#include <inherit.h>
#include <pthread.h>

#include "check.h"

enum { JOBS = 100 };

static inherit_lock *lock;
static inherit_cond *posted, *taken;
static inherit_handle *worker;
static int waiting_jobs, served;

static void *serve(void *unused)
{
    CHECK(inherit_acquire(lock));
    CHECK((worker = inherit_handle_create()) ? 0 : errno);
    /* An alerted wait has used up no signal, so no other worker would miss a job. */
    for (int alerted = 0; !alerted;) {
        served += waiting_jobs;
        waiting_jobs = 0;
        CHECK(inherit_cond_signal(taken));
        CHECK(inherit_alert_wait(posted, lock, &alerted));
    }
    CHECK(inherit_release(lock));
    return unused;
}

int main(void)
{
    pthread_t thread;
    CHECK((lock = inherit_create(0)) ? 0 : errno);
    CHECK((posted = inherit_cond_create()) && (taken = inherit_cond_create()) ? 0 : errno);
    CHECK(pthread_create(&thread, NULL, serve, NULL));

    CHECK(inherit_acquire(lock));
    for (int job = 0; job < JOBS; job++) {
        waiting_jobs++;
        CHECK(inherit_cond_signal(posted));
        while (waiting_jobs > 0)
            CHECK(inherit_cond_wait(taken, lock));
    }
    CHECK(inherit_release(lock));

    CHECK(inherit_alert(worker));
    CHECK(pthread_join(thread, NULL));
    printf("the worker served %d jobs, and was then alerted\n", served);
    CHECK(inherit_handle_destroy(worker));
    CHECK(inherit_cond_destroy(posted));
    CHECK(inherit_cond_destroy(taken));
    CHECK(inherit_destroy(lock));
    return served == JOBS ? EXIT_SUCCESS : EXIT_FAILURE;
}
