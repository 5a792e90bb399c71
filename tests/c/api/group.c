/* inherit_acquire_all() and inherit_release_all(). */
#include "locks.h"
#include "refused.h"

static inherit_lock first, last, recursive = INHERIT_RECURSIVE_LOCK_INITIALIZER;
static inherit_rwlock source, target;

static const inherit_request mixed[] = {
    {.lock = &first}, {.read = &source}, {.write = &target}, {.lock = &recursive}, {.lock = &last},
};

static int take_mixed(void *unused)
{
    (void)unused;
    return inherit_acquire_all(mixed, COUNT(mixed));
}

static int give_mixed(void *unused)
{
    (void)unused;
    return inherit_release_all(mixed, COUNT(mixed));
}

static int reads(void *lock)
{
    return inherit_rwlock_acquire_read(lock);
}

static int was_lent(void *lock)
{
    int lent;
    OK(lock == &source || lock == &target ? inherit_rwlock_was_lent(lock, &lent) : inherit_was_lent(lock, &lent));
    return lent;
}

/* Destroying these changes nothing, and fails if they are held. */
static void check_all_free(void)
{
    OK(destroy(&first) || destroy(&last) || destroy(&recursive));
    OK(inherit_rwlock_destroy(&source) || inherit_rwlock_destroy(&target));
}

CASE(each_lock_is_held_in_the_way_named, shared static mixed)
{
    actor *holder = new_actor();
    DOES(holder, take_mixed, NULL);
    CHECK(is_held(&first) && is_held(&recursive) && is_held(&last));
    REFUSED(inherit_rwlock_try_acquire_read(&target), EBUSY);
    REFUSED(inherit_rwlock_try_acquire_write(&source), EBUSY);
    OK(inherit_rwlock_try_acquire_read(&source));
    OK(inherit_rwlock_release(&source));
    DOES(holder, give_mixed, NULL);
    check_all_free();
    OK(inherit_acquire_all(NULL, 0) || inherit_release_all(NULL, 0));
}

/* Borrows every other lock of the group while `holder` waits for the last. */
static void borrow_from(actor *holder)
{
    const inherit_request borrowed[] = {{.write = &target}, {.write = &source}, {.lock = &recursive}, {.lock = &first}};
    OK(take(&last));
    BLOCKS(holder, take_mixed, NULL);
    OK(inherit_acquire_all(borrowed, COUNT(borrowed)));
    OK(inherit_release_all(borrowed, COUNT(borrowed)));
    OK(give(&last));
    RESUMES(holder);
}

CASE(loans_on_the_way_are_forgotten, shared static mixed loans=4)
{
    actor *holder = new_actor();
    borrow_from(holder);
    void *const locks[] = {&first, &source, &target, &recursive, &last};
    for (int i = 0; i < COUNT(locks); i++)
        CHECK_EQ(result_of(begin(holder, was_lent, locks[i])), false);
    DOES(holder, give_mixed, NULL);
    check_all_free();
}

CASE(an_earlier_hold_still_learns_of_a_loan, shared)
{
    actor *holder = new_actor();
    DOES(holder, take, &recursive);
    DOES(holder, reads, &source);
    borrow_from(holder);
    CHECK_EQ(result_of(begin(holder, was_lent, &recursive)), true);
    CHECK_EQ(result_of(begin(holder, was_lent, &source)), true);
    CHECK_EQ(result_of(begin(holder, was_lent, &first)), false);
}

CASE(a_failed_acquire_keeps_nothing, shared)
{
    OK(take(&last));
    REFUSED(take_mixed(NULL), EDEADLK);
    OK(give(&last));
    check_all_free();
}

CASE(a_failed_release_gives_up_nothing, shared)
{
    const inherit_request wrong_way[] = {{.write = &source}, {.lock = &last}};
    const inherit_request twice[] = {{.lock = &last}, {.lock = &last}};
    OK(take_mixed(NULL));
    REFUSED(inherit_release_all(wrong_way, COUNT(wrong_way)), EPERM);
    REFUSED(inherit_release_all(twice, COUNT(twice)), EINVAL);
    OK(give(&first));
    REFUSED(give_mixed(NULL), EPERM);
    OK(inherit_release_all(mixed + 1, COUNT(mixed) - 1));
    check_all_free();
}

CASE(malformed_groups, shared)
{
    const inherit_request empty[] = {{.lock = &first}, {.lock = NULL}};
    const inherit_request ambiguous[] = {{.lock = &first}, {.read = &source, .write = &target}};
    const inherit_request nested[] = {{.lock = &recursive}, {.lock = &recursive}};
    const inherit_request upgrade[] = {{.read = &source}, {.write = &source}};
    REFUSED(inherit_acquire_all(NULL, 1), EINVAL);
    REFUSED(inherit_release_all(NULL, 1), EINVAL);
    REFUSED(inherit_acquire_all(mixed, (size_t)-1), EINVAL);
    REFUSED(inherit_acquire_all(empty, 2), EINVAL);
    REFUSED(inherit_release_all(empty, 2), EINVAL);
    REFUSED(inherit_acquire_all(ambiguous, 2), EINVAL);
    REFUSED(inherit_acquire_all(nested, 2), EDEADLK);
    REFUSED(inherit_acquire_all(upgrade, 2), EDEADLK);
    check_all_free();
}

CASE(a_large_group, shared)
{
    enum { MANY = 1000 };
    static inherit_lock locks[MANY];
    static inherit_request requests[MANY + 1];
    for (int i = 0; i < MANY; i++) {
        OK(inherit_init(&locks[i], INHERIT_RECURSIVE));
        requests[i].lock = &locks[i * 7 % MANY];
    }
    requests[MANY] = requests[MANY / 2];
    REFUSED(inherit_acquire_all(requests, MANY + 1), EDEADLK);
    OK(inherit_acquire_all(requests, MANY));
    for (int i = 0; i < MANY; i++)
        REFUSED(destroy(&locks[i]), EBUSY);
    OK(inherit_release_all(requests, MANY));
    for (int i = 0; i < MANY; i++)
        OK(destroy(&locks[i]));
}
