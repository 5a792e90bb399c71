/* The programs behind tests/reports/. What is not static is a dynamic symbol. */
/* Link with: -rdynamic */
#include <limits.h>
#include <link.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "../hangs/reports.h"
#include "locks.h"

#define OWN_FRAME __attribute__((noinline))

struct {
    long balance;
    pthread_mutex_t mutex;
} account = {0, PTHREAD_MUTEX_INITIALIZER};
pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER;

OWN_FRAME int take_first(void *lock)
{
    OK(pthread_mutex_lock(lock));
    return 0;
}

OWN_FRAME int take_second(void *lock)
{
    errno = EILSEQ;
    OK(pthread_mutex_lock(lock));
    CHECK_EQ(errno, EILSEQ);
    return 0;
}

/* The array makes its frame depend on the frame pointer. */
OWN_FRAME int audit(void *lock)
{
    volatile char scratch[1 + gettid() % 64];
    scratch[0] = 0;
    OK(take_second(lock));
    return scratch[0];
}

OWN_FRAME int deposit(void *lock)
{
    OK(take_second(lock));
    return 0;
}

static int set_name(void *name)
{
    return pthread_setname_np(pthread_self(), name);
}

static cycle named_cycle(char *borrower, char *lender)
{
    cycle c = {new_actor(), new_actor(), &account.mutex, &ledger};
    DOES(c.borrower, set_name, borrower);
    DOES(c.lender, set_name, lender);
    return c;
}

static void meet(cycle c, int (*lender_asks)(void *), int (*borrower_asks)(void *))
{
    DOES(c.lender, take_first, c.lent);
    DOES(c.borrower, take_first, c.conveyor);
    BLOCKS(c.lender, lender_asks, c.conveyor);
    DOES(c.borrower, borrower_asks, c.lent);
    unwind(c);
}

static void deadlock(void)
{
    meet(named_cycle("teller", "auditor"), audit, deposit);
}

CASE(named, glibc_hangs preload loans=1)
{
    OK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
    cycle c = named_cycle("teller", "auditor");
    dprintf(STDOUT_FILENO, "%d %d\n", c.borrower->tid, c.lender->tid);
    meet(c, audit, deposit);
    puts("finished");
}

CASE(two_deadlocks_three_times, glibc_hangs preload acquires>=24 sleeps>=6 loans=6 deadlocks=2)
{
    for (int round = 0; round < 6; round++)
        meet(named_cycle("teller", "auditor"), audit, round % 2 ? take_first : deposit);
}

CASE(exit_during_wait, glibc preload)
{
    cycle c = open_cycle(new_lock(), new_lock());
    is_blocked(begin(c.borrower, take, c.lent));
}

CASE(both_stay_blocked, preload INHERIT_ON_DEADLOCK=wait loans=0 deadlocks=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    begin(c.borrower, take, c.lent);
    WAIT_UNTIL(has_reported());
    linger();
    STAYS_BLOCKED(c.borrower);
    STAYS_BLOCKED(c.lender);
}

CASE(odd_names, preload loans=1)
{
    meet(named_cycle("\"<b>&\\'\xc3\xa9", "\x1b[2J\n\xc2\x9b\xff\a"), audit, deposit);
}

static void *take_ledger(void *tid)
{
    *(_Atomic pid_t *)tid = gettid();
    OK(take_first(&account.mutex));
    OK(audit(&ledger));
    OK(give(&ledger));
    OK(give(&account.mutex));
    return NULL;
}

/* The caller borrows, from a thread that it starts. */
static void *borrow(void *unused)
{
    _Atomic pid_t tid = 0;
    OK(take_first(&ledger));
    pthread_t lender = spawn(take_ledger, &tid);
    WAIT_UNTIL(tid && is_asleep(tid));
    OK(deposit(&account.mutex));
    OK(give(&account.mutex));
    OK(give(&ledger));
    join(lender);
    return unused;
}

/* Leaves the library about 2 KiB of the smallest stack. */
static int deposit_on_a_full_stack(void *lock)
{
    pthread_attr_t attributes;
    void *bottom;
    size_t size;
    OK(pthread_getattr_np(pthread_self(), &attributes));
    OK(pthread_attr_getstack(&attributes, &bottom, &size));
    volatile char filler[(char *)&size - (char *)bottom - 2048];
    filler[0] = 0;
    OK(deposit(lock));
    return filler[0];
}

CASE(small_stack, preload loans=3)
{
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN));
    OK(pthread_setattr_default_np(&attributes));
    for (int round = 0; round < 3; round++)
        meet(named_cycle("teller", "auditor"), audit, deposit_on_a_full_stack);
}

