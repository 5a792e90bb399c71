/* Error handling for the C examples. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Exits with a message unless `call` gives 0. The inherit_ and pthread_ functions give errno values. */
#define CHECK(call) check_result((call), #call)

static inline void check_result(int error, const char *call)
{
    if (error != 0) {
        fprintf(stderr, "%s: %s\n", call, strerror(error));
        exit(EXIT_FAILURE);
    }
}

#endif /* CHECK_H */
