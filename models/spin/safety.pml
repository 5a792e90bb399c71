/* What must hold after every step. The verifier prints the name of the one that fails. */

hidden byte exclusion, no_wait_cycle, no_stranded_waiter, loan_path_stands, sleeper_keeps_nothing_back;
hidden byte a_thread, a_lock, other_lock, holders, needed;

/* A timed waiter counts as running: it may go on at any moment. */
inline check_exclusion() {
    EACH_LOCK(a_lock) {
        holders = 0;
        EACH_THREAD(a_thread) {
            holders = holders + (holds[PAIR(a_thread, a_lock)] > 0 && !WAITS_FOR_EVER(a_thread))
        }
        exclusion = holders <= 1;
        assert(exclusion)
    }
}

/*
 * Every wait leads to a thread that can move, even if other threads are running. A lock is owned only
 * while its owner holds it or it conveys a loan, and a free lock has no queue.
 */
inline check_deadlock() {
    EACH_THREAD(a_thread) {
        if
        :: WAITS(a_thread) ->
            a_lock = wants[a_thread];
            walk(a_lock, NONE);
            no_wait_cycle = hops <= n_threads;
            assert(no_wait_cycle);
            if
            :: owner[a_lock] == NONE -> needed = place[a_thread] == 0
            :: else ->
                needed = holds[PAIR(owner[a_lock], a_lock)] > 0;
                EACH_LOCK(other_lock) {
                    needed = needed || (flagged[a_lock] && conveyor[PAIR(owner[a_lock], other_lock)] == a_lock)
                }
            fi;
            no_stranded_waiter = needed;
            assert(no_stranded_waiter)
        :: else
        fi
    }
}

/* Invariants I2 and I3: a lent lock leads to its borrower, by way of the conveyor. */
inline check_loans() {
    EACH_THREAD(a_thread) {
        EACH_LOCK(a_lock) {
            if
            :: BORROWS(a_thread, a_lock) ->
                walk(a_lock, a_thread);
                loan_path_stands = root == a_thread && last_lock == conveyor[PAIR(a_thread, a_lock)];
                assert(loan_path_stands)
            :: else
            fi
        }
    }
}

/* A thread asleep on a condition must not block its signaller with a lock that it has released. */
inline check_sleeper() {
    EACH_LOCK(a_lock) {
        sleeper_keeps_nothing_back = !BORROWS(me, a_lock) && (owner[a_lock] != me || !flagged[a_lock]);
        assert(sleeper_keeps_nothing_back)
    }
}
