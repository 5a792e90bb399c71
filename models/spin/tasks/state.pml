/* The state of the model. A set is a bit mask. */

#if defined(PROGRAM_ORDERED) || defined(PROGRAM_INSTANT)
#define IN_ORDER true
#else
#define IN_ORDER false
#endif
#ifdef PROGRAM_BOUND
#define MOVES false
#else
#define MOVES true
#endif
#ifdef PROGRAM_INSTANT
#define DELAYS false
#else
#define DELAYS true
#endif

/* With fewer threads than tasks, all could block while a holder waits for a thread, on glibc too. */
#define TASKS THREADS
#define NONE 255

#define RUNNING 0
#define BLOCKED 1
#define FINISHED 2                  /* its thread lives on, and could run */
#define EXITED 3                    /* its thread has ended too */

/* For each task. The library sees none of this. */
byte held[TASKS];
byte activity[TASKS];

/* For each thread. */
byte wants[THREADS] = NONE;
byte serves[THREADS] = NONE;        /* the task that it waits for a lock for */

/* For each lock. */
byte owner[LOCKS] = NONE;
byte loans[LOCKS];

/* For each lock and each of its loans, oldest first. */
byte borrower[LOCKS * THREADS];
byte pins[LOCKS * THREADS];         /* the threads on the loan's path */
byte keeps[LOCKS * THREADS];        /* the locks that they want, of which the last is the conveyor */

byte flagged;                       /* the locks whose release flag is set */
byte marked;                        /* the locks that a non-owner has unlocked */
byte stood;                         /* the threads whose present wait has lasted for the delay */
byte may_borrow;                    /* threads; `survey` derives it from the rest */
byte waiting;                       /* threads; derived likewise */
bool has_unmarked_cycle;            /* derived likewise */
bool lent_before;
bool at_rest;                       /* nothing will happen any more */

#define BIT(i) (1 << (i))
#define HAS(set, i) (((set) >> (i)) & 1)
#define LOAN_OF(l, i) ((l) * THREADS + (i))
#define NEWEST(l) LOAN_OF(l, loans[l] - 1)
#define EACH_THREAD(t) for (t : 0 .. THREADS - 1)
#define EACH_LOCK(l) for (l : 0 .. LOCKS - 1)
#define WAITS(t) (wants[t] != NONE)
#define REACHED(event) c_code { events[event]++; }
