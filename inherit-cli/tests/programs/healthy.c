/* Locks, forks, signals and sleeps in calls that a stop would cut short, until its input ends. It fails if
 * a call is interrupted, a signal is lost, or a sum is wrong. */
#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/wait.h>

#include "stage.h"

enum { LOCKS = 3, LOCKERS = 6 };

static pthread_mutex_t locks[LOCKS];
static long sums[LOCKS];
static int is_over, received, ends[2];
static pthread_t computer;

static int goes_on(void) { return !__atomic_load_n(&is_over, __ATOMIC_SEQ_CST); }

/* Opposite orders, with a try that backs off, so that a careless reading would see cycles. */
static void transfer(void)
{
    for (unsigned seed = (unsigned)gettid(); goes_on();) {
        int from = rand_r(&seed) % LOCKS, to = (from + 1 + rand_r(&seed) % 2) % LOCKS;
        pthread_mutex_lock(&locks[from]);
        if ((from < to ? pthread_mutex_lock : pthread_mutex_trylock)(&locks[to]) == 0) {
            sums[from]--, sums[to]++;
            usleep(100);
            pthread_mutex_unlock(&locks[to]);
        }
        pthread_mutex_unlock(&locks[from]);
    }
}

static void poll_events(void)
{
    struct epoll_event event;
    for (int events = epoll_create1(0); goes_on();)
        CHECK(epoll_wait(events, &event, 1, 700) == 0);
}

static void await_signal(void)
{
    sigset_t none;
    sigemptyset(&none);
    while (goes_on())
        CHECK(sigtimedwait(&none, NULL, &(struct timespec){.tv_nsec = 700000000}) < 0 && errno == EAGAIN);
}

static void write_whole(void)
{
    static char block[1 << 20];
    CHECK(write(ends[1], block, sizeof block) == sizeof block && close(ends[1]) == 0);
}

static void count_signal(int signal)
{
    (void)signal;
    __atomic_add_fetch(&received, 1, __ATOMIC_SEQ_CST);
}

/* It never sleeps, so it is the one that gets stopped. */
static void compute(void)
{
    while (__atomic_load_n(&is_over, __ATOMIC_SEQ_CST) != 2) {}
}

static void send_signals(void)
{
    int sent = 0;
    for (; goes_on(); usleep(50))
        sent += pthread_sigqueue(computer, SIGRTMIN, (union sigval){0}) == 0;
    spin_until(&received, sent);
}

static void nothing(void) {}

static void come_and_go(void)
{
    for (int status; goes_on();) {
        /* The page faults after a fork make every thread sleep, so forks are rarer. */
        for (int i = 0; i < 100; i++, usleep(2000))
            pthread_join(start("brief", nothing), NULL);
        pid_t child = fork();
        if (child == 0)
            _exit(usleep(100000));
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
}

int main(void)
{
    void (*others[])(void) = {poll_events, await_signal, send_signals, come_and_go, write_whole};
    enum { THREADS = LOCKERS + sizeof others / sizeof *others };
    pthread_t threads[THREADS];
    char bytes[4096];
    CHECK(pipe(ends) == 0 && signal(SIGRTMIN, count_signal) != SIG_ERR);
    computer = start("busy", compute);
    for (int i = 0; i < THREADS; i++)
        threads[i] = start("busy", i < LOCKERS ? transfer : others[i - LOCKERS]);
    ready();
    CHECK(read(STDIN_FILENO, bytes, 1) == 0);
    __atomic_store_n(&is_over, 1, __ATOMIC_SEQ_CST);
    while (read(ends[0], bytes, sizeof bytes) > 0) {}
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    __atomic_store_n(&is_over, 2, __ATOMIC_SEQ_CST);
    return pthread_join(computer, NULL) != 0 || sums[0] + sums[1] + sums[2] != 0;
}
