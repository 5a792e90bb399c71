/* The guards of C++'s statics, in a program that starts without libstdc++. */
#include "hangs.h"

static int64_t guard;

static int call(const char *name)
{
    int (*function)(int64_t *) = dlsym(RTLD_DEFAULT, name);
    CHECK(function);
    return function(&guard);
}

static int acquire(void *unused)
{
    (void)unused;
    return call("__cxa_guard_acquire");
}

CASE(libstdcxx_never_comes, preload loans=1)
{
    void *lock = new_lock();
    actor *holder = new_actor();
    CHECK_EQ(acquire(NULL), 1);
    DOES(holder, take, lock);
    BLOCKS(holder, acquire, NULL);
    OK(pass_through(lock));
    call("__cxa_guard_release");
    RESUMES(holder);
    CHECK_EQ(guard, 1);
}

static void pass(void)
{
    exit(0);
}

CASE(local_libstdcxx_refuses_recursion, preload)
{
    CHECK_EQ(acquire(NULL), 1);
    void (*set_terminate)(void (*)(void)) = dlsym(dlopen("libstdc++.so.6", RTLD_NOW), "_ZSt13set_terminatePFvvE");
    set_terminate(pass);
    acquire(NULL);
    CHECK(!"the recursion was let through");
}
