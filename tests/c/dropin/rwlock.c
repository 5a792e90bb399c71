/* Read-write locks that never deadlock behave as glibc's do. */
#include <sys/mman.h>
#include <sys/wait.h>

#include "rwlocks.h"

CASE(holders_and_their_errors, glibc preload loans=0)
{
    actor *other = new_actor();
    FOR_EACH_PREFERENCE(preference) {
        void *lock = new_rwlock(preference);
        OK(writes(lock));
        CHECK_EQ(reads(lock), EDEADLK);
        CHECK_EQ(writes(lock), EDEADLK);
        CHECK_EQ(reads_briefly(lock), EDEADLK);
        CHECK_EQ(writes_briefly(lock), EDEADLK);
        CHECK_EQ(tries_read(lock), EBUSY);
        CHECK_EQ(tries_write(lock), EBUSY);
        FAILS(other, tries_read, lock, EBUSY);
        FAILS(other, reads_briefly, lock, ETIMEDOUT);
        FAILS(other, writes_briefly, lock, ETIMEDOUT);
        OK(leaves(lock));
        for (int i = 0; i < 1000; i++)
            OK(reads(lock));
        DOES(other, reads_briefly, lock);
        DOES(other, leaves, lock);
        for (int i = 0; i < 1000; i++) {
            CHECK_EQ(tries_write(lock), EBUSY);
            OK(leaves(lock));
        }
        OK(writes_briefly(lock));
        OK(pthread_rwlock_destroy(lock));
    }
}

CASE(deadline_is_checked_first, glibc preload loans=0)
{
    const struct timespec bad[] = {{0, -1}, {0, 1000000000}, {-1, -1}}, past = {-1, 0};
    void *lock = new_rwlock(READERS);
    for (int held = 0; held < 2; held++) {
        for (int i = 0; i < COUNT(bad); i++) {
            CHECK_EQ(pthread_rwlock_timedrdlock(lock, &bad[i]), EINVAL);
            CHECK_EQ(pthread_rwlock_timedwrlock(lock, &bad[i]), EINVAL);
        }
        CHECK_EQ(pthread_rwlock_clockrdlock(lock, CLOCK_BOOTTIME, &past), EINVAL);
        CHECK_EQ(pthread_rwlock_clockwrlock(lock, CLOCK_THREAD_CPUTIME_ID, &past), EINVAL);
        CHECK_EQ(pthread_rwlock_timedwrlock(lock, &past), held ? EDEADLK : 0);
    }
    OK(leaves(lock));
    DOES(new_actor(), writes, lock);
    errno = EXDEV;
    CHECK_EQ(pthread_rwlock_clockrdlock(lock, CLOCK_MONOTONIC, &past), ETIMEDOUT);
    CHECK_EQ(pthread_rwlock_timedwrlock(lock, &past), ETIMEDOUT);
    CHECK_EQ(errno, EXDEV);
}

static void check_reader_behind_a_writer(void *lock, bool overtakes)
{
    actor *writer = new_actor(), *reader = new_actor();
    OK(reads(lock));
    BLOCKS(writer, writes, lock);
    FAILS(reader, tries_read, lock, overtakes ? 0 : EBUSY);
    FAILS(reader, reads_briefly, lock, overtakes ? 0 : ETIMEDOUT);
    for (int i = 0; i < 2 * overtakes; i++)
        DOES(reader, leaves, lock);
    OK(leaves(lock));
    RESUMES(writer);
}

CASE(who_overtakes_a_queued_writer, glibc preload loans=0)
{
    static pthread_rwlock_t usual = PTHREAD_RWLOCK_INITIALIZER,
                            for_writers = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    FOR_EACH_PREFERENCE(preference)
        check_reader_behind_a_writer(new_rwlock(preference), preference != WRITERS);
    check_reader_behind_a_writer(&usual, true);
    check_reader_behind_a_writer(&for_writers, false);
}

CASE(who_follows_a_writer, glibc preload loans=0)
{
    FOR_EACH_PREFERENCE(preference) {
        for (int reader_came_first = 0; reader_came_first < 2; reader_came_first++) {
            void *lock = new_rwlock(preference);
            actor *reader = new_actor(), *writer = new_actor();
            OK(writes(lock));
            if (reader_came_first)
                BLOCKS(reader, reads, lock);
            BLOCKS(writer, writes, lock);
            if (!reader_came_first)
                BLOCKS(reader, reads, lock);
            OK(leaves(lock));
            actor *first = preference == READERS ? reader : writer, *second = first == reader ? writer : reader;
            WAIT_UNTIL(first->finished || second->finished);
            STAYS_BLOCKED(second);
            RESUMES(first);
            DOES(first, leaves, lock);
            RESUMES(second);
        }
    }
}

