/* Cases that exit with zero under every schedule. */
#define _GNU_SOURCE
#include <poll.h>
#include <semaphore.h>
#include <sys/select.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <threads.h>

#include "cases.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static pthread_spinlock_t spinlock;
static pthread_barrier_t barrier;
static pthread_key_t key;
static sem_t semaphore;
static mtx_t mtx;
static cnd_t cnd;
static volatile int count;

int old_wait(pthread_cond_t *, pthread_mutex_t *);
int old_signal(pthread_cond_t *);
__asm__(".symver old_wait, pthread_cond_wait@GLIBC_2.2.5");
__asm__(".symver old_signal, pthread_cond_signal@GLIBC_2.2.5");

static struct timespec in_an_hour(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    time.tv_sec += 3600;
    return time;
}

static void increment(void) {
    int before = count;
    sched_yield();
    count = before + 1;
}

static void unlock(void *it) { assert(pthread_mutex_unlock(it) == 0); }

THREAD(add) {
    pthread_mutex_lock(&mutex);
    increment();
    old_signal(&condition);
    unlock(&mutex);
    return NULL;
}

THREAD(add_spinning) {
    pthread_spin_lock(&spinlock);
    increment();
    pthread_spin_unlock(&spinlock);
    return NULL;
}

THREAD(add_writing) {
    pthread_rwlock_wrlock(&rwlock);
    assert(pthread_rwlock_rdlock(&rwlock) == EDEADLK);
    increment();
    pthread_rwlock_unlock(&rwlock);
    return NULL;
}

THREAD(add_in_turn) {
    sem_wait(&semaphore);
    increment();
    sem_post(&semaphore);
    return NULL;
}

THREAD(meet) {
    for (int round = 1; round <= 2; round++) {
        if (pthread_barrier_wait(&barrier)) increment();
        pthread_barrier_wait(&barrier);
        assert(count == round);
    }
    return NULL;
}

THREAD(initialise) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, increment);
    assert(count == 1);
    return NULL;
}

THREAD(die_holding) { return (void *)(long)pthread_mutex_lock(argument); }

THREAD(wait_for_ever) {
    pthread_mutex_lock(&mutex);
    pthread_cleanup_push(unlock, &mutex);
    for (;;) pthread_cond_wait(&condition, &mutex);
    pthread_cleanup_pop(0);
    return NULL;
}

THREAD(sleep_for_ever) {
    for (;;) pause();
    return NULL;
}

static void destructor(void *value) { add(value); }
THREAD(set_key) { return (void *)(long)pthread_setspecific(key, &key); }

THREAD(outlive_main) {
    join(*(pthread_t *)argument);
    return NULL;
}

THREAD(add_late) {
    sleep(30);
    return add(NULL);
}

static int add_c11(void *argument) {
    mtx_lock(&mtx);
    increment();
    cnd_signal(&cnd);
    mtx_unlock(&mtx);
    if (argument) thrd_exit(-7);
    return -7;
}

static void mutex_types(void) {
    pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    assert(pthread_mutex_unlock(&checked) == EPERM);
    assert(pthread_cond_wait(&condition, &checked) == EPERM);
    assert(!pthread_mutex_lock(&checked) && pthread_mutex_lock(&checked) == EDEADLK);
    assert(pthread_mutex_trylock(&checked) == EBUSY && pthread_mutex_destroy(&checked) == EBUSY);
    assert(!pthread_mutex_lock(&recursive) && !pthread_mutex_trylock(&recursive));
    unlock(&recursive);
    unlock(&recursive);
    assert(pthread_mutex_unlock(&recursive) == EPERM);
    pthread_mutex_lock(&mutex);
    memset(&mutex, 0, sizeof mutex);
    assert(!pthread_mutex_lock(&mutex));
    unlock(&mutex);
    assert(!pthread_mutex_destroy(&mutex) && pthread_mutex_lock(&mutex) == EINVAL);
}

static void robust(void) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex, &attributes);
    for (int repairs = 1; repairs >= 0; repairs--) {
        assert(!join(spawn(die_holding, &mutex)));
        assert(pthread_mutex_lock(&mutex) == EOWNERDEAD);
        assert(!repairs || !pthread_mutex_consistent(&mutex));
        unlock(&mutex);
    }
    assert(pthread_mutex_lock(&mutex) == ENOTRECOVERABLE);
}

