/* Calls before the library's constructor, after its exit handler, and as a thread exits. */
#include <limits.h>

#include "workload.h"

static pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static void (*last_call)(void);
static bool ran_early;

static void use_everything(void)
{
    hold_many();
    work_in_turns(NULL);
    /* A robust mutex stays glibc's, so its functions have to be found. */
    pthread_mutexattr_t attributes;
    pthread_mutex_t robust;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST));
    OK(pthread_mutex_init(&robust, &attributes));
    OK(pass_through(&robust));
    OK(pthread_mutex_destroy(&robust));
}

static void at_the_very_end(int status, void *unused)
{
    (void)status, (void)unused;
    if (last_call) {
        last_call();
        _exit(0);
    }
}

/* Runs before any library's constructor, so its exit handler runs after every destructor. */
static void at_the_very_start(int argc, char **argv)
{
    OK(on_exit(at_the_very_end, NULL));
    if (argc == 2 && strcmp(argv[1], "before_constructors") == 0) {
        OK(pthread_mutex_lock(&checked));
        use_everything();
        ran_early = true;
    } else if (argc == 2 && strcmp(argv[1], "deadlock_before_constructors") == 0) {
        deadlock_once();
        ran_early = true;
    }
}
__attribute__((used, section(".preinit_array"))) static void (*const early)(int, char **) = at_the_very_start;

CASE(before_constructors, glibc preload acquires>=1000 loans=0)
{
    CHECK(ran_early);
    CHECK_EQ(pthread_mutex_lock(&checked), EDEADLK);
    OK(pthread_mutex_unlock(&checked));
}

CASE(deadlock_before_constructors, glibc_hangs preload loans=1)
{
    CHECK(ran_early);
}

/* The process fails unless `call` runs, and returns. */
static void exit_through(void (*call)(void))
{
    last_call = call;
    exit(1);
}

static void unlock_and_use_everything(void)
{
    OK(pthread_mutex_unlock(&checked));
    use_everything();
}

CASE(after_destructors, glibc preload loans=0)
{
    OK(pthread_mutex_lock(&checked));
    exit_through(unlock_and_use_everything);
}

CASE(deadlock_after_destructors, glibc_hangs preload)
{
    exit_through(deadlock_once);
}

enum { ROUNDS = PTHREAD_DESTRUCTOR_ITERATIONS };

/* Round 0 is the thread's body. It locks in one round, and unlocks in the same or a later one. */
typedef struct {
    int lock_in, unlock_in, round;
} plan;

static pthread_key_t key;
static int sections;

static void run_round(void *argument)
{
    plan *self = argument;
    if (self->round == self->lock_in)
        OK(pthread_mutex_lock(&checked));
    if (self->round >= self->lock_in)
        hold_many();
    if (self->round == self->unlock_in) {
        sections++;
        CHECK_EQ(pthread_mutex_lock(&checked), EDEADLK);
        OK(pthread_mutex_unlock(&checked));
    }
    self->round++;
    OK(pthread_setspecific(key, self));
}

static void *follow_plan(void *argument)
{
    run_round(argument);
    return NULL;
}

CASE(every_round_of_thread_destructors, glibc preload acquires>=1000 loans=0)
{
    enum { REPEATS = 40 };
    int expected = 0;
    OK(pthread_key_create(&key, run_round));
    for (int lock_in = 0; lock_in <= ROUNDS; lock_in++) {
        for (int unlock_in = lock_in; unlock_in <= ROUNDS; unlock_in++) {
            plan plans[REPEATS];
            pthread_t threads[REPEATS];
            for (int i = 0; i < REPEATS; i++) {
                plans[i] = (plan){lock_in, unlock_in, 0};
                threads[i] = spawn(follow_plan, &plans[i]);
            }
            for (int i = 0; i < REPEATS; i++) {
                join(threads[i]);
                CHECK_EQ(plans[i].round, ROUNDS + 1);
            }
            CHECK_EQ(sections, expected += REPEATS);
        }
    }
}
