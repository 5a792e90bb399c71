/* Closes one cycle through the C API. One side asks with inherit_acquire_all(). */
#include <inherit.h>

#include "rendezvous.h"

static inherit_lock ledger_lock, journal_lock;

static __attribute__((noinline)) void post(void)
{
    CHECK(inherit_acquire(&ledger_lock) == 0); /* post holds */
    meet();
    CHECK(inherit_acquire(&journal_lock) == 0); /* post wants */
}

static __attribute__((noinline)) void audit(void)
{
    const inherit_request ledger = {.lock = &ledger_lock};
    CHECK(inherit_try_acquire(&journal_lock) == 0); /* audit holds */
    meet();
    CHECK(inherit_acquire_all(&ledger, 1) == 0); /* audit wants */
}

static void *work(void *is_auditor)
{
    (is_auditor ? audit : post)();
    CHECK(inherit_release(&ledger_lock) == 0 && inherit_release(&journal_lock) == 0);
    return NULL;
}

int main(void)
{
    run_pair(work, NULL, "auditor");
    return 0;
}
