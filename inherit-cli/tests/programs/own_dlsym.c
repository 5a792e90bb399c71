/* A program that wraps dlsym, as overlays and tracers do, and makes calls that the library passes on. */
#include <dlfcn.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "rendezvous.h"

enum { WATCHDOG_SECONDS = 10 };

static volatile int look_ups;

void *dlsym(void *restrict handle, const char *restrict name)
{
    void *(*wrapped)(void *, const char *) = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.2.5");
    /* This is no tail call, so RTLD_NEXT counts from the program. */
    void *address = wrapped(handle, name);
    look_ups++;
    return address;
}

static void *ask_kernel(void *unused)
{
    CHECK(syscall(SYS_getpid) == getpid());
    return unused;
}

int main(void)
{
    alarm(WATCHDOG_SECONDS);
    run_pair(ask_kernel, NULL, NULL);
    return 0;
}
