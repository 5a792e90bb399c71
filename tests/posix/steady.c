/*
 * Removes two races from the suite's own tests, which fail on a busy machine with plain glibc too.
 * The linker's --wrap sends their calls here. The runner's watchdog bounds each wait.
 */
#include <glob.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int __real_pthread_kill(pthread_t thread, int signal);

enum { POLL_MICROSECONDS = 1000 };

static void pause_for(long microseconds)
{
    struct timespec time = {microseconds / 1000000, microseconds % 1000000 * 1000};
    nanosleep(&time, NULL);
}

/* Some tests start to signal a thread that has yet to install the handler. */
int __wrap_pthread_kill(pthread_t thread, int signal)
{
    struct sigaction action;
    while ((signal == SIGUSR1 || signal == SIGUSR2) && sigaction(signal, NULL, &action) == 0 &&
           action.sa_handler == SIG_DFL)
        pause_for(POLL_MICROSECONDS);
    return __real_pthread_kill(thread, signal);
}

/* A thread that has exited does not. One in state D waits for the kernel, as to write its log. */
static bool can_run(const char *stat_path)
{
    char state = 0;
    FILE *file = fopen(stat_path, "r");
    if (!file)
        return false;
    bool is_read = fscanf(file, "%*d (%*[^)]) %c", &state) == 1;
    fclose(file);
    return is_read && (state == 'R' || state == 'D');
}

static bool runs_alone(void)
{
    glob_t threads;
    if (glob("/proc/self/task/*/stat", 0, NULL, &threads) != 0) {
        fputs("/proc/self/task cannot be read\n", stderr);
        abort();
    }
    size_t runnable = 0;
    for (size_t i = 0; i < threads.gl_pathc; i++)
        runnable += can_run(threads.gl_pathv[i]);
    globfree(&threads);
    return runnable == 1;
}

/* Some take a woken thread to have run within 100 µs. One that was not woken still fails them. */
int __wrap_usleep(useconds_t microseconds)
{
    pause_for(microseconds);
    while (!runs_alone())
        pause_for(POLL_MICROSECONDS);
    return 0;
}
