/* Checks that a call of inherit.h gives an error, and leaves errno alone. */
#ifndef REFUSED_H
#define REFUSED_H

#include "check.h"

#define REFUSED(call, error)     \
    do {                         \
        errno = EDOM;            \
        CHECK_EQ(call, error);   \
        CHECK_EQ(errno, EDOM);   \
    } while (0)

#endif
