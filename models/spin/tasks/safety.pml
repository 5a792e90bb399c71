/* What must hold. The verifier prints the name of the one that fails. */

hidden byte exclusion, no_false_loan, lenders_sleep, no_hang, no_stranded_waiter, no_unmarked_cycle;
hidden byte a_thread, a_task, a_lock, holders, anything_held;

/* These programs must never notice the library. A false loan is the price that the others may pay. */
#define IS_SAFE (!MOVES || (IN_ORDER && DELAYS))

inline check_step() {
    no_false_loan = !(IN_ORDER && DELAYS && lent_before);
    assert(no_false_loan);
    EACH_THREAD(a_thread) {
        lenders_sleep = !HAS(pinned, a_thread) || WAITS(a_thread);
        assert(lenders_sleep)
    }
    EACH_LOCK(a_lock) {
        holders = 0;
        for (a_task : 0 .. TASKS - 1) {
            holders = holders + (HAS(held[a_task], a_lock) && activity[a_task] != BLOCKED)
        }
        exclusion = !IS_SAFE || holders <= 1;
        assert(exclusion)
    }
}

/* Whoever still waits will wait for ever. */
inline check_rest() {
    collect_loans();
    anything_held = false;
    for (a_task : 0 .. TASKS - 1) { anything_held = anything_held || held[a_task] != 0 }
    EACH_THREAD(a_thread) {
        walk(a_thread);
        no_unmarked_cycle = !on_cycle || doubted != 0;
        assert(no_unmarked_cycle);
        no_stranded_waiter = !WAITS(a_thread) || anything_held;
        assert(no_stranded_waiter);
        no_hang = !WAITS(a_thread) || !IS_SAFE;
        assert(no_hang)
    }
}
