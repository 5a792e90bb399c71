/* Every kind of mutex, in every state, under every pair of calls: the results must be glibc's own. */
#include "glibc.h"
#include "states.h"

#define FUNCTIONS(F) \
    F(mutex_init) F(mutex_destroy) F(mutex_lock) F(mutex_trylock) F(mutex_clocklock) F(mutex_unlock) F(cond_clockwait)
#define FIELD(name) __typeof__(pthread_##name) *name;
#define LOOK_UP(name) CHECK(table.name = find("pthread_" #name));

typedef struct { FUNCTIONS(FIELD) } functions;

static void *linked_function(const char *name)
{
    return dlsym(RTLD_DEFAULT, name);
}

static functions functions_of(void *(*find)(const char *))
{
    functions table;
    FUNCTIONS(LOOK_UP)
    return table;
}

static functions use;

enum { FREE, MINE, MINE_TWICE, ANOTHERS, EXITED_OWNERS, DESTROYED, MINE_BEFORE_FORK, STATES };
enum { TRY, PAST, NEGATIVE, INVALID, BAD_CLOCK, UNLOCK, WAIT, WAIT_INVALID, WAIT_BAD_CLOCK, DESTROY, CALLS };

static int call(int which, pthread_mutex_t *mutex)
{
    const struct timespec past = {0, 1}, negative = {-1, 0}, invalid = {1, -1};
    pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
    switch (which) {
    case TRY: return use.mutex_trylock(mutex);
    case PAST: return use.mutex_clocklock(mutex, CLOCK_REALTIME, &past);
    case NEGATIVE: return use.mutex_clocklock(mutex, CLOCK_MONOTONIC, &negative);
    case INVALID: return use.mutex_clocklock(mutex, CLOCK_MONOTONIC, &invalid);
    case BAD_CLOCK: return use.mutex_clocklock(mutex, CLOCK_BOOTTIME, &past);
    case UNLOCK: return use.mutex_unlock(mutex);
    case WAIT: return use.cond_clockwait(&cond, mutex, CLOCK_MONOTONIC, &past);
    case WAIT_INVALID: return use.cond_clockwait(&cond, mutex, CLOCK_MONOTONIC, &invalid);
    case WAIT_BAD_CLOCK: return use.cond_clockwait(&cond, mutex, CLOCK_BOOTTIME, &past);
    default: return use.mutex_destroy(mutex);
    }
}

static int lock(void *mutex)
{
    return use.mutex_lock(mutex);
}

#define PAIRS (CALLS * CALLS)

typedef struct {
    pthread_mutex_t mutex;
    int results[5];
} cell;

static void probe(cell *cells, int type)
{
    bool plain = type == PTHREAD_MUTEX_NORMAL || type == PTHREAD_MUTEX_ADAPTIVE_NP;
    for (int pair = 0; pair < PAIRS; pair++) {
        const int calls[] = {pair / CALLS, pair % CALLS, UNLOCK, TRY, DESTROY};
        pthread_mutex_t *mutex = &cells[pair].mutex;
        bool miscounted = false;
        for (int i = 0; i < COUNT(calls); i++) {
            /* Releasing a free plain mutex spoils the count of users by which glibc refuses a destroy. */
            miscounted |= plain && !mutex->__data.__lock && (calls[i] == UNLOCK || calls[i] == WAIT);
            if (calls[i] == DESTROY && miscounted)
                continue;
            errno = EDOM;
            cells[pair].results[i] = call(calls[i], mutex);
            CHECK_EQ(errno, EDOM);
        }
    }
}

static void fill(cell *cells, int type, int sharing, int state)
{
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    OK(pthread_mutexattr_setpshared(&attributes, sharing));
    actor *other = new_actor();
    for (cell *c = cells; c < cells + PAIRS; c++) {
        OK(use.mutex_init(&c->mutex, &attributes));
        if (state == ANOTHERS || state == EXITED_OWNERS)
            DOES(other, lock, &c->mutex);
        else if (state == DESTROYED)
            OK(call(DESTROY, &c->mutex));
        else if (state != FREE)
            OK(lock(&c->mutex));
        if (state == MINE_TWICE)
            CHECK_EQ(call(TRY, &c->mutex), type == PTHREAD_MUTEX_RECURSIVE ? 0 : EBUSY);
    }
    if (state != ANOTHERS)
        retire(other);
    if (state == MINE_BEFORE_FORK) {
        cell *report = mmap(NULL, PAIRS * sizeof(cell), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        CHECK(report != MAP_FAILED);
        IN_CHILD(fork(), probe(cells, type); memcpy(report, cells, PAIRS * sizeof(cell)));
        for (int pair = 0; pair < PAIRS; pair++)
            memcpy(cells[pair].results, report[pair].results, sizeof cells->results);
    } else {
        probe(cells, type);
    }
}

CASE(results_are_those_of_glibc, glibc preload loans=0 acquires>=2000)
{
    functions real = functions_of(glibc_function), linked = functions_of(linked_function);
    CHECK_EQ(real.mutex_lock != linked.mutex_lock, getenv("LD_PRELOAD") != NULL);
    int differences = 0;
    EACH_TYPE(type) for (int sharing = 0; sharing < 2; sharing++) for (int state = 0; state < STATES; state++) {
        cell *wanted = calloc(2 * PAIRS, sizeof(cell)), *got = wanted + PAIRS;
        use = real;
        fill(wanted, type, sharing, state);
        use = linked;
        fill(got, type, sharing, state);
        for (int pair = 0; pair < PAIRS; pair++) {
            for (int i = 0; i < COUNT(got->results); i++) {
                if (got[pair].results[i] == wanted[pair].results[i])
                    continue;
                differences++;
                fprintf(stderr, "type %d, sharing %d, state %d, calls %d and %d: step %d gives %d, not %d\n", type,
                        sharing, state, pair / CALLS, pair % CALLS, i, got[pair].results[i], wanted[pair].results[i]);
            }
        }
    }
    CHECK_EQ(differences, 0);
}
