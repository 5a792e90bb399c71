/* Who has a claim to a read-write lock between one holder and the next. */
#include <signal.h>

#include "../support/rwlocks.h"
#include "states.h"

static atomic_bool is_parked;

static void park_in_handler(int signal)
{
    (void)signal;
    is_parked = true;
    park();
}

static int write_once(void *lock)
{
    OK(writes(lock));
    return leaves(lock);
}

static actor *parked_writer(void *lock)
{
    actor *writer = blocked_in(write_once, lock);
    is_parked = unparked = false;
    signal(SIGUSR1, park_in_handler);
    OK(pthread_kill(writer->thread, SIGUSR1));
    WAIT_UNTIL(is_parked);
    return writer;
}

CASE(writer_behind_a_writer_has_no_claim, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS);
    OK(writes(lock));
    actor *writer = parked_writer(lock);
    OK(leaves(lock));
    for (int round = 0; round < 3; round++) {
        OK(reads(lock));
        OK(leaves(lock));
        check_free(lock);
    }
    unparked = true;
    RESUMES(writer);
}

static void check_handed_over(int preference, int (*hold)(void *))
{
    void *lock = new_rwlock(preference);
    OK(hold(lock));
    actor *writer = parked_writer(lock);
    OK(leaves(lock));
    CHECK_EQ(tries_write(lock), EBUSY);
    /* After a write, glibc lets any writer that waits have the lock. */
    if (hold == reads)
        CHECK_EQ(writes_briefly(lock), ETIMEDOUT);
    unparked = true;
    RESUMES(writer);
}

CASE(last_reader_hands_over_to_the_writer, glibc preload loans=0)
{
    FOR_EACH_PREFERENCE(preference)
        check_handed_over(preference, reads);
}

CASE(preferred_writer_follows_a_writer, glibc preload loans=0)
{
    check_handed_over(WRITERS_NEXT, writes);
    check_handed_over(WRITERS, writes);
}

/* If the reader's write came first, the two would deadlock. */
CASE(reader_that_turns_writer_comes_second, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS), *mutex = new_lock();
    actor *writer = new_actor();
    for (int round = 0; round < 20; round++) {
        OK(reads(lock));
        DOES(writer, take, mutex);
        BLOCKS(writer, write_once, lock);
        OK(leaves(lock));
        OK(writes(lock));
        RESUMES(writer);
        DOES(writer, give, mutex);
        OK(pass_through(mutex));
        OK(leaves(lock));
    }
}

CASE(writer_that_slept_through_a_readers_turn_has_no_claim, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS);
    OK(writes(lock));
    actor *writer = parked_writer(lock), *reader = blocked_in(reads, lock);
    OK(leaves(lock));
    RESUMES(reader);
    DOES(reader, leaves, lock);
    OK(tries_read(lock));
    OK(leaves(lock));
    unparked = true;
    RESUMES(writer);
}
