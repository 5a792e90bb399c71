/* Random acquires, upgrades, releases and joins, over every sort of lock that is in the forest. */
#include "rwlocks.h"

enum { THREADS = 6, SLOTS = 7, DEEPEST = 3, WRITER = 1 << 16 };

typedef enum { PLAIN_MUTEX, FOREIGN_MUTEX, RWLOCK } sort;

static struct {
    sort sort;
    void *lock;
    /* Holders that are not blocked: one for each reader, and WRITER for any other. */
    atomic_int running;
    atomic_long expected;
    volatile long updates; /* Only the lock guards this. */
} slots[SLOTS];

static int slot_count, steps;
static bool with_joins;
static pthread_barrier_t start;

typedef struct {
    unsigned seed;
    int reads[SLOTS];
    bool writes[SLOTS];
} worker;

static unsigned below(worker *self, unsigned bound)
{
    return (rand_r(&self->seed) >> 8) % bound;
}

static void mark(worker *self, int slot, bool running)
{
    int weight = self->writes[slot] ? WRITER : self->reads[slot] > 0;
    if (weight == 0)
        return;
    int before = atomic_fetch_add(&slots[slot].running, running ? weight : -weight);
    int others = running ? before : before - weight;
    CHECK(weight == WRITER ? others == 0 : others < WRITER);
}

static void mark_all(worker *self, bool running)
{
    for (int slot = 0; slot < slot_count; slot++)
        mark(self, slot, running);
}

static void acquire(worker *self, int slot, bool exclusive)
{
    bool is_mutex = slots[slot].sort != RWLOCK;
    if (below(self, 8) == 0) {
        /* A try lends nothing, so the caller's locks stay marked. */
        int status = (is_mutex ? try_take : exclusive ? tries_write : tries_read)(slots[slot].lock);
        if (status == EBUSY)
            return;
        OK(status);
    } else {
        mark_all(self, false);
        OK((is_mutex ? take : exclusive ? writes : reads)(slots[slot].lock));
        mark_all(self, true);
    }
    mark(self, slot, false);
    self->writes[slot] = exclusive;
    self->reads[slot] += !exclusive;
    mark(self, slot, true);
    if (exclusive) {
        slots[slot].updates++;
        slots[slot].expected++;
    }
}

static void release(worker *self, int slot)
{
    mark(self, slot, false);
    if (self->writes[slot])
        self->writes[slot] = false;
    else
        self->reads[slot]--;
    mark(self, slot, true);
    OK((slots[slot].sort == RWLOCK ? leaves : give)(slots[slot].lock));
}

static void step(worker *self)
{
    int slot = below(self, slot_count), reads = self->reads[slot];
    if (self->writes[slot] || (reads > 0 && (reads == DEEPEST || below(self, 4) > 0)))
        release(self, slot);
    else
        acquire(self, slot, slots[slot].sort != RWLOCK || below(self, 3) == 0);
    if (below(self, 64) == 0)
        sched_yield();
}

static void release_all(worker *self)
{
    for (int slot = 0; slot < slot_count; slot++)
        while (self->writes[slot] || self->reads[slot])
            release(self, slot);
}

static void *help(void *seed)
{
    worker self = {.seed = (size_t)seed};
    for (int i = 0; i < 4; i++)
        step(&self);
    release_all(&self);
    return NULL;
}

static void *work(void *seed)
{
    worker self = {.seed = (size_t)seed};
    pthread_barrier_wait(&start);
    for (int i = 0; i < steps; i++) {
        step(&self);
        if (with_joins && below(&self, 32) == 0) {
            pthread_t helper = spawn(help, (void *)(size_t)rand_r(&self.seed));
            step(&self);
            mark_all(&self, false);
            join(helper);
            mark_all(&self, true);
        }
    }
    release_all(&self);
    return NULL;
}

static void add(sort sort, void *lock)
{
    slots[slot_count].sort = sort;
    slots[slot_count++].lock = lock;
}

/* STRESS_SEED picks other sequences. */
static void run(int steps_each)
{
    const char *seed = getenv("STRESS_SEED");
    pthread_t threads[THREADS];
    steps = steps_each;
    add(PLAIN_MUTEX, new_lock());
    add(PLAIN_MUTEX, new_lock());
    OK(pthread_barrier_init(&start, NULL, THREADS));
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = spawn(work, (void *)((seed ? atoi(seed) : 1) * THREADS + i));
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
    for (int slot = 0; slot < slot_count; slot++) {
        CHECK_EQ(slots[slot].updates, slots[slot].expected);
        if (slots[slot].sort == RWLOCK)
            check_free(slots[slot].lock);
        else
            CHECK(!is_held(slots[slot].lock));
    }
}

static void add_rwlocks(void)
{
    FOR_EACH_PREFERENCE(preference)
        add(RWLOCK, new_rwlock(preference));
}

static void add_foreign_mutexes(void)
{
    add(FOREIGN_MUTEX, new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL));
    add(FOREIGN_MUTEX, new_foreign(INHERITS, PTHREAD_MUTEX_ERRORCHECK));
}

CASE(rwlocks, preload glibc_hangs loans>=1000)
{
    add_rwlocks();
    run(20000);
}

CASE(foreign_mutexes, preload loans>=100)
{
    add_foreign_mutexes();
    add(FOREIGN_MUTEX, new_foreign(ROBUST | INHERITS, PTHREAD_MUTEX_RECURSIVE));
    run(5000);
}

CASE(joins, preload glibc_hangs loans>=100)
{
    with_joins = true;
    run(5000);
}

CASE(everything, preload glibc_hangs loans>=1000)
{
    with_joins = true;
    add_rwlocks();
    add_foreign_mutexes();
    run(5000);
}
