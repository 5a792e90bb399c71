/* Runs programs from places where little is allowed, and with pointers that are bad. */
#include "rendezvous.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

static char *words[] = {"true", NULL}, *no_variables[] = {NULL};

static void reap(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static long mapped_pages(void)
{
    long pages = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%ld", &pages) == 1 && fclose(file) == 0);
    return pages;
}

static void run_from_vfork(void)
{
    pid_t child = vfork();
    if (child == 0)
        _exit(execle("/bin/true", "true", (char *)0, no_variables));
    reap(child);
}

static void run_from_handler(int signal)
{
    (void)signal;
    _exit(execve("/bin/true", words, no_variables));
}

static void *run_on_small_stack(void *unused)
{
    pid_t child;
    run_from_vfork();
    CHECK(posix_spawnp(&child, "true", NULL, NULL, words, no_variables) == 0);
    reap(child);
    return unused;
}

static void *cancel_in_system(void *unused)
{
    pthread_cancel(pthread_self());
    CHECK(system("exec sleep 60") == 0);
    return unused;
}

int main(void)
{
    void *volatile bad = (void *)8;
    CHECK(execve(bad, words, environ) == -1 && errno == EFAULT);
    CHECK(execve("/bin/true", bad, environ) == -1 && errno == EFAULT);
    CHECK(execve("/bin/true", words, bad) == -1 && errno == EFAULT);
    CHECK(execve("/absent", words, no_variables) == -1 && errno == ENOENT);

    mapped_pages();
    long pages = mapped_pages();
    run_from_vfork();
    CHECK(mapped_pages() == pages);

    pid_t child = fork();
    if (child == 0) {
        signal(SIGUSR1, run_from_handler);
        _exit(raise(SIGUSR1) + 1);
    }
    reap(child);

    pthread_t thread;
    pthread_attr_t small;
    void *result;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, PTHREAD_STACK_MIN) == 0);
    CHECK(pthread_create(&thread, &small, run_on_small_stack, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(pthread_create(&thread, NULL, cancel_in_system, NULL) == 0 && pthread_join(thread, &result) == 0);
    CHECK(result == PTHREAD_CANCELED);
    return 0;
}
