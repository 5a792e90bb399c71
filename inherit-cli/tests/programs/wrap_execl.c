/* A library that wraps execl alone. */
#include <unistd.h>

int execl(const char *path, const char *word, ...)
{
    (void)path;
    (void)word;
    _exit(42);
}
