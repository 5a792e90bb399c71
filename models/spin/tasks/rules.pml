/* The rules of inherit-core/src/forest/{proof,non_owner}.rs, for the preload library's plain mutexes. */

/* Scratch values, which mean nothing between steps. */
hidden byte each, at, members, path, doubted, on_cycle, pinned, kept, all_stuck;

#define HOLDER(l) (loans[l] > 0 -> borrower[NEWEST(l)] : owner[l])

/* A relock adds no edge. */
#define HAS_EDGE(t) (WAITS(t) && owner[wants[t]] != NONE && owner[wants[t]] != t && HOLDER(wants[t]) != t)

/*
 * Follows the edges from a thread, and collects the threads and the locks that they want. A mark casts
 * no doubt on the edge of a pinned thread, which stays asleep whoever unlocks.
 */
inline walk(from) {
    members = 0;
    path = 0;
    doubted = 0;
    at = from;
    do
    :: !HAS(members, at) && HAS_EDGE(at) ->
        members = members | BIT(at);
        path = path | BIT(wants[at]);
        doubted = (HAS(pinned, at) -> doubted : doubted | (marked & BIT(wants[at])));
        at = owner[wants[at]]
    :: else -> break
    od;
    on_cycle = members != 0 && at == from
}

inline collect_loans() {
    pinned = 0;
    kept = 0;
    for (each : 0 .. LOCKS * THREADS - 1) {
        pinned = pinned | pins[each];
        kept = kept | keeps[each]
    }
}

/* View::judge. Call sites are not modelled: after one loan, any cycle may have the same ones. */
#define HAS_STOOD ((members & ~stood) == 0)
#define IS_PROVEN (all_stuck || lent_before || HAS_STOOD)
#define OWNERS_ARE_KNOWN (doubted == 0)

/* View::no_thread_can_run. */
#define IS_STUCK(t) (WAITS(t) && owner[wants[t]] != NONE)
#define HAS_EXITED(t) (activity[t] == EXITED)

/* Forest::look. Any member of a cycle may be the one that borrows, unless a loan pins it. */
inline survey() {
    collect_loans();
    all_stuck = true;
    waiting = 0;
    EACH_THREAD(each) {
        all_stuck = all_stuck && (IS_STUCK(each) || HAS_EXITED(each));
        waiting = (WAITS(each) -> waiting | BIT(each) : waiting)
    }
    may_borrow = 0;
    has_unmarked_cycle = false;
    EACH_THREAD(each) {
        walk(each);
        has_unmarked_cycle = has_unmarked_cycle || (on_cycle && doubted == 0);
        if
        :: on_cycle && !HAS(pinned, each) && OWNERS_ARE_KNOWN && (!DELAYS || IS_PROVEN) ->
            may_borrow = may_borrow | BIT(each)
        :: on_cycle && !OWNERS_ARE_KNOWN && (!DELAYS || HAS_STOOD) -> REACHED(SUSPECTED_CYCLE)
        :: on_cycle && OWNERS_ARE_KNOWN && DELAYS && !IS_PROVEN -> REACHED(STALL)
        :: else
        fi
    }
}

inline end_wait(t) {
    held[serves[t]] = held[serves[t]] | BIT(wants[t]);
    activity[serves[t]] = RUNNING;
    wants[t] = NONE;
    serves[t] = NONE;
    stood = stood & ~BIT(t)
}

inline acquire(t, for_task, l) {
    wants[t] = l;
    serves[t] = for_task;
    activity[for_task] = BLOCKED;
    if
    :: owner[l] == NONE || (owner[l] == t && HAS(flagged, l)) ->
        owner[l] = t;
        flagged = flagged & ~BIT(l);
        end_wait(t)
    :: else
    fi
}

/* View::commit. */
inline borrow(t) {
    collect_loans();
    walk(t);
    loans[wants[t]]++;
    borrower[NEWEST(wants[t])] = t;
    pins[NEWEST(wants[t])] = members - BIT(t);
    keeps[NEWEST(wants[t])] = path - BIT(wants[t]);
    lent_before = true;
    end_wait(t);
    REACHED(LOAN)
}

/* Forest::end_loan. */
inline return_newest_loan(l) {
    borrower[NEWEST(l)] = 0;
    pins[NEWEST(l)] = 0;
    keeps[NEWEST(l)] = 0;
    loans[l]--;
    collect_loans();
    EACH_LOCK(each) {
        if
        :: HAS(flagged & ~kept, each) && loans[each] == 0 -> flagged = flagged - BIT(each); owner[each] = NONE
        :: else
        fi
    }
}

/* RawLock::release_in_general, and release_for_borrower. */
inline unlock(t, l) {
    if
    :: HOLDER(l) != t -> marked = marked | BIT(l); REACHED(FOREIGN_UNLOCK)
    :: else
    fi;
    collect_loans();
    if
    :: loans[l] > 0 && HOLDER(l) == t -> return_newest_loan(l)
    :: loans[l] > 0 && HOLDER(l) != t -> return_newest_loan(l); REACHED(FOREIGN_RETURN)
    :: loans[l] == 0 && HAS(kept, l) -> flagged = flagged | BIT(l); REACHED(FLAGGED_RELEASE)
    :: else -> owner[l] = NONE
    fi
}
