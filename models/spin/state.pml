/* The state of the model. symmetry.h must renumber every field that is added here. */

#define MAX_SIDE 8
#define MAX_PAIRS 24
#define NONE 255

/* The parameters. They are read at start-up, so that one verifier serves the whole table. */
hidden byte n_threads, n_locks, max_holds, with_timed, with_retake, with_lending, with_starvation;

/* For each lock. */
byte owner[MAX_SIDE] = NONE;
byte flagged[MAX_SIDE];             /* the release flag */

/* For each thread. */
byte wants[MAX_SIDE] = NONE;
byte timed[MAX_SIDE];               /* its wait has a deadline */
byte place[MAX_SIDE];               /* in the queue, from 1; 0 for a sleeper on the lock word */
byte fate[MAX_SIDE];                /* STARVED and DUE: see starvation.pml */

/* For each thread and lock. */
byte holds[MAX_PAIRS];              /* releases that the program owes */
byte returned[MAX_PAIRS];           /* holds given up for a condition wait, to be taken again */
byte conveyor[MAX_PAIRS] = NONE;    /* set if the thread has borrowed the lock */

#define PAIR(t, l) ((t) * n_locks + (l))
#define EACH_THREAD(t) for (t : 0 .. n_threads - 1)
#define EACH_LOCK(l) for (l : 0 .. n_locks - 1)

#define WAITS(t) (wants[t] != NONE)
#define WAITS_FOR_EVER(t) (WAITS(t) && !timed[t])
#define BORROWS(t, l) (conveyor[PAIR(t, l)] != NONE)
