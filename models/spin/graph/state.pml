/* The state of the model. A set is a bit mask. symmetry.h must renumber every field that is added here. */

#define MAX_THREADS 4
#define MAX_LOCKS 3
#define MAX_HOLDS 24
#define NONE 255

/* The kinds of lock, by their letters in a cell. */
#define MUTEX 'M'
#define GLIBC_MUTEX 'G'
#define PREFERS_READERS 'R'
#define PREFERS_WRITERS 'W'

/* What a thread waits for. A mutex is only ever written. */
#define READ 0
#define WRITE 1
#define JOIN 2
#define UNPINNING 3                 /* it has its mutex, and cannot leave yet */

/* Whether a waiter will look for a cycle. */
#define ASLEEP 0
#define DUE 1                       /* once: its edge is new, or it was nudged */
#define WATCHING 2                  /* again and again */
#define WITHDRAWN 3                 /* once it is unpinned; until then its rwlock does not count it */

hidden byte n_threads, n_locks, kind[MAX_LOCKS], max_reads, with_joins;

/* For each mutex. */
byte owner[MAX_LOCKS] = NONE;
byte flagged[MAX_LOCKS];            /* the release flag */

/* For each thread. */
byte access[MAX_THREADS] = NONE;
byte wants[MAX_THREADS];            /* a lock, or the joined thread */
byte alertness[MAX_THREADS];

/* For each thread, lock and mode. */
byte holds[MAX_HOLDS];              /* releases that the program owes */
byte pins[MAX_HOLDS];               /* the threads on the paths of a loan; empty for an ordinary hold */
byte keeps[MAX_HOLDS];              /* the mutexes on those paths, whose release is deferred */
byte loose[MAX_HOLDS];              /* whether the paths have any other link */

/* For each thread. `survey` derives these from the rest, so they add no states. */
byte pinned_by[MAX_THREADS];
byte rivals[MAX_THREADS];           /* the other holders that conflict with its request */
byte obstacles[MAX_THREADS];        /* all that its request waits for, which may include itself */
byte reaches[MAX_THREADS];          /* where its paths lead, by obstacles and pins */

#define BIT(i) (1 << (i))
#define HAS(set, i) (((set) >> (i)) & 1)
#define HOLD(t, l, mode) (((t) * n_locks + (l)) * 2 + (mode))
#define EACH_THREAD(t) for (t : 0 .. n_threads - 1)
#define EACH_LOCK(l) for (l : 0 .. n_locks - 1)
#define EACH_HOLD_OF(t, h) for (h : HOLD(t, 0, READ) .. HOLD(t, n_locks - 1, WRITE))
#define LOCK_OF(h) ((h) / 2 % n_locks)

#define IS_MUTEX(l) (kind[l] == MUTEX || kind[l] == GLIBC_MUTEX)
#define RUNS(t) (access[t] == NONE)
#define WANTS_LOCK(t) (access[t] <= WRITE)
#define LOOKS(t) (alertness[t] == DUE || alertness[t] == WATCHING)
#define BLOCKERS(t) (obstacles[t] | pinned_by[t])
#define ON_CYCLE(t) HAS(reaches[t], t)