CASE(queued_readers_enter_together, glibc preload loans=0)
{
    FOR_EACH_PREFERENCE(preference) {
        void *lock = new_rwlock(preference);
        actor *readers[] = {new_actor(), new_actor(), new_actor()};
        OK(writes(lock));
        for (int i = 0; i < COUNT(readers); i++)
            BLOCKS(readers[i], reads, lock);
        OK(leaves(lock));
        for (int i = 0; i < COUNT(readers); i++)
            RESUMES(readers[i]);
    }
}

static int writes_for_a_while(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_REALTIME, 200);
    return pthread_rwlock_timedwrlock(lock, &deadline);
}

CASE(writer_that_gives_up_lets_readers_in, glibc preload loans=0)
{
    void *lock = new_rwlock(WRITERS);
    actor *writer = new_actor();
    OK(reads(lock));
    is_blocked(begin(writer, writes_for_a_while, lock));
    DOES(new_actor(), reads, lock);
    CHECK_EQ(result_of(writer), ETIMEDOUT);
}

CASE(another_thread_undoes_a_read, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS);
    actor *reader = new_actor(), *writer = new_actor();
    DOES(reader, reads, lock);
    BLOCKS(writer, writes, lock);
    retire(reader);
    STAYS_BLOCKED(writer);
    OK(leaves(lock));
    RESUMES(writer);
}

static void await_child(pid_t child)
{
    if (child == 0)
        _exit(0);
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    OK(status);
}

CASE(fork_child, glibc preload)
{
    void *read = new_rwlock(READERS), *written = new_rwlock(READERS);
    OK(reads(read));
    OK(writes(written));
    BLOCKS(new_actor(), writes, written);
    pid_t child = fork();
    if (child == 0) {
        CHECK_EQ(tries_write(read), EBUSY);
        OK(leaves(read));
        check_free(read);
        /* The writer had another thread id. */
        CHECK_EQ(reads_briefly(written), ETIMEDOUT);
        CHECK_EQ(writes_briefly(written), ETIMEDOUT);
        OK(pthread_rwlock_init(written, NULL));
        OK(writes(written));
        CHECK_EQ(writes(written), EDEADLK);
        actor *reader = new_actor();
        BLOCKS(reader, reads, written);
        OK(leaves(written));
        RESUMES(reader);
    }
    await_child(child);
}

CASE(across_processes, glibc preload acquires=0)
{
    enum { ROUNDS = 20000 };
    struct {
        pthread_rwlock_t lock;
        volatile long one, other;
    } *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(shared != MAP_FAILED);
    void *lock = init_rwlock(&shared->lock, WRITERS, PTHREAD_PROCESS_SHARED);
    OK(tries_read(lock));
    OK(reads_briefly(lock));
    CHECK_EQ(tries_write(lock), EBUSY);
    CHECK_EQ(writes_briefly(lock), ETIMEDOUT);
    OK(leaves(lock));
    OK(leaves(lock));
    pid_t child = fork();
    for (int round = 0; round < ROUNDS; round++) {
        OK(writes(lock));
        shared->one++;
        shared->other++;
        OK(leaves(lock));
        OK(reads(lock));
        CHECK_EQ(shared->one, shared->other);
        OK(leaves(lock));
    }
    await_child(child);
    CHECK_EQ(shared->one, 2 * ROUNDS);
}

/* Programs built before glibc 2.34 may import these. */
#define OLD(name, parameters)   \
    int old_##name parameters;  \
    __asm__(".symver old_" #name ", __pthread_rwlock_" #name "@GLIBC_2.2.5")
OLD(init, (void *, void *));
OLD(destroy, (void *));
OLD(rdlock, (void *));
OLD(wrlock, (void *));
OLD(tryrdlock, (void *));
OLD(trywrlock, (void *));
OLD(unlock, (void *));

CASE(old_names, glibc preload acquires>=4)
{
    pthread_rwlock_t lock;
    OK(old_init(&lock, NULL));
    OK(old_rdlock(&lock));
    OK(old_tryrdlock(&lock));
    CHECK_EQ(old_trywrlock(&lock), EBUSY);
    OK(leaves(&lock));
    OK(old_unlock(&lock));
    OK(old_wrlock(&lock));
    CHECK_EQ(reads(&lock), EDEADLK);
    OK(old_unlock(&lock));
    check_free(&lock);
    OK(old_destroy(&lock));
}
