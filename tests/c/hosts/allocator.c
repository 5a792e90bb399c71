/* Heavy use of the allocator. tests/allocators.rs also runs it on other allocators than glibc's. */
#include <dlfcn.h>
#include <sys/wait.h>

#include "workload.h"

/* Blocks change hands here, so that most are freed by another thread. */
static _Atomic(unsigned char *) blocks[64];

static void churn(void)
{
    static atomic_uint next;
    for (int i = 0; i < 20; i++) {
        unsigned number = next++;
        unsigned char *block = malloc((size_t)16 << number % 17);
        CHECK(block);
        memset(block, (int)(number % COUNT(blocks)), 16);
        block = atomic_exchange(&blocks[number % COUNT(blocks)], block);
        CHECK(!block || block[15] == number % COUNT(blocks));
        free(block);
    }
}

/* Some allocators hold all their mutexes across a fork. */
static void fork_and_allocate(void)
{
    pid_t child = fork();
    if (child == 0) {
        work_in_turns(churn);
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    OK(status);
}

CASE(threads_and_forks, glibc preload acquires>=1000 loans=0)
{
    for (int round = 0; round < 3; round++) {
        work_in_turns(churn);
        fork_and_allocate();
    }
    Dl_info place;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "malloc"), &place));
    puts(place.dli_fname);
}

CASE(deadlock, glibc_hangs preload loans=1)
{
    deadlock_once();
}
