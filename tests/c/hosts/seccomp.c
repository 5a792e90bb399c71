/* A sandbox that kills the process for any system call but the most common. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "workload.h"

#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ALLOW(call) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), RETURN(SECCOMP_RET_ALLOW)

static void enter_sandbox(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(brk), ALLOW(mmap), ALLOW(munmap), ALLOW(mprotect), ALLOW(madvise), ALLOW(getrandom),
        ALLOW(clone), ALLOW(clone3), ALLOW(rseq), ALLOW(set_robust_list), ALLOW(exit), ALLOW(exit_group),
        ALLOW(futex), ALLOW(clock_gettime), ALLOW(clock_nanosleep), ALLOW(getpid), ALLOW(gettid),
        ALLOW(rt_sigaction), ALLOW(rt_sigprocmask), ALLOW(tgkill),
        ALLOW(openat), ALLOW(read), ALLOW(write), ALLOW(poll), ALLOW(close), ALLOW(fstat), ALLOW(newfstatat),
        RETURN(SECCOMP_RET_KILL_PROCESS),
    };
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));
}

CASE(filter_kills, glibc)
{
    pid_t child = fork();
    if (child == 0) {
        enter_sandbox();
        sched_yield();
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);
}

static void *exit_holding(void *mutex)
{
    OK(pthread_mutex_lock(mutex));
    return NULL;
}

CASE(waits_timeouts_and_exits, glibc preload acquires>=1000 loans=0)
{
    static pthread_mutex_t abandoned[1000];
    enter_sandbox();
    work_in_turns(hold_many);
    for (int i = 0; i < COUNT(abandoned); i++)
        join(spawn(exit_holding, &abandoned[i]));
    struct timespec soon = in_ms(CLOCK_REALTIME, 5);
    CHECK_EQ(pthread_mutex_timedlock(&abandoned[0], &soon), ETIMEDOUT);
}

CASE(deadlock, glibc_hangs preload loans=1)
{
    enter_sandbox();
    deadlock_once();
}
