/*
 * Fibers on a smaller pool of threads take two mutexes in one order, and move between threads while they
 * hold them. That cannot deadlock, although the threads that made the calls often seem to form a cycle.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>
#include <unistd.h>

enum { THREADS = 4, FIBERS = 12, STACK_BYTES = 1 << 18, WATCHDOG_SECONDS = 20 };
/* Each round has new mutexes, which no other thread has unlocked yet. */
enum { ROUNDS = 20, TURNS_PER_ROUND = 12, TURNS = ROUNDS * TURNS_PER_ROUND };

typedef struct fiber {
    ucontext_t context, *scheduler;
    bool between_turns;
    struct fiber *next;
    char stack[STACK_BYTES];
} fiber;

typedef struct {
    fiber *first, *last;
} queue;

typedef struct {
    pthread_mutex_t raw;
    atomic_int holders;
    pid_t locked_on;
} mutex;

static fiber fibers[FIBERS];
static mutex outer[ROUNDS], inner[ROUNDS];
static atomic_int turns_begun, moves;

/* Only THREADS fibers are in a turn at once, so a holder always finds a thread that is not blocked. */
static pthread_mutex_t queues = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static queue ready, resting;
static int turns_ended;

static void require(bool condition, const char *otherwise)
{
    if (!condition) {
        fprintf(stderr, "%s\n", otherwise);
        exit(1);
    }
}

static void push(queue *self, fiber *last)
{
    last->next = NULL;
    *(self->first ? &self->last->next : &self->first) = last;
    self->last = last;
}

static fiber *pop(queue *self)
{
    fiber *first = self->first;
    self->first = first->next;
    return first;
}

static void lock(mutex *self)
{
    require(pthread_mutex_lock(&self->raw) == 0, "a lock failed");
    require(++self->holders == 1, "two fibers hold one mutex");
    self->locked_on = gettid();
}

static void unlock(mutex *self)
{
    moves += self->locked_on != gettid();
    self->holders--;
    require(pthread_mutex_unlock(&self->raw) == 0, "an unlock failed");
}

static void yield(fiber *self, bool between_turns)
{
    self->between_turns = between_turns;
    require(swapcontext(&self->context, self->scheduler) == 0, "a switch failed");
}

static void work(int index)
{
    fiber *self = &fibers[index];
    for (;;) {
        int round = turns_begun++ / TURNS_PER_ROUND;
        lock(&outer[round]);
        yield(self, false);
        lock(&inner[round]);
        unlock(&outer[round]);
        yield(self, false);
        usleep(50);
        unlock(&inner[round]);
        yield(self, true);
    }
}

static void requeue(fiber *yielded)
{
    push(yielded->between_turns ? &resting : &ready, yielded);
    if (yielded->between_turns && ++turns_ended + THREADS <= TURNS)
        push(&ready, pop(&resting));
    pthread_cond_broadcast(&changed);
}

static void *schedule(void *unused)
{
    ucontext_t scheduler;
    pthread_mutex_lock(&queues);
    while (turns_ended < TURNS) {
        if (!ready.first) {
            pthread_cond_wait(&changed, &queues);
            continue;
        }
        fiber *next = pop(&ready);
        pthread_mutex_unlock(&queues);
        next->scheduler = &scheduler;
        require(swapcontext(&scheduler, &next->context) == 0, "a switch failed");
        pthread_mutex_lock(&queues);
        requeue(next);
        /* Gives another thread the chance to resume it. */
        pthread_mutex_unlock(&queues);
        usleep(1);
        pthread_mutex_lock(&queues);
    }
    pthread_mutex_unlock(&queues);
    return unused;
}

static void create_fiber(int index)
{
    fiber *self = &fibers[index];
    require(getcontext(&self->context) == 0, "no context");
    self->context.uc_stack = (stack_t){.ss_sp = self->stack, .ss_size = STACK_BYTES};
    makecontext(&self->context, (void (*)(void))work, 1, index);
    push(index < THREADS ? &ready : &resting, self);
}

int main(void)
{
    alarm(WATCHDOG_SECONDS);
    for (int round = 0; round < ROUNDS; round++) {
        pthread_mutex_init(&outer[round].raw, NULL);
        pthread_mutex_init(&inner[round].raw, NULL);
    }
    for (int i = 0; i < FIBERS; i++)
        create_fiber(i);
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        require(pthread_create(&threads[i], NULL, schedule, NULL) == 0, "no thread");
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    require(moves > 0, "no fiber moved while it held a mutex");
    return 0;
}
