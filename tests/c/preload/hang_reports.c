/* One hang of each kind, for the tests of reports. What is not static is a dynamic symbol. */
/* Link with: -rdynamic */
#include <sys/resource.h>
#include <sys/wait.h>

#include "../hangs/hangs.h"

pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER, journal = PTHREAD_MUTEX_INITIALIZER, sturdy;
pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
pthread_rwlock_t polite = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
pthread_once_t setup = PTHREAD_ONCE_INIT;
pthread_cond_t ready = PTHREAD_COND_INITIALIZER;

#define STEP(name, call)                              \
    __attribute__((noinline)) int name(void *object) \
    {                                                 \
        OK(call);                                     \
        return 0;                                     \
    }

STEP(lock_it, pthread_mutex_lock(object))
STEP(read_it, pthread_rwlock_rdlock(object))
STEP(write_it, pthread_rwlock_wrlock(object))
STEP(join_it, join_actor(object))
STEP(await_it, pthread_cond_wait(object, &journal))

static void (*routine)(void);
STEP(set_up, pthread_once(object, routine))

static int name_self(void *name)
{
    OK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
    return pthread_setname_np(pthread_self(), name);
}

/* A named thread that has taken a step. */
static actor *after(char *name, int (*step)(void *), void *object)
{
    actor *self = new_actor();
    DOES(self, name_self, name);
    if (step)
        DOES(self, step, object);
    return self;
}

/* For a thread that reports and goes on waiting. */
static void see_report(actor *reporter)
{
    WAIT_UNTIL(has_reported());
    STAYS_BLOCKED(reporter);
}

CASE(join, glibc_hangs preload loans=1)
{
    actor *ann = after("ann", NULL, NULL);
    BLOCKS(after("bob", lock_it, &ledger), join_it, ann);
    DOES(ann, lock_it, &ledger);
}

static sem_t inside, go;

static void take_ledger(void)
{
    OK(sem_post(&inside));
    OK(sem_wait(&go));
    OK(lock_it(&ledger));
    OK(give(&ledger));
}

CASE(once, glibc_hangs preload loans=1)
{
    OK(sem_init(&inside, 0, 0) | sem_init(&go, 0, 0));
    routine = take_ledger;
    actor *ann = begin(after("ann", NULL, NULL), set_up, &setup);
    OK(sem_wait(&inside));
    BLOCKS(after("bob", lock_it, &ledger), set_up, &setup);
    OK(sem_post(&go));
    RESUMES(ann);
}

/* Ann holds `ledger`, which Bob wants, and then asks for what he holds. */
static void invert(int (*bob_takes)(void *), int (*ann_asks)(void *), void *lock)
{
    actor *ann = after("ann", lock_it, &ledger);
    BLOCKS(after("bob", bob_takes, lock), lock_it, &ledger);
    DOES(ann, ann_asks, lock);
}

CASE(writer_lends, glibc_hangs preload loans=1)
{
    invert(write_it, read_it, &table);
}

CASE(robust, glibc_hangs preload loans=1)
{
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST));
    OK(pthread_mutex_init(&sturdy, &attributes));
    invert(lock_it, lock_it, &sturdy);
}

/* The two readers wait for different locks of Ann's. */
CASE(readers_lend, glibc_hangs preload loans=1)
{
    actor *ann = after("ann", lock_it, &ledger);
    DOES(ann, lock_it, &journal);
    BLOCKS(after("bob", read_it, &table), lock_it, &ledger);
    BLOCKS(after("cat", read_it, &table), lock_it, &journal);
    DOES(ann, write_it, &table);
}

/* Cat waits for Bob, who is on the other path already. */
CASE(paths_merge, glibc_hangs preload loans=1)
{
    actor *ann = after("ann", lock_it, &ledger), *bob = after("bob", read_it, &table);
    DOES(bob, lock_it, &journal);
    BLOCKS(bob, lock_it, &ledger);
    BLOCKS(after("cat", read_it, &table), lock_it, &journal);
    DOES(ann, write_it, &table);
}

