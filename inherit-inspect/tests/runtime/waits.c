/* Blocks a thread in each kind of wait. Prints a line for each: its name, its id and its object. */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

static const struct timespec far_off = {.tv_sec = 1L << 33};
static pthread_mutex_t held, robust, own, orphaned, passed, inner, guarding;
static pthread_rwlock_t written = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_t first;
static sem_t told;

static void tell(const char *name, const void *object) {
    dprintf(STDOUT_FILENO, "%s %d %lu\n", name, gettid(), (unsigned long)object);
    sem_post(&told);
}

#define THREAD(name, object, body)    \
    static void *name(void *unused) { \
        tell(#name, object);          \
        body;                         \
        return unused;                \
    }

static void sleep_on_never(void) {
    pthread_mutex_lock(&guarding);
    for (;;) pthread_cond_wait(&never, &guarding);
}

static void nothing(void) {}

THREAD(lock, &held, pthread_mutex_lock(&held))
THREAD(timed_lock, &held, pthread_mutex_timedlock(&held, &far_off))
THREAD(foreign, &robust, pthread_mutex_lock(&robust))
THREAD(relock, &own, pthread_mutex_lock(&own); pthread_mutex_lock(&own))
THREAD(exited, &orphaned, pthread_mutex_lock(&orphaned))
THREAD(orphan, &orphaned, pthread_mutex_lock(&orphaned))
THREAD(stranger, &passed, pthread_mutex_unlock(&passed); pthread_mutex_lock(&passed))
THREAD(semaphore, &passed, pthread_mutex_lock(&passed))
THREAD(reader, &written, pthread_rwlock_rdlock(&written))
THREAD(timed_writer, &written, pthread_rwlock_timedwrlock(&written, &far_off))
THREAD(condition, &never, sleep_on_never())
THREAD(interrupted, &never, sleep_on_never())
THREAD(timed_condition, &never, pthread_mutex_lock(&guarding);
       pthread_cond_timedwait(&never, &guarding, &far_off))
THREAD(initialisation, &once, pthread_once(&once, nothing))
THREAD(join, NULL, pthread_join(first, NULL))

static pthread_t start(void *(*body)(void *)) {
    pthread_t thread;
    pthread_create(&thread, NULL, body, NULL);
    sem_wait(&told);
    return thread;
}

static void handler(int signal) {
    (void)signal;
    pthread_mutex_lock(&inner);
    pthread_mutex_unlock(&inner);
}

/* Each byte of input is a step. */
static void initialise(void) {
    start(initialisation);
    pthread_t thread = start(interrupted);
    tell("main", &inner);
    if (getchar() == EOF) return;
    pthread_kill(thread, SIGUSR1);
    if (getchar() == EOF) return;
    pthread_mutex_unlock(&inner);
    if (getchar() == EOF) return;
    if (fork() == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        tell("child", &own);
        pthread_mutex_lock(&own);
    }
    getchar();
}

int main(void) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&robust, &attributes);
    sem_init(&told, 0, 0);
    signal(SIGUSR1, handler);
    pthread_mutex_t *mutexes[] = {&held, &robust, &passed, &inner};
    for (int i = 0; i < 4; i++) pthread_mutex_lock(mutexes[i]);
    pthread_rwlock_wrlock(&written);
    pthread_join(start(exited), NULL);
    pthread_join(start(stranger), NULL);
    first = start(lock);
    void *(*bodies[])(void *) = {timed_lock, foreign,      relock,    orphan,          semaphore,
                                 reader,     timed_writer, condition, timed_condition, join};
    for (int i = 0; i < 10; i++) start(bodies[i]);
    pthread_once(&once, initialise);
    _exit(0);
}
