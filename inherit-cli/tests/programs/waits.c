/* A thread in each kind of wait of glibc and the kernel, named after it. Nothing is stuck for good. */
#include <fcntl.h>
#include <link.h>
#include <linux/futex.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "stage.h"

pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER, urgent, robust, inbox = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
pthread_cond_t arrival = PTHREAD_COND_INITIALIZER;
pthread_once_t setup = PTHREAD_ONCE_INIT;
pthread_barrier_t gate;
pthread_spinlock_t latch;
sem_t tickets;
int mystery;
static pthread_t holder;
static FILE *journal;
static int held, empty[2], full[2];
static pid_t child;

static int hold_loader(struct dl_phdr_info *info, size_t size, void *data)
{
    (void)info, (void)size;
    if (data) {
        arrive(&held, 1);
        idle();
    }
    return 1;
}

static void initialise(void)
{
    dl_iterate_phdr(hold_loader, &held);
}

static void hold(void)
{
    pthread_mutex_lock(&ledger); /* ledger is taken */
    pthread_mutex_lock(&urgent);
    pthread_mutex_lock(&robust);
    pthread_rwlock_wrlock(&table);
    pthread_spin_lock(&latch);
    flockfile(stdout);
    flockfile(journal);
    pthread_once(&setup, initialise);
    abort();
}

/* Each makes one call, which is not its last instruction. */
#define WAITER(name, call)                                                                         \
    static void name(void)                                                                         \
    {                                                                                              \
        call;                                                                                      \
        abort();                                                                                   \
    }

static char block[1 << 20];
static const struct timespec far = {.tv_sec = 1L << 33};

WAITER(on_mutex, pthread_mutex_lock(&ledger)) /* ledger is wanted */
WAITER(on_timed, pthread_mutex_timedlock(&ledger, &far))
WAITER(on_urgent, pthread_mutex_lock(&urgent))
WAITER(on_robust, pthread_mutex_lock(&robust))
WAITER(on_read, pthread_rwlock_rdlock(&table))
WAITER(on_write, pthread_rwlock_wrlock(&table))
WAITER(on_condition, (pthread_mutex_lock(&inbox), pthread_cond_wait(&arrival, &inbox)))
WAITER(on_semaphore, sem_wait(&tickets))
WAITER(on_barrier, pthread_barrier_wait(&gate))
WAITER(on_spinlock, pthread_spin_lock(&latch))
WAITER(on_once, pthread_once(&setup, initialise))
WAITER(on_join, pthread_join(holder, NULL))
WAITER(on_stdout, puts("never"))
WAITER(on_journal, fputs("never", journal))
WAITER(on_loader, dl_iterate_phdr(hold_loader, NULL))
WAITER(on_futex, syscall(SYS_futex, &mystery, FUTEX_WAIT_PRIVATE, 0, NULL))
WAITER(on_empty, CHECK(read(empty[0], block, 1)))
WAITER(on_full, CHECK(write(full[1], block, sizeof block)))
WAITER(on_child, waitpid(child, NULL, 0))
WAITER(on_flock, flock(open("locked", O_RDONLY), LOCK_EX))
WAITER(on_epoll, epoll_wait(epoll_create1(0), (struct epoll_event *)block, 1, -1))
WAITER(on_sleep, sleep(3600))

static void compute(void)
{
    for (;;)
        __asm__ volatile("");
}

static void init_mutex(pthread_mutex_t *mutex, int (*set)(pthread_mutexattr_t *, int), int value)
{
    pthread_mutexattr_t attributes;
    CHECK(pthread_mutexattr_init(&attributes) == 0 && set(&attributes, value) == 0);
    CHECK(pthread_mutex_init(mutex, &attributes) == 0);
}

int main(void)
{
    int *locked = shared(sizeof *locked);
    CHECK(pipe(empty) == 0 && pipe(full) == 0 && (journal = fopen("journal", "w")));
    if ((child = fork()) == 0) {
        CHECK(flock(open("locked", O_CREAT | O_RDONLY, 0600), LOCK_EX) == 0);
        arrive(locked, 2);
        idle();
    }
    arrive(locked, 2);
    CHECK(close(empty[1]) == 0 && close(full[0]) == 0);
    init_mutex(&urgent, pthread_mutexattr_setprotocol, PTHREAD_PRIO_INHERIT);
    init_mutex(&robust, pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST);
    CHECK(pthread_barrier_init(&gate, NULL, 2) == 0 && pthread_spin_init(&latch, 0) == 0);
    CHECK(sem_init(&tickets, 0, 0) == 0);
    holder = start("holder", hold);
    spin_until(&held, 1);
#define START(name) start(#name, on_##name)
    START(mutex), START(timed), START(urgent), START(robust), START(read), START(write);
    START(condition), START(semaphore), START(barrier), START(once), START(join), START(stdout);
    START(journal), START(loader), START(futex), START(empty), START(full), START(child);
    START(flock), START(epoll), START(sleep);
    start("fellow", on_futex);
    start("busy spinner", on_spinlock);
    start("busy worker", compute);
    ready();
    idle();
}
