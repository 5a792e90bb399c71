/* inherit-core/src/numa/tree.rs, with one step for each atomic operation, and the same names. */

#define RECYCLED 0
#define FIRST 1
#define ACQUIRE_PARENT 253
#define ABANDONED 254
#define WAITING 255
#define IMPATIENT 255

#define NOTHING 0
#define LEVEL 1
#define WHOLE_LOCK 2

#define AT at[domain]
#define BEHIND behind[domain]

byte status[NODES], next[NODES], tail[DOMAINS];
bool paused;

/* Other threads may run here, before an atomic operation. All that lies between two of these is one step. */
#define SWITCH paused = true; !paused

/* A recycled node's link is rubbish. Keeping one value for it saves states, and following it is an error. */
inline recycle_node(node) {
    SWITCH;
    status[node] = RECYCLED;
    next[node] = NODES;
    node = 0
}

/* Each wait either lasts for as long as it must, or gives up at any moment. So a timeout hides no hang. */
inline await(condition) {
    paused = true;
    if
    :: !paused && (condition)
    :: !paused && !(condition) -> paused = true; !paused && (condition)
    :: !paused && !(condition)
    fi
}

inline enqueue() {
    SWITCH; next[OWN] = 0;
    SWITCH; other = tail[domain]; tail[domain] = OWN;
    if
    :: other != 0 ->
        SWITCH; queued = next[other] != IMPATIENT; next[other] = OWN;
        if
        :: queued -> other = 0
        :: else -> recycle_node(other)
        fi
    :: else
    fi
}

inline await_recycling() {
    await(status[OWN] == RECYCLED);
    if
    :: status[OWN] == RECYCLED -> SWITCH; status[OWN] = WAITING; enqueue()
    :: status[OWN] == WAITING -> status[OWN] = ACQUIRE_PARENT; reached = NOTHING
    :: else -> reached = NOTHING
    fi
}

inline await_grant() {
    await(status[OWN] != WAITING);
    if
    :: status[OWN] == WAITING -> status[OWN] = ABANDONED; reached = NOTHING
    :: status[OWN] == ACQUIRE_PARENT
    :: else -> reached = WHOLE_LOCK; take(FROM_HERE_UP); REACHED(WHOLE_GRANT)
    fi
}

inline acquire_level() {
    reached = LEVEL;
    SWITCH; other = status[OWN]; status[OWN] = WAITING;
    if
    :: other == ABANDONED -> other = 0; queued = true; REACHED(RE_ENTRY)
    :: other == FIRST -> other = 0; REACHED(INHERITANCE)
    :: other == RECYCLED -> enqueue()
    :: else -> other = 0; REACHED(RECYCLING_WAIT); await_recycling()
    fi;
    if
    :: queued -> queued = false; await_grant()
    :: else
    fi;
    if
    :: reached == LEVEL -> take(THIS_LEVEL); SWITCH; status[OWN] = FIRST
    :: else
    fi
}

inline acquire() {
    domain = LEAF;
    do
    ::  if
#ifdef SHAPE_INNER
        :: domain == 0 -> take(THIS_LEVEL); reached = LEVEL
        :: domain == 0 -> reached = NOTHING
#endif
        :: else -> acquire_level()
        fi;
        if
        :: reached == LEVEL && domain > 0 -> domain--
        :: else -> break
        fi
    od
}

/* Sets `done` if a waiter has got the grant. */
inline offer(value) {
    do
    ::  SWITCH; other = next[AT];
        if
        :: other == 0 -> break
        :: else
        fi;
        SWITCH; done = status[other] != ABANDONED; status[other] = value;
        if
        :: done -> give_up(); other = 0; REACHED(HAND_OFF); break
        :: else -> REACHED(STEP_OVER)
        fi;
        SWITCH; next[AT] = BEHIND; BEHIND = AT; AT = other; other = 0
    od
}

/* Clears AT if that node is left for a slow successor to recycle. */
inline leave() {
    do
    ::  offer(ACQUIRE_PARENT);
        if
        :: done -> break
        :: else
        fi;
        SWITCH;
        if
        :: tail[domain] == AT -> tail[domain] = 0; give_up(); break
        :: else
        fi;
        if
        :: AT == OWN -> SWITCH; status[OWN] = ACQUIRE_PARENT
        :: else
        fi;
        SWITCH;
        if
        :: next[AT] == 0 -> next[AT] = IMPATIENT; AT = 0; give_up(); REACHED(IMPATIENCE); break
        :: else
        fi
    od
}

inline recycle() {
    done = false;
    if
    :: AT != 0 -> recycle_node(AT)
    :: else
    fi;
    do
    :: BEHIND != 0 -> SWITCH; other = BEHIND; BEHIND = next[other]; recycle_node(other)
    :: else -> break
    od
}

/* Gives up the levels from the leaf to `top`. The first loop is the recursion's way in, and the second its way out. */
inline pass_on(whole_lock) {
    domain = LEAF;
    do
    ::  AT = OWN;
        if
        :: domain == top -> break
        :: else
        fi;
        SWITCH; grant = (whole_lock -> (status[OWN] < THRESHOLD -> status[OWN] + 1 : 0) : ACQUIRE_PARENT);
        if
        :: grant != 0 -> offer(grant); grant = 0
        :: else
        fi;
        if
        :: done -> break
        :: else -> domain--
        fi
    od;
    do
    ::  if
        :: done
#ifdef SHAPE_INNER
        :: domain == 0 -> give_up(); AT = 0
#endif
        :: else -> leave()
        fi;
        recycle();
        if
        :: domain == LEAF -> break
        :: else -> domain++
        fi
    od
}
