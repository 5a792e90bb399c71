/* What must hold. The verifier prints the name of the one that fails. */

hidden byte exclusion, no_hang, real_cycle;
hidden byte a_thread, a_peer, a_lock, acts, moving, hung, any_loan;

#define WRITES(t) (holds[HOLD(t, a_lock, WRITE)] > 0)
#define USES(t) (WRITES(t) || holds[HOLD(t, a_lock, READ)] > 0)

/* A writer never runs beside another holder. */
inline check_exclusion() {
    EACH_LOCK(a_lock) {
        EACH_THREAD(a_thread) {
            if
            :: RUNS(a_thread) && WRITES(a_thread) ->
                EACH_THREAD(a_peer) {
                    exclusion = a_peer == a_thread || !USES(a_peer) || !RUNS(a_peer);
                    assert(exclusion)
                }
            :: else
            fi
        }
    }
}

/* Whether the next look of `a_thread` must change something, whichever cycle it finds. */
inline check_look() {
    judge(a_thread);
    find_nudgeable(a_thread);
    acts = may_borrow || (access[a_thread] == JOIN && nudgeable != 0);
    EACH_THREAD(a_peer) { acts = acts && (!HAS(nudgeable, a_peer) || alertness[a_peer] == ASLEEP) }
    moving = moving | acts << a_thread
}

/*
 * Each waiter leads to a thread that can move, or to a cycle of joins alone. Running threads may let go
 * of everything, so a hang that they hide shows in a later state.
 */
inline check_hang() {
    moving = 0;
    EACH_THREAD(a_thread) {
        a_peer = a_thread;
        EACH_THREAD(rounds) { a_peer = (a_peer != NONE && access[a_peer] == JOIN -> wants[a_peer] : NONE) }
        if
        :: RUNS(a_thread) || MAY_TAKE(a_thread) || MAY_RETURN(a_thread) || alertness[a_thread] == DUE ||
           a_peer != NONE || (access[a_thread] == UNPINNING && MAY_LEAVE(a_thread)) -> moving = moving | BIT(a_thread)
        :: else ->
            if
            :: alertness[a_thread] == WATCHING -> check_look()
            :: else
            fi
        fi
    }
    EACH_THREAD(a_thread) {
        no_hang = ((reaches[a_thread] | BIT(a_thread)) & moving) != 0;
        assert(no_hang)
    }
}

/*
 * Unless a loan is out already, the borrower would never get the lock without one: it is still waiting
 * when every thread that can finish has done so.
 */
inline check_real_cycle() {
    hung = BIT(n_threads) - 1;
    any_loan = 0;
    EACH_THREAD(rounds) {
        any_loan = any_loan | pinned_by[rounds];
        EACH_THREAD(a_thread) { hung = ((obstacles[a_thread] & hung) == 0 -> hung & ~BIT(a_thread) : hung) }
    }
    real_cycle = any_loan != 0 || HAS(hung, me);
    assert(real_cycle)
}
