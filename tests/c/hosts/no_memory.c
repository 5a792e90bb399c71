/* Lock calls in a process that can map no more memory. */
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "rwlocks.h"
#include "workload.h"

enum { MANY = 500 };

#ifdef USE_C_API
#define RWLOCK_CALL(name, call) static int name(void *lock) { return inherit_rwlock_##call(lock); }
RWLOCK_CALL(read_either, acquire_read)
RWLOCK_CALL(write_either, acquire_write)
RWLOCK_CALL(try_either, try_acquire_write)
RWLOCK_CALL(leave_either, release)
#define reads read_either
#define writes write_either
#define tries_write try_either
#define leaves leave_either
#endif

static void *new_plain_rwlock(void)
{
    return EITHER(inherit_rwlock_create(0), new_rwlock(READERS));
}

static void allow_mappings(bool allowed)
{
    struct rlimit limit;
    OK(getrlimit(RLIMIT_AS, &limit));
    limit.rlim_cur = allowed ? limit.rlim_max : 0;
    OK(setrlimit(RLIMIT_AS, &limit));
    CHECK_EQ(mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED, allowed);
}

/* The library's statistics are printed after this. */
static void allow_mappings_at_exit(void)
{
    allow_mappings(true);
}

__attribute__((constructor)) static void prepare_exit(void)
{
    OK(atexit(allow_mappings_at_exit));
}

/* Each step is prime to MANY: oldest first, scattered, and nearly newest first. */
static const int orders[] = {1, 37, MANY - 1};

static void hold_all(void *(*create)(void), int (*acquire)(void *), int (*try)(void *), int (*release)(void *))
{
    static void *locks[MANY];
    actor *other = new_actor();
    for (int i = 0; i < MANY; i++)
        locks[i] = create();
    /* The second time round, the lists have grown a little before memory runs out. */
    for (int early = 0; early <= 100; early += 100) {
        for (int order = 0; order < COUNT(orders); order++) {
            allow_mappings(true);
            for (int i = 0; i < MANY; i++) {
                if (i == early)
                    allow_mappings(false);
                OK(acquire(locks[i]));
            }
            for (int i = 0; i < MANY; i++)
                FAILS(other, try, locks[i], EBUSY);
            for (int i = 0; i < MANY; i++)
                OK(release(locks[i * orders[order] % MANY]));
            for (int i = 0; i < MANY; i++) {
                DOES(other, try, locks[i]);
                DOES(other, release, locks[i]);
            }
        }
    }
}

CASE(many_mutexes, glibc preload shared loans=0)
{
    hold_all(new_lock, take, try_take, give);
}

CASE(many_reads, glibc preload shared loans=0)
{
    hold_all(new_plain_rwlock, reads, tries_write, leaves);
}

CASE(many_writes, glibc preload shared loans=0)
{
    hold_all(new_plain_rwlock, writes, tries_write, leaves);
}

static void *new_robust_mutex(void)
{
    return new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL);
}

CASE(many_robust_mutexes, glibc preload loans=0)
{
    hold_all(new_robust_mutex, take, try_take, give);
}

CASE(writer_is_still_refused_a_relock, glibc preload loans=0)
{
    static pthread_rwlock_t locks[MANY];
    allow_mappings(false);
    for (int i = 0; i < MANY; i++) {
        OK(pthread_rwlock_wrlock(&locks[i]));
        CHECK_EQ(pthread_rwlock_wrlock(&locks[i]), EDEADLK);
    }
}

static pthread_barrier_t barrier;
static long count;

static void *count_between_barriers(void *lock)
{
    pthread_barrier_wait(&barrier);
    OK(take(lock));
    count++;
    OK(give(lock));
    pthread_barrier_wait(&barrier);
    return NULL;
}

CASE(first_locks_of_many_threads, glibc preload shared loans=0)
{
    void *lock = new_lock();
    OK(pthread_barrier_init(&barrier, NULL, MANY + 1));
    for (int i = 0; i < MANY; i++)
        spawn(count_between_barriers, lock);
    allow_mappings(false);
    count_between_barriers(lock);
    CHECK_EQ(count, MANY + 1);
}

CASE(deadlock_is_broken_once_there_is_memory, preload shared loans=1 INHERIT_LEND_AFTER=0)
{
    cycle c = open_cycle(new_lock(), new_lock());
    allow_mappings(false);
    BLOCKS(c.borrower, take, c.lent);
    allow_mappings(true);
    RESUMES(c.borrower);
    unwind(c);
}

static void deadlock_with_pages_left(long pages)
{
    cycle c = open_cycle(new_lock(), new_lock());
    char sizes[128] = "";
    read_task_file(gettid(), "statm", sizes, sizeof sizes);
    struct rlimit limit;
    OK(getrlimit(RLIMIT_AS, &limit));
    limit.rlim_cur = (atol(sizes) + pages) * getpagesize();
    OK(setrlimit(RLIMIT_AS, &limit));
    is_blocked(begin(c.borrower, take, c.lent));
    allow_mappings(true);
    RESUMES(c.borrower);
    unwind(c);
}

/* Memory runs out at each step of a loan and its report in turn. */
CASE(deadlock_is_always_reported, preload INHERIT_LEND_AFTER=0)
{
    int brief = 0, full = 0;
    for (long pages = 0; pages < 160; pages++) {
        int ends[2], status;
        OK(pipe(ends));
        if (fork() == 0) {
            CHECK_EQ(dup2(ends[1], STDERR_FILENO), STDERR_FILENO);
            deadlock_with_pages_left(pages);
            _exit(0);
        }
        CHECK(wait(&status) > 0);
        CHECK_EQ(status, 0);
        char text[8192] = "";
        OK(close(ends[1]));
        CHECK(read(ends[0], text, sizeof text - 1) > 0);
        OK(close(ends[0]));
        brief += !!strstr(text, "no memory to report it");
        full += !!strstr(text, "deadlock of 2 threads");
        CHECK_EQ(brief + full, pages + 1);
    }
    CHECK(brief > 0 && full > 0);
}

CASE(loan_is_deepened, preload shared loans=1)
{
    void *lent = new_plain_rwlock(), *conveyor = new_lock();
    actor *lender = new_actor(), *borrower = new_actor();
    DOES(lender, writes, lent);
    DOES(borrower, take, conveyor);
    BLOCKS(lender, take, conveyor);
    DOES(borrower, reads, lent);
    allow_mappings(false);
    for (int i = 0; i < MANY; i++)
        DOES(borrower, reads, lent);
    DOES(borrower, give, conveyor);
    for (int i = 0; i < MANY; i++)
        DOES(borrower, leaves, lent);
    STAYS_BLOCKED(lender);
    DOES(borrower, leaves, lent);
    RESUMES(lender);
    DOES(lender, leaves, lent);
    OK(tries_write(lent));
}
