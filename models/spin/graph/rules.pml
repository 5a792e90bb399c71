/* The rules of inherit-core/src/{forest,raw} for a wait-for graph. `me` is the thread that moves. */

/* Scratch values, which mean nothing between steps. */
hidden byte one, other, each, kept, alert, may_borrow, behind, nudgeable, rounds;

#define QUEUES_BEHIND(t, writer) (access[t] == READ && kind[wants[t]] == PREFERS_WRITERS && \
    access[writer] == WRITE && wants[writer] == wants[t] && alertness[writer] != WITHDRAWN)

/* View::link. */
inline find_obstacles(t) {
    EACH_THREAD(other) {
        if
        :: other != t && (owner[wants[t]] == other || holds[HOLD(other, wants[t], WRITE)] > 0 ||
                          (access[t] == WRITE && holds[HOLD(other, wants[t], READ)] > 0)) ->
            rivals[t] = rivals[t] | BIT(other)
        :: else
        fi;
        if
        :: QUEUES_BEHIND(t, other) -> obstacles[t] = obstacles[t] | BIT(other)
        :: else
        fi
    }
    obstacles[t] = obstacles[t] | rivals[t];
    /* An upgrade waits for its own read. */
    if
    :: access[t] == WRITE && holds[HOLD(t, wants[t], READ)] > 0 -> obstacles[t] = obstacles[t] | BIT(t)
    :: else
    fi
}

inline survey() {
    EACH_THREAD(one) { pinned_by[one] = 0; rivals[one] = 0; obstacles[one] = 0 }
    EACH_THREAD(one) {
        kept = 0;
        EACH_HOLD_OF(one, each) { kept = kept | pins[each] }
        EACH_THREAD(other) { pinned_by[other] = pinned_by[other] | HAS(kept, other) << one }
        if
        :: WANTS_LOCK(one) -> find_obstacles(one)
        :: access[one] == JOIN -> obstacles[one] = BIT(wants[one])
        :: else
        fi
    }
    EACH_THREAD(one) { reaches[one] = (RUNS(one) -> 0 : BLOCKERS(one)) }
    EACH_THREAD(other) {
        EACH_THREAD(one) { reaches[one] = reaches[one] | HAS(reaches[one], other) * reaches[other] }
    }
}

inline publish(what, target) {
    access[me] = what;
    wants[me] = target;
    alertness[me] = DUE
}

inline leave() {
    access[me] = NONE;
    wants[me] = 0;
    alertness[me] = ASLEEP
}

/* A mutex goes to a pinned waiter too, which then stays in its wait. An rwlock does not. */
#define MAY_TAKE(t) (WANTS_LOCK(t) && obstacles[t] == 0 && (IS_MUTEX(wants[t]) || pinned_by[t] == 0))
#define MAY_LEAVE(t) (access[t] >= JOIN && !RUNS(t) && pinned_by[t] == 0)

/* rwlock::Wait::drop_edge. A pinned waiter may wake at any time. */
#define MAY_WITHDRAW(t) (WANTS_LOCK(t) && !IS_MUTEX(wants[t]) && pinned_by[t] != 0 && alertness[t] != WITHDRAWN)
#define MAY_RETURN(t) (alertness[t] == WITHDRAWN && pinned_by[t] == 0)

inline take() {
    holds[HOLD(me, wants[me], access[me])]++;
    if
    :: IS_MUTEX(wants[me]) -> owner[wants[me]] = me
    :: else
    fi;
    if
    :: pinned_by[me] != 0 -> access[me] = UNPINNING; wants[me] = 0
    :: else -> leave()
    fi
}

inline acquire(l, mode) {
    if
    :: owner[l] == me -> flagged[l] = 0; holds[HOLD(me, l, mode)] = 1
    :: pins[HOLD(me, l, mode)] != 0 -> holds[HOLD(me, l, mode)]++
    :: else -> publish(mode, l)
    fi
}

/* Carries out each flagged release that no loan depends on. */
inline settle() {
    kept = 0;
    for (each : 0 .. n_threads * n_locks * 2 - 1) { kept = kept | keeps[each] }
    EACH_LOCK(each) {
        if
        :: flagged[each] && !HAS(kept, each) -> flagged[each] = 0; owner[each] = NONE
        :: else
        fi
    }
}

inline drop(h) {
    holds[h] = 0;
    pins[h] = 0;
    keeps[h] = 0;
    loose[h] = 0
}