CASE(upgrade, glibc_hangs preload loans=1)
{
    DOES(after("ann", read_it, &table), write_it, &table);
}

CASE(overtake, glibc_hangs preload loans=1)
{
    actor *ann = after("ann", read_it, &polite);
    BLOCKS(after("bob", NULL, NULL), write_it, &polite);
    DOES(ann, read_it, &polite);
}

CASE(joins_alone, preload loans=0 deadlocks=1)
{
    actor *ann = after("ann", NULL, NULL), *bob = after("bob", NULL, NULL), *cat = after("cat", NULL, NULL);
    BLOCKS(bob, join_it, cat);
    BLOCKS(cat, join_it, ann);
    see_report(begin(ann, join_it, bob));
}

static void set_up_again(void)
{
    OK(set_up(&setup));
}

CASE(once_inside_itself, preload loans=0 deadlocks=1)
{
    routine = set_up_again;
    see_report(begin(after("ann", NULL, NULL), set_up, &setup));
}

/* Has Ann ask for `ledger`, and waits for her rescue if there is to be one. */
static void suspect(actor *ann)
{
    begin(ann, lock_it, &ledger);
    if (getenv("INHERIT_RESCUE_AFTER"))
        RESUMES(ann);
    else
        see_report(ann);
}

CASE(relock, preload loans=0 deadlocks=0)
{
    suspect(after("ann", lock_it, &ledger));
}

CASE(owner_exited, preload loans=0 deadlocks=0)
{
    actor *ann = after("ann", NULL, NULL);
    retire(after("bob", lock_it, &ledger));
    suspect(ann);
}

CASE(owner_lost_in_fork, preload loans=0 deadlocks=0)
{
    after("bob", lock_it, &ledger);
    if (fork() == 0) {
        suspect(after("ann", NULL, NULL));
        exit(0);
    }
    int status;
    CHECK(wait(&status) > 0);
    OK(status);
}

CASE(unknown_owner, preload loans=0 deadlocks=0)
{
    actor *ann = after("ann", lock_it, &journal);
    OK(pthread_mutex_unlock(&journal));
    DOES(ann, lock_it, &journal);
    BLOCKS(after("bob", lock_it, &ledger), lock_it, &journal);
    suspect(ann);
}

CASE(endless_relock, preload INHERIT_RESCUE_AFTER=20ms loans=3 deadlocks=2)
{
    actor *ann = after("ann", lock_it, &ledger);
    for (int level = 0; level < 3; level++)
        DOES(ann, lock_it, &ledger);
    off_t reported = reported_bytes();
    begin(ann, lock_it, &ledger);
    WAIT_UNTIL(ann->finished || reported_bytes() > reported);
    linger();
    STAYS_BLOCKED(ann);
}

CASE(owner_in_condition, preload INHERIT_RESCUE_AFTER=20ms loans=1 deadlocks=1)
{
    actor *bob = after("bob", lock_it, &ledger);
    DOES(bob, lock_it, &journal);
    BLOCKS(bob, await_it, &ready);
    suspect(after("ann", NULL, NULL));
}

/* Three threads wait at the same call sites, and each is left there long enough to report. */
CASE(same_suspicion_three_times, preload loans=0 deadlocks=0)
{
    for (int i = 0; i < 3; i++) {
        void *lock = new_lock();
        BLOCKS(after("ann", lock_it, lock), lock_it, lock);
    }
    outwait_suspicion();
    WAIT_UNTIL(has_reported());
}

/* For INHERIT_ON_DEADLOCK=wait, under which the rescue does not come. */
CASE(exit_after_relock, preload INHERIT_RESCUE_AFTER=20ms INHERIT_ON_DEADLOCK=wait loans=0 deadlocks=1)
{
    see_report(begin(after("ann", lock_it, &ledger), lock_it, &ledger));
}
