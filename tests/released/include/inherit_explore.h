/*
 * inherit_explore.h: markers that tell `inherit explore` what a program means.
 *
 * There is no library to link. In a normal run, a marker is a load and a branch. Names are string
 * literals.
 */
#ifndef INHERIT_EXPLORE_H
#define INHERIT_EXPLORE_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The scheduler defines these two. Call the markers below instead. */
__attribute__((weak, visibility("default"))) void inherit_explore_mark(int kind, const char *name);
__attribute__((weak, visibility("default"))) void inherit_explore_state(const volatile void *, size_t);

/*
 * In code that is not position-independent, the linker would fix a missing function's address at
 * null for good. An address read from the global offset table is left to the loader.
 */
#if defined(__x86_64__) && defined(__LP64__) && !defined(__PIC__)
#define INHERIT_EXPLORE_FIND(pointer, function)                                                    \
    __asm__(".weak " #function "\n\t"                                                              \
            "{movq " #function "@GOTPCREL(%%rip), %0|mov %0, [rip + " #function "@GOTPCREL]}"      \
            : "=r"(pointer))
#else
#define INHERIT_EXPLORE_FIND(pointer, function) ((pointer) = (function))
#endif

/* A step is known by its return address: so no frame of ours, and no tail call. */
#define INHERIT_EXPLORE_INLINE static __inline__ __attribute__((always_inline, artificial, unused))
#define INHERIT_EXPLORE_CALL(function, first, second)                                              \
    do {                                                                                           \
        __typeof__(&function) inherit_found;                                                       \
        INHERIT_EXPLORE_FIND(inherit_found, function);                                             \
        if (inherit_found) {                                                                       \
            inherit_found(first, second);                                                          \
            __asm__ __volatile__("");                                                              \
        }                                                                                          \
    } while (0)

/* Another thread may run here. Put it before an access to memory that no lock guards. */
INHERIT_EXPLORE_INLINE void inherit_step(const char *name)
{
    INHERIT_EXPLORE_CALL(inherit_explore_mark, 0, name);
}

/* Enters the critical section of this name. It is a flaw if another thread is inside. */
INHERIT_EXPLORE_INLINE void inherit_enter(const char *name)
{
    INHERIT_EXPLORE_CALL(inherit_explore_mark, 1, name);
}

/* Enters it as a reader, who may share it with other readers only. */
INHERIT_EXPLORE_INLINE void inherit_enter_shared(const char *name)
{
    INHERIT_EXPLORE_CALL(inherit_explore_mark, 2, name);
}

/* Leaves the section, however it was entered. */
INHERIT_EXPLORE_INLINE void inherit_leave(const char *name)
{
    INHERIT_EXPLORE_CALL(inherit_explore_mark, 3, name);
}

/* This thread has done useful work. Livelock and starvation are cycles that lack it. */
INHERIT_EXPLORE_INLINE void inherit_progress(void)
{
    INHERIT_EXPLORE_CALL(inherit_explore_mark, 4, "progress");
}

/*
 * This memory is part of the state by which cycles are recognised, and must stay valid to the end.
 * Declare all that decides what threads do next, but no locks, and no counters that only grow.
 */
INHERIT_EXPLORE_INLINE void inherit_state(const volatile void *address, size_t size)
{
    INHERIT_EXPLORE_CALL(inherit_explore_state, address, size);
}

#undef INHERIT_EXPLORE_CALL
#undef INHERIT_EXPLORE_INLINE
#undef INHERIT_EXPLORE_FIND

#ifdef __cplusplus
}
#endif

#endif
