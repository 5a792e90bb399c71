/* Threads that do anything at all with inheritance locks. Run it with models/check. */

#include "state.pml"

#define FOR_EVER 0
#define TIMED 1
#define TRY 2
#define REACHED(event) c_code { events[event]++; }

/* The thread that moves, whether it has returned locks, and the lock that it acts on. 0 between steps. */
byte me, retaking, it;

#include "rules.pml"
#include "safety.pml"
#include "lending.pml"
#include "starvation.pml"

c_decl {
\#include "run.h"
}
c_code {
\#include "symmetry.h"
}

#define HOLDS holds[PAIR(me, it)]
#define RUNS (!WAITS(me) && !retaking)
#define WANTS_IT (wants[me] == it)

inline operate() {
    if
    :: d_step { RUNS && HOLDS == 0 -> acquire(it, FOR_EVER); skip }
    :: d_step { RUNS && HOLDS == 0 -> acquire(it, (with_timed -> TIMED : TRY)); skip }
    :: d_step { RUNS && HOLDS > 0 && HOLDS < max_holds -> HOLDS++ }
    :: d_step { RUNS && HOLDS > 0 -> release(it); skip }
    :: d_step { RUNS && HOLDS == 1 -> wait_on_condition(it); check_sleeper(); skip }
    :: d_step { RUNS && HOLDS > 0 && with_lending -> set_all_aside(); check_lending_sleeper(); skip }
    /* Retakes come in any order, of which the code's is one. */
    :: d_step { !WAITS(me) && returned[PAIR(me, it)] > 0 -> take_back(it); skip }
    :: d_step { WANTS_IT && MAY_TAKE(me) -> become_owner(me, it); skip }
    :: d_step { WANTS_IT && MAY_QUEUE(me) -> join_queue(); skip }
    /* A timeout. A failed try is a timed acquire that this step follows at once. */
    :: d_step { WANTS_IT && timed[me] -> stop_waiting(me); skip }
    :: d_step { WANTS_IT && with_starvation && !timed[me] && !(fate[me] & STARVED) -> fate[me] = STARVED | DUE }
    :: d_step { retaking && with_lending && with_starvation && !(fate[me] & STARVED) -> fate[me] = STARVED | DUE }
    :: else -> me = 0; retaking = 0; it = 0; goto next
    fi
}

/* One process moves all threads, so that they can be renumbered. */
active proctype scheduler() {
    c_code {
        n_threads = parameter("THREADS", MAX_SIDE);
        n_locks = parameter("LOCKS", MAX_PAIRS / n_threads < MAX_SIDE ? MAX_PAIRS / n_threads : MAX_SIDE);
        max_holds = has_feature('r') ? 2 : 1;
        with_timed = has_feature('t');
        with_retake = has_feature('c');
        with_lending = has_feature('l');
        with_starvation = has_feature('s');
        with_symmetry = !has_feature('n');
    };
next:
end:
    do
    :: atomic {
        !round_over && !wrong_guess ->
        select(me : 0 .. n_threads - 1); skip;
        d_step { EACH_LOCK(each) { retaking = retaking || returned[PAIR(me, each)] > 0 }; skip };
        select(it : 0 .. n_locks - 1); skip;
        operate();
        d_step {
            check_exclusion();
            check_deadlock();
            check_loans();
            if
            :: with_starvation -> count_round()
            :: else
            fi;
            me = 0;
            retaking = 0;
            it = 0;
            c_code { renumber(); }
        }
    }
    :: round_over ->
accept_starvation:
        round_over = false
    od
}
