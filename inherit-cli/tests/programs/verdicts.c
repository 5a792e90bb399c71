/* Hangs in the way that its argument names, or only looks as if it did. */
#include <fcntl.h>
#include <malloc.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/wait.h>

#include "stage.h"

pthread_mutex_t left = PTHREAD_MUTEX_INITIALIZER, right = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
sem_t answer;
static int arrived;

static void cross(pthread_mutex_t *first, pthread_mutex_t *second, int *count)
{
    pthread_mutex_lock(first); /* first is taken */
    arrive(count, 2);
    pthread_mutex_lock(second); /* second is wanted */
    abort();
}

static void left_first(void) { cross(&left, &right, &arrived); }
static void right_first(void) { cross(&right, &left, &arrived); }
static void take_left(void) { pthread_mutex_lock(&left); }

static void work(void)
{
    take_left();
    abort();
}

static void cycle_among(int workers)
{
    pthread_t one = start("one", left_first);
    start("<b>\"\033[31m", right_first);
    spin_until(&arrived, 2);
    while (workers--)
        start("worker", work);
    ready();
    pthread_join(one, NULL);
}

static void cycle(void) { cycle_among(0); }
static void crowd(void) { cycle_among(300); }
static void throng(void) { cycle_among(1000); }

static void cycle_without_main(void)
{
    start("one", left_first), start("other", right_first), start("idler", idle);
    ready();
    pthread_exit(NULL);
}

static void relock(void)
{
    ready();
    take_left(), work();
}

/* The idler could be about to unlock it. */
static void semaphore(void)
{
    start("idler", idle);
    relock();
}

static void exited(void)
{
    pthread_join(start("leaver", take_left), NULL);
    ready();
    work();
}

static void hold_left(void)
{
    take_left();
    arrive(&arrived, 1);
    idle();
}

static void forked(void)
{
    start("holder", hold_left);
    spin_until(&arrived, 1);
    if (fork() == 0)
        work();
    ready();
    wait(NULL);
}

static void standstill(void)
{
    CHECK(sem_init(&answer, 0, 0) == 0);
    take_left();
    start("worker", work);
    ready();
    sem_wait(&answer); /* answer is awaited */
}

static void read_then_lock(void)
{
    pthread_rwlock_rdlock(&table);
    arrive(&arrived, 2);
    work();
}

static void reader(void)
{
    take_left();
    start("reader", read_then_lock);
    arrive(&arrived, 2);
    ready();
    pthread_rwlock_wrlock(&table);
}

static void upgrade(void)
{
    pthread_rwlock_rdlock(&table);
    ready();
    pthread_rwlock_wrlock(&table);
}

static void allocate(int signal)
{
    (void)signal;
    ready();
    void *volatile block = malloc(5000); /* handler allocates */
    free(block);
}

/* `malloc_stats` writes under malloc's lock, here to a pipe that nobody can read. */
static void in_malloc(void)
{
    int ends[2];
    pthread_join(start("second", take_left), NULL);
    CHECK(pipe(ends) == 0 && close(ends[0]) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    signal(SIGPIPE, allocate);
    malloc_stats();
}

static void shared_mutexes(void)
{
    pthread_mutex_t *locks = shared(2 * sizeof *locks);
    int *count = shared(sizeof *count);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    CHECK(pthread_mutex_init(locks, &attributes) == 0 && pthread_mutex_init(locks + 1, &attributes) == 0);
    int is_parent = fork() != 0;
    if (is_parent)
        ready();
    cross(locks + is_parent, locks + !is_parent, count);
}

static void lock_byte(int file, int command, int byte)
{
    struct flock range = {.l_type = F_WRLCK, .l_start = byte, .l_len = 1};
    CHECK(fcntl(file, command, &range) == 0);
}

/* The kernel finds no cycle that has both kinds of file lock. A bystander locks another byte. */
static void file_locks(void)
{
    int *count = shared(sizeof *count), role = fork() ? !fork() : 2;
    int whole = open("whole", O_CREAT | O_RDWR, 0600), parts = open("parts", O_CREAT | O_RDWR, 0600);
    if (role == 0)
        CHECK(flock(whole, LOCK_SH) == 0);
    else
        lock_byte(parts, F_SETLK, role);
    arrive(count, 3);
    if (role == 0)
        ready(), lock_byte(parts, F_SETLKW, 1);
    else if (role == 1)
        flock(whole, LOCK_EX);
    idle();
}

static void full_pipe(void)
{
    static char block[1 << 20];
    int ends[2];
    CHECK(pipe(ends) == 0);
    if (fork() == 0)
        CHECK(close(ends[0]) == 0 && write(ends[1], block, sizeof block) < 0);
    close(ends[1]);
    ready();
    wait(NULL);
}

static void own_pipe(void)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    ready();
    CHECK(read(ends[0], ends, 1) < 0);
}

/* The usual way to wait for a signal. */
static void self_pipe(void)
{
    signal(SIGTERM, allocate);
    own_pipe();
}

int main(int count, char **arguments)
{
#define WAY(name) {#name, name}
    static const struct {
        const char *name;
        void (*hang)(void);
    } ways[] = {WAY(cycle), WAY(crowd), WAY(throng), WAY(cycle_without_main), WAY(relock),
                WAY(semaphore), WAY(exited), WAY(forked), WAY(standstill), WAY(reader),
                WAY(in_malloc), WAY(shared_mutexes), WAY(file_locks), WAY(full_pipe),
                WAY(own_pipe), WAY(self_pipe), WAY(upgrade)};
    for (size_t i = 0; count == 2 && i < sizeof ways / sizeof *ways; i++)
        if (strcmp(arguments[1], ways[i].name) == 0)
            ways[i].hang();
    return 1;
}
