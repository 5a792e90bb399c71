/* Shares locks between the copies of the library in the modules FIRST and SECOND. Each of those
 * variables is the path of a plugin, or unset for this program. */
#include <dlfcn.h>

#include "actor.h"
#include "calls.h"

extern const calls module_calls __attribute__((weak));

static void *open_plugin(const char *path)
{
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL | (getenv("DEEPBIND") ? RTLD_DEEPBIND : 0));
    if (!plugin)
        fprintf(stderr, "%s\n", dlerror());
    CHECK(plugin);
    return plugin;
}

static const calls *calls_of(const char *variable)
{
    const char *path = getenv(variable);
    const calls *found = path ? dlsym(open_plugin(path), "module_calls") : &module_calls;
    CHECK(found);
    return found;
}

/* The first thread to lock in each of two separate runtimes would get the same token. */
static void check_exclusion(const calls *a, const calls *b)
{
    actor *other = new_actor();
    inherit_lock *lock = a->create(INHERIT_RECURSIVE);
    DOES(other, a->take, lock);
    CHECK_EQ(b->try_take(lock), EBUSY);
    DOES(other, a->give, lock);
    OK(a->take(lock));
    FAILS(other, b->try_take, lock, EBUSY);
    FAILS(other, b->give, lock, EPERM);
    OK(b->take(lock) || b->give(lock));
    BLOCKS(other, b->take, lock);
    OK(b->give(lock));
    RESUMES(other);
    retire(other);
    OK(b->destroy(lock));
}

static void count_call(const inherit_loan *loan, void *count)
{
    (void)loan;
    ++*(int *)count;
}

static void check_cycle(const calls *a, const calls *b)
{
    static inherit_lock lent;
    static inherit_rwlock conveyor;
    actor *lender = new_actor(), *borrower = new_actor();
    inherit_counters before, after;
    int callbacks = 0;
    OK(a->counters(&before, sizeof before) || a->set_callback(count_call, &callbacks));
    DOES(lender, a->take, &lent);
    DOES(borrower, b->write, &conveyor);
    BLOCKS(lender, a->write, &conveyor);
    DOES(borrower, b->take, &lent);
    DOES(borrower, a->give, &lent);
    DOES(borrower, a->leave, &conveyor);
    RESUMES(lender);
    retire(lender);
    OK(b->counters(&after, sizeof after) || b->set_callback(NULL, NULL));
    CHECK(callbacks == 1 && after.loans == before.loans + 1);
}

static void check_condition_and_handle(const calls *a, const calls *b)
{
    static mailbox box;
    actor *waiter = new_actor();
    DOES(waiter, a->take, &box.lock);
    BLOCKS(waiter, b->await, &box);
    OK(a->signal(&box));
    RESUMES(waiter);
    retire(waiter);
    OK(b->alert(a->handle()));
}

static void check_pair(const calls *a, const calls *b)
{
    CHECK(a->copy != b->copy);
    for (int turn = 0; turn < 2; turn++) {
        check_exclusion(turn ? b : a, turn ? a : b);
        check_cycle(turn ? b : a, turn ? a : b);
        check_condition_and_handle(turn ? b : a, turn ? a : b);
    }
}

CASE(share, )
{
    const calls *first = calls_of("FIRST");
    check_pair(first, calls_of("SECOND"));
}

/* The first copy serves the others, and has a lock held when its plugin is closed. */
CASE(close_the_first, )
{
    static inherit_lock held;
    void *plugin = open_plugin(getenv("CLOSED"));
    const calls *closed = dlsym(plugin, "module_calls"), *first = calls_of("FIRST");
    actor *holder = new_actor();
    DOES(holder, closed->take, &held);
    OK(dlclose(plugin));
    const calls *second = calls_of("SECOND");
    CHECK_EQ(second->try_take(&held), EBUSY);
    DOES(holder, first->give, &held);
    check_pair(first, second);
}

enum { INCREMENTS = 2000 };

static pthread_barrier_t start;
static inherit_lock counter_lock;
static int counter;

static void *load_and_count(void *variable)
{
    pthread_barrier_wait(&start);
    const calls *own = calls_of(variable);
    for (int i = 0; i < INCREMENTS; i++) {
        OK(own->take(&counter_lock));
        counter++;
        OK(own->give(&counter_lock));
    }
    return (void *)own;
}

CASE(race, )
{
    OK(pthread_barrier_init(&start, NULL, 2));
    pthread_t first = spawn(load_and_count, "FIRST"), second = spawn(load_and_count, "SECOND");
    check_pair(join(first), join(second));
    CHECK_EQ(counter, 2 * INCREMENTS);
}