static int deposit_while_cancelled(void *lock)
{
    OK(pthread_cancel(pthread_self()));
    OK(deposit(lock));
    return pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
}

CASE(pending_cancellation, preload loans=1)
{
    meet(named_cycle("teller", "auditor"), audit, deposit_while_cancelled);
}

/* Points the caller's saved frame pointer at nothing, for as long as it waits. */
OWN_FRAME int damage_and_take(void *lock)
{
    void *volatile *saved = __builtin_frame_address(0), *before = *saved;
    *saved = (void *)0x1000;
    OK(take_second(lock));
    *saved = before;
    return 0;
}

OWN_FRAME int damaged(void *lock)
{
    volatile char scratch[1 + gettid() % 64];
    scratch[0] = 0;
    OK(damage_and_take(lock));
    return scratch[0];
}

CASE(damaged_stack, preload loans=1)
{
    meet(named_cycle("teller", "auditor"), damaged, damaged);
}

static void on_signal(int number)
{
    (void)number;
    OK(audit(&ledger));
}

OWN_FRAME int interrupted(void *unused)
{
    (void)unused;
    OK(raise(SIGUSR1));
    return 0;
}

CASE(in_a_handler, preload loans=1)
{
    signal(SIGUSR1, on_signal);
    meet(named_cycle("teller", "auditor"), interrupted, deposit);
}

static int visit_module(struct dl_phdr_info *module, size_t size, void *lock)
{
    (void)module, (void)size;
    OK(audit(lock));
    return 1;
}

OWN_FRAME int list_modules(void *lock)
{
    return dl_iterate_phdr(visit_module, lock) != 1;
}

CASE(lender_holds_the_loader_lock, preload loans=1)
{
    meet(named_cycle("teller", "auditor"), list_modules, deposit);
}

CASE(ring, preload loans=1)
{
    enum { SIZE = 40 };
    actor *actors[SIZE];
    void *locks[SIZE];
    for (int i = 0; i < SIZE; i++)
        DOES(actors[i] = new_actor(), take_first, locks[i] = new_lock());
    for (int i = 1; i < SIZE; i++)
        BLOCKS(actors[i], audit, locks[(i + 1) % SIZE]);
    DOES(actors[0], deposit, locks[1]);
}

/* Called by qsort, so that the report has a frame of libc besides those of start-up. */
static int borrow_to_compare(const void *one, const void *other)
{
    (void)one, (void)other;
    borrow(NULL);
    return 0;
}

static void before_any_constructor(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "early") == 0)
        qsort((char[2]){0}, 2, 1, borrow_to_compare);
}
__attribute__((used, section(".preinit_array"))) static void (*const early)(int, char **) = before_any_constructor;

CASE(early, preload loans=1)
{
}

/* The parent meets the cycle three times, and then each of eight children twice. */
CASE(many_processes, preload loans=3 deadlocks=1)
{
    for (int round = 0; round < 3; round++)
        deadlock();
    for (int i = 0; i < 8; i++) {
        if (fork() == 0) {
            deadlock();
            deadlock();
            exit(0);
        }
    }
    for (int i = 0, status; i < 8; i++) {
        CHECK(wait(&status) > 0);
        OK(status);
    }
}

/* As a daemon does: leaves its directory, closes everything, and reuses the numbers. */
CASE(daemon, preload)
{
    int files[8];
    deadlock();
    OK(chdir("/"));
    closefrom(0);
    for (int i = 0; i < COUNT(files); i++)
        files[i] = fileno(tmpfile());
    OK(close(STDERR_FILENO));
    meet(named_cycle("teller", "auditor"), audit, take_first);
    for (int i = 0; i < COUNT(files); i++)
        CHECK_EQ(lseek(files[i], 0, SEEK_END), files[i] == STDERR_FILENO ? -1 : 0);
    CHECK_EQ(open("/dev/null", O_RDONLY), STDERR_FILENO);
    CHECK_EQ(open("/dev/null", O_RDONLY), COUNT(files));
}

CASE(stderr_closed, preload)
{
    OK(close(STDERR_FILENO));
    deadlock();
}

static int pipe_as_stderr(void)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_EQ(dup2(ends[1], STDERR_FILENO), STDERR_FILENO);
    return ends[0];
}

CASE(stderr_broken, preload)
{
    signal(SIGPIPE, SIG_DFL);
    OK(close(pipe_as_stderr()));
    deadlock();
}

CASE(stderr_full, preload)
{
    static char page[4096];
    int size = fcntl(pipe_as_stderr(), F_SETPIPE_SZ, sizeof page);
    CHECK_EQ(write(STDERR_FILENO, page, sizeof page), size);
    deadlock();
}

CASE(files_at_their_size_limit, preload)
{
    OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0}));
    deadlock();
}
