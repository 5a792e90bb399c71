/*
 * Usage: routes ROUTE share|cross, or routes owners NAME@VERSION...
 * One thread calls the lock functions by name, and the other finds them by ROUTE.
 */
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>

#include "rendezvous.h"

enum { TURNS = 200, WATCHDOG_SECONDS = 30 };

typedef int lock_function(pthread_mutex_t *);

struct way {
    lock_function *lock, *unlock;
    int side;
};

static pthread_mutex_t mutexes[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static pthread_cond_t turn_changed = PTHREAD_COND_INITIALIZER;
static int turns;

static void *share(void *argument)
{
    const struct way *way = argument;
    for (int turn = way->side; turn < TURNS; turn += 2) {
        CHECK(way->lock(mutexes) == 0);
        while (turns != turn)
            CHECK(pthread_cond_wait(&turn_changed, mutexes) == 0);
        turns++;
        CHECK(pthread_cond_signal(&turn_changed) == 0);
        CHECK(way->unlock(mutexes) == 0);
    }
    return NULL;
}

static void *cross(void *argument)
{
    const struct way *way = argument;
    CHECK(way->lock(&mutexes[way->side]) == 0);
    meet();
    CHECK(way->lock(&mutexes[!way->side]) == 0);
    CHECK(way->unlock(&mutexes[!way->side]) == 0);
    CHECK(way->unlock(&mutexes[way->side]) == 0);
    return NULL;
}

static void *found(void *address)
{
    CHECK(address != NULL);
    return address;
}

static void *libc(void)
{
    return found(dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD));
}

static void *ask_plugin(void *plugin, const char *question, const char *name)
{
    void *(*ask)(const char *) = found(dlsym(found(plugin), question));
    return ask(name);
}

static void *look_up(const char *route, const char *name)
{
    if (!strcmp(route, "version"))
        return dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5");
    if (!strcmp(route, "handle"))
        return dlsym(libc(), name);
    if (!strcmp(route, "deepbind"))
        return ask_plugin(dlopen("./plugin.so", RTLD_LAZY | RTLD_DEEPBIND), "bound", name);
    if (!strcmp(route, "next"))
        return ask_plugin(dlopen("./plugin.so", RTLD_NOW), "next", name);
#ifdef NAMESPACE
    static void *apart;
    if (!strcmp(route, "namespace")) {
        apart = apart ?: dlmopen(LM_ID_NEWLM, "./plugin.so", RTLD_NOW);
        return ask_plugin(apart, "bound", name);
    }
#endif
    CHECK(!strcmp(route, "name"));
    return dlsym(RTLD_DEFAULT, name);
}

/* Prints the file that holds the function which libc gives for each symbol. */
static void print_owners(char **symbols)
{
    for (; *symbols; symbols++) {
        const char *name = strtok(*symbols, "@"), *version = strtok(NULL, "@");
        Dl_info place;
        CHECK(dladdr(found(dlvsym(libc(), name, version)), &place));
        printf("%s %s\n", name, place.dli_fname);
    }
}

int main(int argc, char **argv)
{
    CHECK(argc >= 3);
    alarm(WATCHDOG_SECONDS);
    if (!strcmp(argv[1], "owners")) {
        print_owners(argv + 2);
        return 0;
    }
    struct way by_name = {pthread_mutex_lock, pthread_mutex_unlock, 0};
    struct way by_route = {found(look_up(argv[1], "pthread_mutex_lock")),
                           found(look_up(argv[1], "pthread_mutex_unlock")), 1};
    run_pair(strcmp(argv[2], "cross") ? share : cross, &by_name, &by_route);
    return 0;
}
