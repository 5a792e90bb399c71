/* Usage: crossed [ROUNDS [THREAD_NAME THREAD_NAME]]. Deadlocks in each round, then reads stdin. */
#include "rendezvous.h"

static pthread_mutex_t ledger_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t journal_lock = PTHREAD_MUTEX_INITIALIZER;
static int entries;

static inline __attribute__((always_inline)) void append_entry(void)
{
    pthread_mutex_lock(&journal_lock); /* post wants */
    entries++;
    pthread_mutex_unlock(&journal_lock);
}

static __attribute__((noinline)) void post(void)
{
    pthread_mutex_lock(&ledger_lock); /* post holds */
    meet();
    append_entry(); /* post calls */
    pthread_mutex_unlock(&ledger_lock);
}

static __attribute__((noinline)) void audit(void)
{
    pthread_mutex_lock(&journal_lock); /* audit holds */
    meet();
    pthread_mutex_lock(&ledger_lock); /* audit wants */
    entries++;
    pthread_mutex_unlock(&ledger_lock);
    pthread_mutex_unlock(&journal_lock);
}

struct worker {
    const char *name;
    void (*job)(void);
};

static void *work(void *argument)
{
    struct worker *worker = argument;
    CHECK(pthread_setname_np(pthread_self(), worker->name) == 0);
    worker->job(); /* work calls */
    return NULL;
}

int main(int argc, char **argv)
{
    struct worker poster = {argc > 3 ? argv[2] : "poster", post};
    struct worker auditor = {argc > 3 ? argv[3] : "auditor", audit};
    for (int rounds = argc > 1 ? atoi(argv[1]) : 1; rounds > 0; rounds--)
        run_pair(work, &poster, &auditor);
    printf("%d entries\n", entries);
    fflush(stdout);
    while (getchar() != EOF) {
    }
    return 0;
}
