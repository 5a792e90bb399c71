/* Forks under an emulator, which may accept MADV_WIPEONFORK and ignore it. */
#include <limits.h>
#include <semaphore.h>
#include <sys/wait.h>

#include "check.h"

enum { CHILD_SECONDS = 20 };

/* Starts the case again under QEMU, with only the guest preloaded. Returns in the guest. */
static void enter_emulator(const char *name)
{
    if (getenv("IS_GUEST"))
        return;
    char program[PATH_MAX] = "", *preload;
    CHECK(readlink("/proc/self/exe", program, sizeof program - 1) > 0);
    CHECK(asprintf(&preload, "LD_PRELOAD=%s", getenv("LD_PRELOAD") ?: "") > 0);
    OK(unsetenv("LD_PRELOAD"));
    execlp("qemu-x86_64", "qemu-x86_64", "-E", preload, "-E", "IS_GUEST=1", program, name, NULL);
    CHECK_EQ(errno, ENOENT);
    puts("qemu-x86_64 is not installed");
    exit(77);
}

static void in_child(pid_t (*make_child)(void), void (*body)(void))
{
    pid_t child = make_child();
    if (child == 0) {
        alarm(CHILD_SECONDS);
        body();
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static pthread_once_t once = PTHREAD_ONCE_INIT;
static sem_t begun, may_end;
static int runs;

static void initialise(void)
{
    if (++runs == 1) {
        OK(sem_post(&begun));
        OK(sem_wait(&may_end));
    }
}

static void *run_once(void *unused)
{
    OK(pthread_once(&once, initialise));
    return unused;
}

static void run_once_again(void)
{
    run_once(NULL);
    CHECK_EQ(runs, 2);
}

static void fork_during_once(pid_t (*make_child)(void))
{
    OK(sem_init(&begun, 0, 0));
    OK(sem_init(&may_end, 0, 0));
    pthread_t initialiser = spawn(run_once, NULL);
    OK(sem_wait(&begun));
    in_child(make_child, run_once_again);
    OK(sem_post(&may_end));
    join(initialiser);
    CHECK_EQ(runs, 1);
}

CASE(child_runs_a_lost_once, glibc preload loans=0)
{
    enter_emulator("child_runs_a_lost_once");
    fork_during_once(fork);
}

static pid_t fork_without_handlers(void)
{
    return syscall(SYS_fork);
}

CASE(fork_without_handlers_is_noticed, preload loans=0)
{
    enter_emulator("fork_without_handlers_is_noticed");
    fork_during_once(fork_without_handlers);
}
