/* The loader finds its lock functions among libc's symbols, and libc takes the same mutexes directly. */
#include <dlfcn.h>
#include <link.h>

#include "workload.h"

static sem_t go_on;

static int pause_in_walk(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)module, (void)size, (void)unused;
    OK(sem_wait(&go_on));
    return 1;
}

static int walk_modules(void *unused)
{
    return dl_iterate_phdr(pause_in_walk, unused) != 1;
}

static int load(void *unused)
{
    (void)unused;
    void *library = dlopen("libresolv.so.2", RTLD_NOW);
    return !library || dlclose(library);
}

CASE(loading_waits_for_a_walk_of_the_modules, glibc preload acquires=0)
{
    OK(sem_init(&go_on, 0, 0));
    actor *walker = new_actor(), *loader = new_actor();
    BLOCKS(walker, walk_modules, NULL);
    BLOCKS(loader, load, NULL);
    OK(sem_post(&go_on));
    RESUMES(walker);
    RESUMES(loader);
}

static int load_in_walk(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)module, (void)size;
    OK(load(unused));
    return 1;
}

CASE(loading_within_a_walk_of_the_modules, glibc preload acquires=0)
{
    CHECK_EQ(dl_iterate_phdr(load_in_walk, NULL), 1);
}
