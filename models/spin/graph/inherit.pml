/* Threads that do anything at all with mutexes, rwlocks and joins. Run it with models/check. */

#include "state.pml"

#define REACHED(event) c_code { events[event]++; }

/* The thread that moves, what it acts on, and the path that it is following. 0 between steps. */
byte me, it, lender, at, hop, trail;

#include "rules.pml"
#include "safety.pml"

c_decl {
\#include "../run.h"
}
c_code {
\#include "symmetry.h"
}

#define READS holds[HOLD(me, it, READ)]
#define IS_WRITER (holds[HOLD(me, it, WRITE)] > 0)

inline run_on() {
    if
    :: select(it : 0 .. n_locks - 1);
        if
        :: d_step { !IS_WRITER -> acquire(it, WRITE); skip }
        :: d_step { !IS_WRITER && !IS_MUTEX(it) && READS < max_reads -> acquire(it, READ); skip }
        :: d_step { IS_WRITER -> release(HOLD(me, it, WRITE)); skip }
        :: d_step { READS > 0 -> release(HOLD(me, it, READ)); skip }
        fi
    :: with_joins ->
        select(it : 1 .. n_threads - 1); skip;
        d_step { join((me + it) % n_threads); skip }
    fi
}

/* A join may end at any time, as if it were cancelled, but `check_hang` does not count on that. */
inline operate() {
    if
    :: RUNS(me) -> run_on()
    :: d_step { MAY_TAKE(me) -> take(); skip }
    :: d_step { MAY_LEAVE(me) -> leave() }
    :: d_step { MAY_WITHDRAW(me) -> alertness[me] = WITHDRAWN }
    :: d_step { MAY_RETURN(me) -> alertness[me] = DUE }
    :: LOOKS(me) -> look()
    :: else
    fi
}

active proctype scheduler() {
    c_code {
        n_threads = parameter("THREADS", sizeof now.access);
        n_locks = letters("LOCKS", kind, sizeof kind);
        max_reads = has_feature('r') ? 2 : 1;
        with_joins = has_feature('j');
        with_symmetry = !has_feature('n');
    };
    do
    :: atomic {
        select(me : 0 .. n_threads - 1); skip;
        operate();
        skip;
        d_step {
            c_code { renumber(); };
            survey();
            check_exclusion();
            check_hang();
            me = 0; it = 0; lender = 0; at = 0; hop = 0; trail = 0
        }
    }
    od;
    /* A choice that led nowhere. The search backs up from here. */
dead_end:
end:
    false
}