static void timeouts(void) {
    time_t start = time(NULL);
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&condition, &attributes);
    pthread_mutex_lock(&mutex);
    struct timespec limit = in_an_hour(CLOCK_MONOTONIC);
    assert(pthread_cond_timedwait(&condition, &mutex, &limit) == ETIMEDOUT);
    limit = in_an_hour(CLOCK_REALTIME);
    assert(pthread_mutex_timedlock(&mutex, &limit) == ETIMEDOUT);
    limit = in_an_hour(CLOCK_MONOTONIC);
    sem_init(&semaphore, 0, 0);
    assert(sem_clockwait(&semaphore, CLOCK_MONOTONIC, &limit) == -1 && errno == ETIMEDOUT);
    limit = in_an_hour(CLOCK_REALTIME);
    pthread_t sleeper = spawn(sleep_for_ever, NULL);
    assert(pthread_tryjoin_np(sleeper, NULL) == EBUSY);
    assert(pthread_timedjoin_np(sleeper, NULL, &limit) == ETIMEDOUT);
    poll(NULL, 0, 3600 * 1000);
    select(0, NULL, NULL, NULL, &(struct timeval){3600, 0});
    assert(time(NULL) - start == 6 * 3600);
    while (time(NULL) - start == 6 * 3600) continue;
}

static void c11(void) {
    thrd_t threads[2];
    mtx_init(&mtx, mtx_timed);
    cnd_init(&cnd);
    for (long i = 0; i < 2; i++) thrd_create(&threads[i], add_c11, (void *)i);
    mtx_lock(&mtx);
    while (count < 2) cnd_wait(&cnd, &mtx);
    mtx_unlock(&mtx);
    for (int i = 0, code; i < 2; i++) assert(thrd_join(threads[i], &code) == thrd_success && code == -7);
}

int main(int argc, char **argv) {
    CASE("mutex") run_both(add, add);
    else CASE("spinlock") pthread_spin_init(&spinlock, 0), run_both(add_spinning, add_spinning);
    else CASE("rwlock") run_both(add_writing, add_writing);
    else CASE("semaphore") sem_init(&semaphore, 0, 1), run_both(add_in_turn, add_in_turn);
    else CASE("barrier") pthread_barrier_init(&barrier, NULL, 2), run_both(meet, meet);
    else CASE("once") run_both(initialise, initialise), increment();
    else CASE("destructors") pthread_key_create(&key, destructor), run_both(set_key, set_key);
    else CASE("c11") c11();
    else CASE("types") return mutex_types(), 0;
    else CASE("robust") return robust(), 0;
    else CASE("timeouts") return timeouts(), 0;
    else CASE("old-condition") {
        spawn(add, NULL), spawn(add, NULL);
        pthread_mutex_lock(&mutex);
        while (count < 2) old_wait(&condition, &mutex);
    } else CASE("cancel") {
        pthread_t threads[] = {spawn(wait_for_ever, NULL), spawn(sleep_for_ever, NULL)};
        for (int i = 0; i < 2; i++) assert(!pthread_cancel(threads[i]) && join(threads[i]) == PTHREAD_CANCELED);
        run_both(add, add);
    } else CASE("main-exits") {
        static pthread_t self;
        self = pthread_self();
        spawn(outlive_main, &self);
        pthread_exit(NULL);
    } else CASE("spin") {
        spawn(add_late, NULL), spawn(add, NULL);
        while (count < 2) sched_yield();
    } else CASE("fork") {
        int status;
        if (fork() == 0) run_both(add, add), exit(count);
        assert(wait(&status) > 0);
        count = WEXITSTATUS(status);
    } else CASE("cores") {
        cpu_set_t before, after;
        long cores = sysconf(_SC_NPROCESSORS_ONLN);
        sched_getaffinity(0, sizeof before, &before);
        run_both(add, add);
        sched_getaffinity(0, sizeof after, &after);
        assert(CPU_EQUAL(&before, &after) && cores == sysconf(_SC_NPROCESSORS_ONLN));
    }
    return count != 2;
}
