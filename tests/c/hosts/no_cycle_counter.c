/* Threads for which rdtsc faults, and with it glibc's clock_gettime. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#include "rwlocks.h"
#include "workload.h"

static int turn_off(void *unused)
{
    (void)unused;
    return prctl(PR_SET_TSC, PR_TSC_SIGSEGV);
}

static void wait_for(void *lock, int (*acquire)(void *), int (*release)(void *))
{
    actor *waiter = new_actor();
    OK(acquire(lock));
    BLOCKS(waiter, acquire, lock);
    OK(release(lock));
    RESUMES(waiter);
    DOES(waiter, release, lock);
    retire(waiter);
}

static void wait_in_every_way(void)
{
    wait_for(new_lock(), take, give);
    wait_for(new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL), take, give);
    wait_for(new_rwlock(READERS), writes, leaves);
    work_in_turns(NULL);
    CHECK_EQ(pthread_timedjoin_np(new_actor()->thread, NULL, &(struct timespec){1, 0}), ETIMEDOUT);
}

CASE(by_prctl, glibc preload loans=0)
{
    OK(turn_off(NULL));
    wait_in_every_way();
}

CASE(by_syscall, glibc preload loans=0)
{
    OK(syscall(SYS_prctl, PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0));
    wait_in_every_way();
}

static void before_constructors(int argc, char **argv, char **environment)
{
    (void)environment;
    if (argc == 2 && strcmp(argv[1], "before_constructors") == 0) {
        CHECK(syscall(SYS_close, -1) == -1 && errno == EBADF);
        CHECK(prctl(PR_SET_TSC, 0) == -1 && errno == EINVAL);
        OK(turn_off(NULL));
    }
}
__attribute__((used, section(".preinit_array"))) static void (*early)(int, char **, char **) = before_constructors;

CASE(before_constructors, glibc preload loans=0)
{
    int mode;
    OK(prctl(PR_GET_TSC, &mode));
    CHECK_EQ(mode, PR_TSC_SIGSEGV);
    wait_in_every_way();
}

CASE(in_one_thread_that_has_waited_before, glibc preload loans=0)
{
    void *lock = new_lock();
    actor *waiter = new_actor();
    for (int round = 0; round < 2; round++) {
        OK(take(lock));
        BLOCKS(waiter, take, lock);
        OK(give(lock));
        RESUMES(waiter);
        DOES(waiter, give, lock);
        DOES(waiter, turn_off, NULL);
    }
}

CASE(with_the_clock_refused_too, glibc preload loans=0)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_gettime, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    OK(turn_off(NULL));
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));
    wait_for(new_lock(), take, give);
    work_in_turns(NULL);
}

CASE(deadlock, glibc_hangs preload loans=1)
{
    OK(turn_off(NULL));
    deadlock_once();
}
