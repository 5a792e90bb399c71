/* Nested monitors: a mailbox inside an office. The clerk waits for mail while in the office, and the
 * courier must enter the office to deliver it. With inherit_cond_wait() they would hang. */
#include <errno.h>
#include <inherit.h>
#include <pthread.h>

#include "check.h"

enum { LETTERS = 1000 };

static inherit_lock *office, *mailbox;
static inherit_cond *delivered;
static int letters;

static void *courier(void *unused)
{
    for (int i = 0; i < LETTERS; i++) {
        CHECK(inherit_acquire(office));
        CHECK(inherit_acquire(mailbox));
        letters++;
        CHECK(inherit_cond_signal(delivered));
        CHECK(inherit_release(mailbox));
        CHECK(inherit_release(office));
    }
    return unused;
}

/* Others may use the caller's locks while this waits. */
static void take_letter(void)
{
    CHECK(inherit_acquire(mailbox));
    while (letters == 0)
        CHECK(inherit_cond_lending_wait(delivered, mailbox));
    letters--;
    CHECK(inherit_release(mailbox));
}

int main(void)
{
    office = inherit_create(0);
    mailbox = inherit_create(0);
    delivered = inherit_cond_create();
    CHECK(office && mailbox && delivered ? 0 : errno);

    pthread_t thread;
    int visits = 0;
    CHECK(inherit_acquire(office));
    CHECK(pthread_create(&thread, NULL, courier, NULL));
    for (int i = 0; i < LETTERS; i++) {
        int lent;
        take_letter();
        CHECK(inherit_was_lent(office, &lent));
        visits += lent;
    }
    CHECK(inherit_release(office));
    CHECK(pthread_join(thread, NULL));

    CHECK(inherit_cond_destroy(delivered));
    CHECK(inherit_destroy(mailbox));
    CHECK(inherit_destroy(office));
    printf("the clerk got %d letters, and lent the office %d times\n", LETTERS, visits);
    return visits > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
