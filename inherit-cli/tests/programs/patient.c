/* Waits in the way that its argument names. Each looks like a deadlock from some angle, and is none. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>

#include "stage.h"

static char block[1 << 20];
static int ends[2];
pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;

static void interrupt(int signal) { (void)signal; }

static void lock_file_twice(int signal)
{
    CHECK(sigaction(signal, &(struct sigaction){.sa_handler = interrupt}, NULL) == 0);
    char name[] = "lockXXXXXX";
    CHECK(flock(mkstemp(name), LOCK_SH) == 0);
    ready();
    flock(open(name, O_RDONLY), LOCK_EX);
}

static void until_alarm(void)
{
    alarm(1000);
    lock_file_twice(SIGALRM);
}

static void until_timer(void)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_sec = 1000}, NULL) == 0);
    lock_file_twice(SIGUSR1);
}

/* The child keeps the end of a new pipe that the caller does not. */
static int pipe_to_child(int own, void (*child)(void))
{
    CHECK(pipe(ends) == 0);
    if (fork() == 0)
        close(ends[own]), child();
    close(ends[!own]);
    return ends[own];
}

static void flood(void)
{
    while (write(ends[1], block, sizeof block) > 0) {
    }
    exit(0);
}

/* It has input enough, and waits for a slow reader. */
static void splicing(void)
{
    int to = pipe_to_child(1, idle), from = pipe_to_child(0, flood);
    ready();
    while (splice(from, NULL, to, NULL, sizeof block, 0) > 0) {
    }
}

static void vmsplice_reads(void)
{
    int from = pipe_to_child(0, idle);
    ready();
    vmsplice(from, &(struct iovec){block, 1}, 1, 0);
}

static void until_reader_leaves(void)
{
    int to = pipe_to_child(1, idle);
    ready();
    poll(&(struct pollfd){.fd = to}, 1, -1);
}

static void writer_without_main(void)
{
    CHECK(pipe(ends) == 0);
    if (fork() == 0)
        start("writer", idle), pthread_exit(NULL);
    ready();
    CHECK(read(ends[0], block, 1) == 1);
}

static pthread_mutex_t *mutex_in_file(void)
{
    char name[] = "mutexXXXXXX";
    int file = mkstemp(name);
    CHECK(ftruncate(file, 4096) == 0);
    pthread_mutex_t *mutex = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    CHECK(pthread_mutex_init(mutex, &attributes) == 0);
    return mutex;
}

/* The child could be about to unlock it. */
static void shared_semaphore(void)
{
    pthread_mutex_t *mutex = mutex_in_file();
    if (fork() == 0)
        idle();
    ready();
    pthread_mutex_lock(mutex), pthread_mutex_lock(mutex);
}

static void held_by_child(void)
{
    pthread_mutex_t *mutex = mutex_in_file();
    int *count = shared(sizeof *count);
    if (fork() == 0)
        pthread_mutex_lock(mutex), arrive(count, 2), idle();
    arrive(count, 2);
    ready();
    pthread_mutex_lock(mutex);
}

static void take_checked(void) { pthread_mutex_lock(&checked); }

static void held_by_thread(void)
{
    take_checked();
    start("waiter", take_checked);
    ready();
    idle();
}

/* A stop would cut such a read short. It ends with its input. */
static void long_reads(void)
{
    static char zeroes[32 << 20];
    int file = open("/dev/zero", O_RDONLY);
    pthread_setname_np(pthread_self(), "busy");
    while (clock() < CLOCKS_PER_SEC / 20)
        CHECK(read(file, zeroes, sizeof zeroes) == sizeof zeroes);
    ready();
    while (poll(&(struct pollfd){.events = POLLIN}, 1, 0) == 0)
        CHECK(read(file, zeroes, sizeof zeroes) == sizeof zeroes);
    exit(0);
}

int main(int count, char **arguments)
{
#define WAY(name) {#name, name}
    static const struct {
        const char *name;
        void (*wait)(void);
    } ways[] = {WAY(until_alarm), WAY(until_timer), WAY(splicing), WAY(vmsplice_reads),
                WAY(until_reader_leaves), WAY(writer_without_main), WAY(shared_semaphore),
                WAY(held_by_child), WAY(held_by_thread), WAY(long_reads)};
    for (size_t i = 0; count == 2 && i < sizeof ways / sizeof *ways; i++)
        if (strcmp(arguments[1], ways[i].name) == 0)
            ways[i].wait();
    return 1;
}
