/* The functions of whichever copy of the library a module is linked to. */
#include <inherit.h>

typedef struct {
    void *copy; /* Differs between copies. */
    inherit_lock *(*create)(unsigned);
    int (*destroy)(void *), (*take)(void *), (*try_take)(void *), (*give)(void *);
    int (*write)(void *), (*leave)(void *), (*await)(void *), (*signal)(void *), (*alert)(void *);
    inherit_handle *(*handle)(void);
    int (*counters)(inherit_counters *, size_t);
    int (*set_callback)(inherit_loan_callback, void *);
} calls;

typedef struct {
    inherit_lock lock;
    inherit_cond changed;
} mailbox;
