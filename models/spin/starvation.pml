/*
 * Starvation under weak fairness, in a form that survives renumbering, which SPIN's own -f does not.
 *
 * The search guesses the waiters that never get their locks, and marks them STARVED. Then it counts
 * rounds. A round is over when each starved thread has moved or been unable to (weak fairness), and
 * each other thread has been seen holding nothing (the premise of the promise). A run with endless
 * rounds, which is an acceptance cycle, is a starvation.
 *
 * A lending wait counts as one wait until it has all its locks again, however many acquires succeed.
 */

#define STARVED 1
#define DUE 2

bit round_over;
bit wrong_guess;

hidden byte any_starved, any_due, excused, owed;

inline count_round() {
    any_starved = false;
    any_due = false;
    EACH_THREAD(a_thread) {
        if
        :: fate[a_thread] & STARVED ->
            any_starved = true;
            owed = false;
            EACH_LOCK(a_lock) { owed = owed || (with_lending && returned[PAIR(a_thread, a_lock)] > 0) }
            wrong_guess = wrong_guess || !(WAITS(a_thread) || owed);
            excused = a_thread == me || (WAITS(a_thread) && !(MAY_TAKE(a_thread) || MAY_QUEUE(a_thread)))
        :: else ->
            excused = !WAITS(a_thread);
            EACH_LOCK(a_lock) { excused = excused && holds[PAIR(a_thread, a_lock)] == 0 }
        fi;
        fate[a_thread] = (excused -> fate[a_thread] & STARVED : fate[a_thread]);
        any_due = any_due || (fate[a_thread] & DUE)
    }
    round_over = any_starved && !any_due && !wrong_guess;
    EACH_THREAD(a_thread) { fate[a_thread] = fate[a_thread] | (round_over -> DUE : 0) }
}
