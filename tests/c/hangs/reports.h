/* Watching for the library's reports, in C and C++. The harness makes stderr a file. */
#ifndef REPORTS_H
#define REPORTS_H

#include <sys/stat.h>

#include "check.h"

static inline off_t reported_bytes(void)
{
    struct stat status;
    OK(fstat(STDERR_FILENO, &status));
    return status.st_size;
}

static inline bool has_reported(void)
{
    return reported_bytes() != 0;
}

/* Lets the 2 s pass after which a suspected hang is reported. */
static inline void outwait_suspicion(void)
{
    OK(usleep(3000000));
}

/* Gives a thread that should stay where it is the time to show that it does not. */
static inline void linger(void)
{
    OK(usleep(100000));
}

#endif
