/*
 * The stress test with signals, thread churn, timed acquires and condition waits, on pthread mutexes
 * and C API locks that share one forest. It runs for SOAK_SECONDS.
 */
#include <signal.h>

#include "stress.h"

enum {
    DEFAULT_SECONDS = 3,
    /* A slow machine runs on until it has seen this many shared acquires. */
    FEWEST_SHARED = 5000,
    LONGEST_LIFE_STEPS = 2000,
    STALL_SECONDS = 30,
    RAIN_US = 100,
    PARK_US = 700, /* Long enough to make a sleeper overdue. */
};

/* One worker's place, which thread after thread fills. */
static struct lane {
    worker worker;
    atomic_int tid;
    atomic_long steps;
    atomic_bool done;
} lanes[THREADS];

static pthread_cond_t pthread_condition = PTHREAD_COND_INITIALIZER;
static inherit_cond *api_condition;
static atomic_bool stopping;
static atomic_long threads, signals, timeouts, waits;

static int lock_mutex(void *mutex)
{
    return pthread_mutex_lock(mutex);
}

static int try_mutex(void *mutex)
{
    return pthread_mutex_trylock(mutex);
}

static int unlock_mutex(void *mutex)
{
    return pthread_mutex_unlock(mutex);
}

static int destroy_mutex(void *mutex)
{
    return pthread_mutex_destroy(mutex);
}

static const lock_calls mutex_calls = {lock_mutex, try_mutex, unlock_mutex, destroy_mutex};

static bool is_mutex(int slot)
{
    return slot < LOCKS / 2;
}

static void create_slots(void)
{
    for (int slot = 0; slot < LOCKS; slot++) {
        slots[slot].calls = is_mutex(slot) ? &mutex_calls : &usual_calls;
        if (is_mutex(slot))
            slots[slot].lock = new_mutex(is_recursive(slot) ? PTHREAD_MUTEX_RECURSIVE : PTHREAD_MUTEX_NORMAL);
        else
            slots[slot].lock = inherit_create(is_recursive(slot) ? INHERIT_RECURSIVE : slot % 2 * INHERIT_FIFO);
    }
    api_condition = inherit_cond_create();
}

/* Now, or in a millisecond. */
static struct timespec soon(worker *self)
{
    return in_ms(CLOCK_MONOTONIC, one_in(self, 8));
}

/* A timed acquire lends nothing, so the caller's locks stay marked. */
static void acquire_soon(worker *self, int slot)
{
    struct timespec deadline = soon(self);
    int status = is_mutex(slot) ? pthread_mutex_clocklock(slots[slot].lock, CLOCK_MONOTONIC, &deadline)
                                : inherit_timed_acquire(slots[slot].lock, CLOCK_MONOTONIC, &deadline);
    if (status == ETIMEDOUT) {
        timeouts++;
        return;
    }
    OK(status);
    note_acquire(self, slot);
}

static void wait_with(worker *self, int slot)
{
    void *lock = slots[slot].lock;
    set_running(self, false);
    slots[slot].holders--;
    if (one_in(self, 2)) {
        OK(is_mutex(slot) ? pthread_cond_wait(&pthread_condition, lock) : inherit_cond_wait(api_condition, lock));
    } else {
        struct timespec deadline = soon(self);
        int status = is_mutex(slot) ? pthread_cond_clockwait(&pthread_condition, lock, CLOCK_MONOTONIC, &deadline)
                                    : inherit_cond_timed_wait(api_condition, lock, CLOCK_MONOTONIC, &deadline);
        CHECK(status == 0 || status == ETIMEDOUT);
    }
    slots[slot].holders++;
    set_running(self, true);
    waits++;
}

static void wake_waiters(worker *self)
{
    bool all = one_in(self, 4);
    OK((all ? pthread_cond_broadcast : pthread_cond_signal)(&pthread_condition));
    OK((all ? inherit_cond_broadcast : inherit_cond_signal)(api_condition));
}

static void *live(void *argument)
{
    struct lane *lane = argument;
    worker *self = &lane->worker;
    lane->tid = gettid();
    for (int left = rand_r(&self->seed) % LONGEST_LIFE_STEPS; left > 0; left--, lane->steps++) {
        int slot = rand_r(&self->seed) % LOCKS;
        if (!self->depth[slot] && one_in(self, 64))
            acquire_soon(self, slot);
        else if (self->depth[slot] == 1 && one_in(self, 64))
            wait_with(self, slot);
        else if (one_in(self, 32))
            wake_waiters(self);
        else
            acquire_or_release(self, slot);
    }
    release_all(self);
    return NULL;
}

static void *churn(void *argument)
{
    struct lane *lane = argument;
    for (; !stopping; threads++)
        join(spawn(live, lane));
    lane->done = true;
    return NULL;
}

static void on_signal(int number)
{
    int saved = errno;
    (void)number;
    if (signals++ % 16 == 0)
        nanosleep(&(struct timespec){.tv_nsec = PARK_US * 1000}, NULL);
    errno = saved;
}

static bool all_done(void)
{
    for (int i = 0; i < THREADS; i++)
        if (!lanes[i].done)
            return false;
    return true;
}

/* Also ends the condition waits that no worker is left to signal. */
static void *rain(void *unused)
{
    worker self = new_worker(THREADS);
    while (!all_done()) {
        int tid = lanes[rand_r(&self.seed) % THREADS].tid;
        if (tid)
            CHECK(tgkill(getpid(), tid, one_in(&self, 2) ? SIGUSR1 : SIGUSR2) == 0 || errno == ESRCH);
        wake_waiters(&self);
        usleep(RAIN_US);
    }
    return unused;
}

/* Each lane must move, so one starved thread is enough to fail. */
static void watch(int seconds)
{
    long seen[THREADS] = {0};
    int stalled_seconds[THREADS] = {0};
    for (int elapsed = 1; !all_done(); elapsed++) {
        sleep(1);
        stopping = elapsed >= seconds && shared_acquires >= FEWEST_SHARED;
        for (int i = 0; i < THREADS; i++) {
            long steps = lanes[i].steps;
            stalled_seconds[i] = steps == seen[i] && !lanes[i].done ? stalled_seconds[i] + 1 : 0;
            seen[i] = steps;
            CHECK(stalled_seconds[i] < STALL_SECONDS);
        }
    }
}

/* It meets thousands of distinct cycles, and each must first stand for this time. */
CASE(signals_and_churn, mixed INHERIT_LEND_AFTER=1ms loans>=1000)
{
    const char *seconds = getenv("SOAK_SECONDS");
    pthread_t helpers[THREADS + 1];
    create_slots();
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL));
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL));
    for (int i = 0; i < THREADS; i++) {
        lanes[i].worker = new_worker(i);
        helpers[i] = spawn(churn, &lanes[i]);
    }
    helpers[THREADS] = spawn(rain, NULL);
    watch(seconds ? atoi(seconds) : DEFAULT_SECONDS);
    for (int i = 0; i < COUNT(helpers); i++)
        join(helpers[i]);
    destroy_slots();
    OK(pthread_cond_destroy(&pthread_condition));
    OK(inherit_cond_destroy(api_condition));
    printf("threads=%ld signals=%ld timeouts=%ld condition_waits=%ld\n", threads, signals, timeouts, waits);
    CHECK(threads > THREADS && signals > 0 && timeouts > 0 && waits > 0);
}
