/* Putting threads and processes into the states that the drop-in cases start from. */
#ifndef STATES_H
#define STATES_H

#include <dlfcn.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "locks.h"

#define REPEAT(times) for (int round = 0; round < (times); round++)
#define EACH_TYPE(type) for (int type = PTHREAD_MUTEX_NORMAL; type <= PTHREAD_MUTEX_ADAPTIVE_NP; type++)
#define HOUR_MS 3600000L

/* Runs the statements in a child that `split` makes, and checks that they pass. */
#define IN_CHILD(split, ...)                          \
    do {                                              \
        pid_t child = (split);                        \
        if (child == 0) {                             \
            OK(prctl(PR_SET_PDEATHSIG, SIGKILL));     \
            __VA_ARGS__;                              \
            _exit(0);                                 \
        }                                             \
        reap(child);                                  \
    } while (0)

static inline void reap(pid_t child)
{
    int status;
    CHECK(child > 0);
    CHECK_EQ(waitpid(child, &status, 0), child);
    OK(status);
}

static inline void *map_page(int sharing)
{
    void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

static inline monitor new_shared_monitor(void *lock)
{
    monitor self = {map_page(MAP_SHARED), lock};
    pthread_condattr_t attributes;
    OK(pthread_condattr_init(&attributes));
    OK(pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED));
    OK(pthread_cond_init(self.cond, &attributes));
    return self;
}

static inline int take_and_await(void *argument)
{
    monitor *self = argument;
    OK(take(self->lock));
    OK(await(self));
    return give(self->lock);
}

static atomic_int interruptions;
static void (*_Atomic in_handler)(void);

static inline void on_interruption(int number)
{
    (void)number;
    int saved = errno;
    void (*body)(void) = in_handler;
    interruptions++;
    if (body)
        body();
    errno = saved;
}

/* Returns once the thread has entered a signal handler that runs `body`, which may be null. */
static inline void interrupt(pthread_t thread, void (*body)(void))
{
    struct sigaction action = {.sa_handler = on_interruption};
    int before = interruptions;
    in_handler = body;
    OK(sigaction(SIGUSR1, &action, NULL));
    OK(pthread_kill(thread, SIGUSR1));
    WAIT_UNTIL(interruptions != before);
}

static atomic_bool unparked;

static inline void park(void)
{
    WAIT_UNTIL(unparked);
}

/* The futex on which a thread sleeps, once it does. */
static inline uintptr_t futex_of(pid_t tid)
{
    for (;; usleep(100)) {
        char path[64];
        int call;
        uintptr_t address;
        snprintf(path, sizeof path, "/proc/self/task/%d/syscall", tid);
        FILE *file = fopen(path, "r");
        CHECK(file);
        int fields = fscanf(file, "%d %lx", &call, &address);
        fclose(file);
        if (fields == 2 && call == SYS_futex)
            return address;
    }
}

/* Moves a waiter for `lock` into the hand-off queue, which one joins if it wakes when overdue. There
 * it sleeps on a word of its own. On glibc, which has no queue, this only interrupts it. */
static inline void move_to_queue(actor *waiter, void *lock)
{
    bool has_queue = dlsym(RTLD_DEFAULT, "inherit_create");
    do {
        usleep(1000);
        interrupt(waiter->thread, NULL);
        STAYS_BLOCKED(waiter);
    } while (has_queue && futex_of(waiter->tid) == (uintptr_t)lock);
}

static inline actor *blocked_in(int (*call)(void *), void *argument)
{
    actor *self = new_actor();
    BLOCKS(self, call, argument);
    return self;
}

static inline actor *queued_in(int (*call)(void *), void *lock)
{
    actor *self = blocked_in(call, lock);
    move_to_queue(self, lock);
    return self;
}

/* Checks that a free lock still keeps a thread out, and then hands over to it. */
static inline void check_usable(void *lock)
{
    OK(take(lock));
    actor *waiter = queued_in(pass_through, lock);
    OK(give(lock));
    RESUMES(waiter);
    retire(waiter);
    CHECK(!is_held(lock));
}

#endif
