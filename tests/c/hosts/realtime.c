/* SCHED_FIFO threads on one core, where a thread that spins for a lower one never stops. */
#include <dlfcn.h>
#include <sched.h>
#include <stdint.h>

#include "workload.h"

enum { MAIN_PRIORITY = 9, LIMIT_SECONDS = 30 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, inner = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;

/* Ends a case that this machine cannot run. The harness shows it as ignored, with the reason. */
static void skip(const char *reason)
{
    dprintf(STDOUT_FILENO, "%s", reason);
    _exit(77);
}

static int set_by_pthreads(void *priority)
{
    return pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){*(int *)priority});
}

static int set_by_kernel(void *priority)
{
    return sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){*(int *)priority});
}

/* Older headers do not declare the function or its argument. */
static int set_by_attributes(void *priority)
{
    int (*set)(pid_t, void *, unsigned) = dlsym(RTLD_DEFAULT, "sched_setattr");
    if (!set)
        skip("sched_setattr needs glibc 2.41");
    struct {
        uint32_t size, policy;
        uint64_t flags;
        uint32_t nice, priority;
        uint64_t times[3];
    } attributes = {.size = sizeof attributes, .policy = SCHED_FIFO, .priority = *(int *)priority};
    CHECK(set(0, NULL, 0) == -1 && errno == EINVAL);
    return set(0, &attributes, 0);
}

static void enter_real_time(void)
{
    cpu_set_t core;
    CPU_ZERO(&core);
    CPU_SET(sched_getcpu(), &core);
    OK(sched_setaffinity(0, sizeof core, &core));
    alarm(LIMIT_SECONDS);
    int error = set_by_pthreads(&(int){MAIN_PRIORITY});
    if (error == EPERM)
        skip("SCHED_FIFO needs CAP_SYS_NICE or `ulimit -r 9`");
    OK(error);
}

static actor *actor_at(int priority, int (*set)(void *))
{
    actor *self = new_actor();
    DOES(self, set, &priority);
    return self;
}

static int priorities[] = {2, 5, 1, 4, 3};
static atomic_int served;
static int tickets;

static int be_served(void *priority)
{
    OK(pthread_mutex_lock(&mutex));
    while (tickets == 0)
        OK(pthread_cond_wait(&condition, &mutex));
    tickets--;
    CHECK_EQ(*(int *)priority, COUNT(priorities) - served++);
    return pthread_mutex_unlock(&mutex);
}

static void queue_up(int (*set)(void *))
{
    enter_real_time();
    for (int i = 0; i < COUNT(priorities); i++)
        BLOCKS(actor_at(priorities[i], set), be_served, &priorities[i]);
}

static void serve_by_unlock(int (*set)(void *))
{
    tickets = COUNT(priorities);
    OK(pthread_mutex_lock(&mutex));
    queue_up(set);
    OK(pthread_mutex_unlock(&mutex));
    WAIT_UNTIL(served == COUNT(priorities));
}

static void serve_by_signals(int (*set)(void *))
{
    queue_up(set);
    for (int i = 1; i <= COUNT(priorities); i++) {
        OK(pthread_mutex_lock(&mutex));
        tickets++;
        OK(pthread_cond_signal(&condition));
        OK(pthread_mutex_unlock(&mutex));
        WAIT_UNTIL(served == i);
    }
}

CASE(unlock_wakes_by_priority, glibc preload loans=0)
{
    serve_by_unlock(set_by_pthreads);
}

CASE(unlock_wakes_by_priority_set_in_the_kernel, glibc preload loans=0)
{
    serve_by_unlock(set_by_kernel);
}

CASE(signal_wakes_by_priority, glibc preload loans=0)
{
    serve_by_signals(set_by_pthreads);
}

CASE(signal_wakes_by_priority_set_in_the_kernel, glibc preload loans=0)
{
    serve_by_signals(set_by_kernel);
}

CASE(signal_wakes_by_priority_set_by_attributes, glibc preload loans=0)
{
    serve_by_signals(set_by_attributes);
}

static int give_up_priority(void *unused)
{
    (void)unused;
    return sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){0});
}

/* glibc still has the old priority on record. */
CASE(signal_passes_a_thread_that_gave_up_its_priority, glibc preload loans=0)
{
    enter_real_time();
    actor *demoted = actor_at(MAIN_PRIORITY - 1, set_by_pthreads);
    DOES(demoted, give_up_priority, NULL);
    BLOCKS(demoted, be_served, &(int){0});
    serve_by_signals(set_by_pthreads);
}

CASE(broadcast_wakes_by_priority, glibc preload loans=0)
{
    queue_up(set_by_pthreads);
    OK(pthread_mutex_lock(&mutex));
    tickets = COUNT(priorities);
    OK(pthread_cond_broadcast(&condition));
    OK(pthread_mutex_unlock(&mutex));
    WAIT_UNTIL(served == COUNT(priorities));
}

static atomic_bool done;
static atomic_long entries;
static long counted;

static void count_nested(void)
{
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_lock(&inner));
    counted++;
    OK(pthread_cond_signal(&condition));
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_unlock(&inner));
    entries++;
}

static int count_until_done(void *unused)
{
    (void)unused;
    while (!done)
        count_nested();
    return 0;
}

/* Each timer interrupts the lower threads wherever they are. */
static int preempt(void *unused)
{
    (void)unused;
    for (int round = 0; round < 2000; round++) {
        usleep(30);
        count_nested();
    }
    return 0;
}

CASE(higher_threads_preempt_an_owner, glibc preload sleeps>=1 loans=0)
{
    enter_real_time();
    actor *low = actor_at(1, set_by_pthreads), *middle = actor_at(2, set_by_pthreads);
    begin(low, count_until_done, NULL);
    begin(middle, preempt, NULL);
    preempt(NULL);
    RESUMES(middle);
    done = true;
    RESUMES(low);
    CHECK_EQ(counted, entries);
}

CASE(equal_threads_take_turns, glibc preload loans=0)
{
    enter_real_time();
    work_in_turns(NULL);
}

CASE(deadlock, glibc_hangs preload loans=1)
{
    enter_real_time();
    deadlock_once();
}