inline release(h) {
    if
    :: holds[h] > 1 -> holds[h]--
    :: else ->
        flagged[LOCK_OF(h)] = flagged[LOCK_OF(h)] || owner[LOCK_OF(h)] == me;
        drop(h);
        settle();
        if
        :: flagged[LOCK_OF(h)] && owner[LOCK_OF(h)] == me -> REACHED(FLAGGED_RELEASE)
        :: else
        fi
    fi
}

/* wait_for_thread. The joiner forgets the loans that it returns, but is free to acquire them again. */
inline join(thread) {
    EACH_HOLD_OF(me, each) {
        if
        :: pins[each] != 0 -> drop(each); REACHED(RECALL)
        :: else
        fi
    }
    settle();
    publish(JOIN, thread)
}

#define COULD_BORROW(t) (WANTS_LOCK(t) && pinned_by[t] == 0)

/* View::reach_all_holders. */
inline judge(t) {
    may_borrow = COULD_BORROW(t) && ON_CYCLE(t);
    EACH_THREAD(other) { may_borrow = may_borrow && (!HAS(rivals[t], other) || HAS(reaches[other], t)) }
}

/* Watch::note, after a look that does not borrow. `may_close_cycle` stops at a mutex whose owner runs. */
inline find_alertness(t) {
    alert = ON_CYCLE(t);
    if
    :: WANTS_LOCK(t) && kind[wants[t]] == MUTEX -> alert = alert && owner[wants[t]] != NONE && !RUNS(owner[wants[t]])
    :: else
    fi;
    EACH_HOLD_OF(t, each) { alert = alert || loose[each] }
    alert = (alert -> WATCHING : ASLEEP)
}

/*
 * Whom `t` nudges, for each cycle that it may find. For a joiner that is the last thread that could
 * borrow (View::hand_on), and for a writer a reader that only has to overtake it (View::could_overtake).
 */
inline find_nudgeable(t) {
    behind = BIT(t);
    nudgeable = 0;
    EACH_THREAD(rounds) {
        EACH_THREAD(other) {
            if
            :: access[t] == JOIN && HAS(reaches[t], other) && !RUNS(other) && (BLOCKERS(other) & behind) != 0 ->
                if
                :: COULD_BORROW(other) -> nudgeable = nudgeable | BIT(other)
                :: else -> behind = behind | BIT(other)
                fi
            :: QUEUES_BEHIND(other, t) && HAS(reaches[t], other) && COULD_BORROW(other) && rivals[other] == 0 ->
                nudgeable = nudgeable | BIT(other)
            :: else
            fi
        }
    }
}

/* Adds the link from `at` to `hop` to the loan `it`. */
inline pin_link() {
    pins[it] = pins[it] | BIT(at);
    if
    :: WANTS_LOCK(at) && kind[wants[at]] == MUTEX && owner[wants[at]] == hop -> keeps[it] = keeps[it] | BIT(wants[at])
    :: else -> loose[it] = 1; REACHED(LOOSE_LINK)
    fi
}

/*
 * View::commit. Pins a path from each rival to `me`, and perhaps from a queued writer. The search tries
 * every choice of paths, of which the code's is one.
 */
inline borrow() {
    it = HOLD(me, wants[me], access[me]);
    EACH_THREAD(lender) {
        at = (HAS(obstacles[me], lender) && HAS(reaches[lender], me) && rivals[me] != 0 -> lender : me);
        if
        :: at != me && !HAS(rivals[me], lender) -> at = me
        :: true
        fi;
        trail = 0;
        do
        :: at == me || HAS(pins[it] & ~trail, at) -> break
        :: else ->
            select(hop : 0 .. n_threads - 1);
            if
            :: HAS(BLOCKERS(at), hop) && HAS(reaches[hop], me) && hop != at && !HAS(trail, hop) ->
                d_step { pin_link(); trail = trail | BIT(at); at = hop }
            :: else -> goto dead_end
            fi
        od
    }
    holds[it]++;
    leave();
    REACHED(LOAN)
}

/* Forest::look. */
inline look() {
    d_step { judge(me); find_alertness(me); find_nudgeable(me); alertness[me] = alert; it = may_borrow; trail = nudgeable };
    if
    :: it -> d_step { check_real_cycle(); skip }; borrow()
    :: trail != 0 ->
        select(hop : 0 .. n_threads - 1);
        if
        :: HAS(trail, hop) -> alertness[hop] = (alertness[hop] == ASLEEP -> DUE : alertness[hop]); REACHED(NUDGE)
        :: else -> goto dead_end
        fi
    :: !it && trail == 0 && ON_CYCLE(me) && COULD_BORROW(me) -> REACHED(STALL)
    :: else
    fi
}
