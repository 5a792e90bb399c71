/* Deadlocks with the lock of journal.c: from a signal handler if there is an argument, and otherwise
 * against a lock of its own. */
#include <signal.h>

#include "rendezvous.h"

void journal_append(void (*while_locked)(void));

static pthread_mutex_t state_lock = PTHREAD_MUTEX_INITIALIZER;

static void nothing(void) {}

static void on_signal(int number)
{
    (void)number;
    journal_append(nothing); /* handler wants */
}

static void interrupt(void)
{
    CHECK(raise(SIGUSR1) == 0);
}

static void read_state(void)
{
    meet();
    CHECK(pthread_mutex_lock(&state_lock) == 0); /* callback wants */
    CHECK(pthread_mutex_unlock(&state_lock) == 0);
}

static void *work(void *is_writer)
{
    if (is_writer) {
        CHECK(pthread_mutex_lock(&state_lock) == 0);
        meet();
        journal_append(nothing); /* writer wants */
        CHECK(pthread_mutex_unlock(&state_lock) == 0);
    } else {
        journal_append(read_state);
    }
    return NULL;
}

int main(int count, char **arguments)
{
    if (count > 1) {
        CHECK(signal(SIGUSR1, on_signal) != SIG_ERR);
        journal_append(interrupt); /* main appends */
    } else {
        run_pair(work, arguments, NULL);
    }
}
