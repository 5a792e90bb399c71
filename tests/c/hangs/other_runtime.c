/* A C++ runtime with guards of its own format, and a program that uses them. tests/guards.rs builds
 * the two in several ways, by the macros below. Each call adds its digit to the guard. */
#include <stdint.h>
#include <stdio.h>

int __cxa_guard_acquire(uint64_t *guard);
void __cxa_guard_abort(uint64_t *guard);
void __cxa_guard_release(uint64_t *guard);

#ifdef ACQUIRE
int __cxa_guard_acquire(uint64_t *guard)
{
    *guard = *guard * 10 + 1;
    return 1;
}

void __cxa_guard_abort(uint64_t *guard)
{
    *guard = *guard * 10 + 2;
}
#endif

#ifdef RELEASE
void __cxa_guard_release(uint64_t *guard)
{
    *guard = *guard * 10 + 3;
}
#endif

#ifdef PROGRAM
int main(void)
{
    uint64_t guard = 0;
    __cxa_guard_acquire(&guard);
    __cxa_guard_abort(&guard);
    __cxa_guard_acquire(&guard);
    __cxa_guard_release(&guard);
    printf("%lu", guard);
}
#endif
