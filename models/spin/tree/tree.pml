/* Threads that use an HMCS-T tree. Run it with models/check, which defines a shape and ROUNDS.
 *
 * The domains form a chain: 0 is the root, and the parent of d is d - 1. A thread that starts above the
 * leaf stands for a whole sibling domain. A hang shows as an invalid end state. */

#if defined(SHAPE_ROOT) /* Figure 5 of "Correctness of Hierarchical MCS Locks with Timeout". */
#define THREADS 3
#define LEAF 0
#elif defined(SHAPE_INNER) /* Its figure 6. */
#define THREADS 4
#define LEAF (_pid < 2 -> 2 : 1)
#else
#define THREADS 4
#define LEAF (_pid < 2 -> 2 : 3 - _pid)
#endif

#define DOMAINS 3
#define THRESHOLD 2

/* Node 0 is the null link, node d belongs to domain d, and the seats follow. */
#define NODES (DOMAINS + THREADS)
#define OWN (domain == LEAF -> DOMAINS + _pid : domain + 1)

c_decl {
    enum { HAND_OFF, WHOLE_GRANT, STEP_OVER, IMPATIENCE, RE_ENTRY, RECYCLING_WAIT, INHERITANCE, EVENTS };
    static unsigned long events[EVENTS];

    __attribute__((destructor)) static void print_events(void) {
        static const char *const names[EVENTS] = {
            "hand-offs", "whole grants", "steps over", "impatient releases",
            "re-entries", "waits for recycling", "inherited levels",
        };
        for (int event = 0; event < EVENTS; event++) printf("%lu %s\n", events[event], names[event]);
    }
}
#define REACHED(event) c_code { events[event]++; }

/* For the checks only: a bit for each level that some thread holds, as `mine` is for one thread. */
byte held, finished;
#define THIS_LEVEL (1 << domain)
#define FROM_HERE_UP ((2 << domain) - 1)

inline take(levels) {
    exclusion = (held & levels) == 0;
    assert(exclusion);
    exclusion = false;
    held = held | levels;
    mine = mine | levels
}

inline give_up() {
    held = held & ~(mine & FROM_HERE_UP);
    mine = mine & ~FROM_HERE_UP
}

#include "rules.pml"

inline check_recycled() {
    for (other : 0 .. NODES - 1) {
        recycled = status[other] == RECYCLED && (other >= DOMAINS || tail[other] == 0);
        assert(recycled)
    }
}

inline play() {
    /* The thread's digit of ROUNDS. */
    int digits = ROUNDS;
    for (other : _pid + 2 .. THREADS) { digits = digits / 10 }
    rounds = digits % 10;
    other = 0;
    do
    :: rounds > 0 ->
        rounds--;
        acquire();
        if
        :: reached != NOTHING -> reached = NOTHING; SWITCH; pass_on(true)
        :: reached == NOTHING && domain < LEAF -> top = domain + 1; pass_on(false)
        :: else
        fi;
        assert(mine == 0);
        top = 0
    :: else -> break
    od;
    domain = 0;
    finished++;
    if
    :: finished == THREADS -> check_recycled()
    :: else
    fi
}

active [THREADS] proctype thread() {
    byte rounds, mine, domain, reached, other, top, grant, at[DOMAINS], behind[DOMAINS];
    bool done, queued, exclusion, recycled;
    atomic { !paused; play() }
}

/* Ends each SWITCH. */
active proctype scheduler() {
end:
    do
    :: d_step { paused; paused = false }
    od
}
