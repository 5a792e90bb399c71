/*
 * Tasks that hold plain mutexes while they move between threads, so that a thread unlocks what it does
 * not own. Run it with models/check, which defines THREADS, LOCKS and one PROGRAM_*.
 *
 *   PROGRAM_ORDERED    tasks move, and take locks in one order
 *   PROGRAM_INSTANT    the same, with a delay of 0
 *   PROGRAM_UNORDERED  tasks move, and take locks in any order
 *   PROGRAM_BOUND      each task stays on its thread, and takes locks in any order
 */

#include "state.pml"
#include "rules.pml"
#include "safety.pml"

c_decl {
\#include "../run.h"
}

#define MAY_RUN (activity[task] == RUNNING && !WAITS(me) && (MOVES || task == me))
#define MAY_ACQUIRE (IN_ORDER -> held[task] >> it == 0 : !HAS(held[task], it))

inline settle() {
    survey();
    check_step();
    skip
}

/* What the thread `me` can do to the lock `it` for a task. These processes have no state of their own. */
active [THREADS * TASKS * LOCKS] proctype operation() {
#define me (_pid % THREADS)
#define task (_pid / THREADS % TASKS)
#define it (_pid / THREADS / TASKS)
end:
    do
    :: d_step { MAY_RUN && MAY_ACQUIRE -> acquire(me, task, it); settle() }
    :: d_step { MAY_RUN && HAS(held[task], it) -> held[task] = held[task] - BIT(it); unlock(me, it); settle() }
    :: d_step { wants[me] == it && serves[me] == task && owner[it] == NONE -> owner[it] = me; end_wait(me); settle() }
    :: d_step { wants[me] == it && serves[me] == task && HAS(may_borrow, me) -> borrow(me); settle() }
    :: d_step { MAY_RUN && held[task] == 0 -> activity[task] = FINISHED; settle() }
    :: d_step { MAY_RUN && held[task] == 0 && !MOVES -> activity[task] = EXITED; settle() }
    od
}

/*
 * Tasks may be slow, so the delay can end at any moment. The promise's one exception is left out:
 * in an ordered program, a task that can break a cycle of unmarked locks does so in time.
 */
#define DELAY_MAY_END (DELAYS && !(IN_ORDER && has_unmarked_cycle))

active proctype clock() {
end:
    do
    :: d_step { DELAY_MAY_END && (waiting & ~stood) != 0 -> stood = stood | waiting; settle() }
    :: atomic { timeout && !at_rest -> d_step { at_rest = true; check_rest(); skip } }
    od
}
