/* The rules of inherit-core/src/{forest,raw}. Each operation is one atomic step of the thread `me`. */

/* Scratch values, which mean nothing between steps. */
hidden byte root, last_lock, hops, has_loan, conveys, heir, freed, peer, each, recalled;

/* A try or timed acquire adds no edge. */
#define HAS_EDGE(t) WAITS_FOR_EVER(t)

/* An overdue sleeper joins the queue. Time is not modelled: any sleeper may be overdue. */
#define MAY_QUEUE(t) (WAITS(t) && place[t] == 0 && owner[wants[t]] != NONE)
#define MAY_TAKE(t) (WAITS(t) && place[t] == 0 && owner[wants[t]] == NONE)

/* Forest::chain. Stops at `goal`, at the root, or in a cycle, which leaves hops > n_threads. */
inline walk(from, goal) {
    last_lock = from;
    root = owner[from];
    hops = 0;
    do
    :: root != NONE && root != goal && HAS_EDGE(root) && hops <= n_threads ->
        last_lock = wants[root];
        root = owner[last_lock];
        hops++
    :: else -> break
    od
}

inline stop_waiting(t) {
    EACH_THREAD(peer) {
        if
        :: place[t] > 0 && wants[peer] == wants[t] && place[peer] > place[t] -> place[peer]--
        :: else
        fi
    }
    wants[t] = NONE;
    timed[t] = 0;
    place[t] = 0
}

/* The acquire succeeds. A retake restores the count that the thread had. */
inline hold(t, l) {
    if
    :: returned[PAIR(t, l)] > 0 -> holds[PAIR(t, l)] = returned[PAIR(t, l)]; REACHED(RETAKE)
    :: else -> holds[PAIR(t, l)] = 1
    fi;
    returned[PAIR(t, l)] = 0
}

inline become_owner(t, l) {
    owner[l] = t;
    hold(t, l);
    stop_waiting(t)
}

inline join_queue() {
    place[me] = 1;
    EACH_THREAD(peer) {
        if
        :: peer != me && wants[peer] == wants[me] && place[peer] > 0 -> place[me]++
        :: else
        fi
    }
}

/* Forest::pass_on. With nobody in the queue the lock is free, and a newcomer may overtake sleepers. */
inline pass_on(l) {
    flagged[l] = 0;
    heir = NONE;
    EACH_THREAD(peer) {
        if
        :: wants[peer] == l && place[peer] == 1 -> heir = peer
        :: else
        fi
    }
    if
    :: heir != NONE -> become_owner(heir, l); REACHED(HAND_OFF)
    :: else -> owner[l] = NONE
    fi
}

/* Forest::release. */
inline release_or_flag(l) {
    conveys = false;
    EACH_LOCK(each) { conveys = conveys || conveyor[PAIR(me, each)] == l }
    if
    :: conveys -> flagged[l] = 1; REACHED(FLAGGED_RELEASE)
    :: else -> pass_on(l)
    fi
}

/* Forest::return_loan. */
inline return_loan(l) {
    freed = conveyor[PAIR(me, l)];
    conveyor[PAIR(me, l)] = NONE;
    if
    :: flagged[freed] -> release_or_flag(freed)
    :: else
    fi
}

/* RawLock::acquire_slowly and Wait::run, for a lock that the caller does not hold. */
inline acquire(l, patience) {
    has_loan = false;
    EACH_LOCK(each) { has_loan = has_loan || BORROWS(me, each) }
    walk(l, me);
    if
    :: owner[l] == NONE -> become_owner(me, l)
    :: owner[l] == me && flagged[l] -> flagged[l] = 0; hold(me, l)
    :: owner[l] != me && root == me && (patience == FOR_EVER || has_loan) ->
        conveyor[PAIR(me, l)] = last_lock;
        hold(me, l);
        REACHED(LOAN)
    :: else ->
        wants[me] = (patience == TRY -> NONE : l);
        timed[me] = (patience == TIMED)
    fi
}

/* RawLock::release_slowly. Any held lock may be released, so the stack's order is no part of the state. */
inline release(l) {
    holds[PAIR(me, l)]--;
    if
    :: holds[PAIR(me, l)] == 0 && BORROWS(me, l) -> return_loan(l)
    :: holds[PAIR(me, l)] == 0 && !BORROWS(me, l) -> release_or_flag(l)
    :: else
    fi
}

/*
 * RawCondition::wait, up to the sleep, which may end at any time. Without `with_retake` the thread
 * forgets what it gave up. That only adds runs, since it is free to acquire the same locks again.
 */
inline wait_on_condition(mutex) {
    release(mutex);
    returned[PAIR(me, mutex)] = with_retake;
    EACH_LOCK(recalled) {
        if
        :: BORROWS(me, recalled) ->
            returned[PAIR(me, recalled)] = with_retake * holds[PAIR(me, recalled)];
            holds[PAIR(me, recalled)] = 0;
            return_loan(recalled);
            REACHED(RECALL)
        :: else
        fi
    }
}
