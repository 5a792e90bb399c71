/*
 * Cases and checks, for C and C++. This header supplies main(), which runs the case that it is given.
 *
 * Each line of tests/c/GROUP/NAME.c or .cpp that starts with CASE(name, words) becomes one test for
 * each mode among its words, as in `CASE(relock, glibc preload loans=0) { ... }`.
 *
 *   glibc        passes on plain glibc          shared  passes linked to libinherit_lock.so
 *   glibc_hangs  hangs on plain glibc           static  passes linked to libinherit_lock.a
 *   glibc_fails  fails a check on plain glibc   mixed   as `shared`, under libinherit.so
 *   preload      passes under libinherit.so
 *
 * A word such as loans=1 or acquires>=10 is checked against INHERIT_STATS under libinherit.so.
 * One such as INHERIT_RESCUE_AFTER=50ms sets that variable.
 */
#ifndef CHECK_H
#define CHECK_H

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define CHECK(condition) CHECK_EQ(!!(condition), true)
#define CHECK_EQ(got, wanted) check_equal((long long)(got), (long long)(wanted), #got, __FILE__, __LINE__)
#define OK(call) CHECK_EQ(call, 0)

static inline void check_equal(long long got, long long wanted, const char *text, const char *file, int line)
{
    if (got != wanted) {
        dprintf(STDERR_FILENO, "%s:%d: %s is %lld, not %lld\n", file, line, text, got, wanted);
        _exit(1);
    }
}

static struct test_case {
    const char *name;
    void (*run)(void);
    struct test_case *next;
} *test_cases;

#define CASE(name, words)                                                \
    static void case_##name(void);                                       \
    __attribute__((constructor)) static void register_##name(void)       \
    {                                                                    \
        static struct test_case entry = {#name, case_##name, NULL};      \
        entry.next = test_cases;                                         \
        test_cases = &entry;                                             \
    }                                                                    \
    static void case_##name(void)

int main(int argc, char **argv)
{
    for (struct test_case *entry = test_cases; entry; entry = entry->next) {
        if (argc == 2 && strcmp(argv[1], entry->name) == 0) {
            entry->run();
            return 0;
        }
    }
    fprintf(stderr, "usage: %s CASE\n", argv[0]);
    return 2;
}

static inline struct timespec in_ms(clockid_t clock, long ms)
{
    struct timespec time;
    OK(clock_gettime(clock, &time));
    long long ns = time.tv_nsec + ms * 1000000LL;
    time.tv_sec += ns / 1000000000;
    time.tv_nsec = ns % 1000000000;
    return time;
}

static inline pthread_t spawn(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    OK(pthread_create(&thread, NULL, body, argument));
    return thread;
}

static inline void *join(pthread_t thread)
{
    void *result;
    OK(pthread_join(thread, &result));
    return result;
}

/* Reads the start of a file about a thread, into a zeroed buffer. */
static inline void read_task_file(pid_t tid, const char *name, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", tid, tid, name);
    int file = open(path, O_RDONLY);
    CHECK(file >= 0);
    CHECK(read(file, text, size - 1) > 0);
    close(file);
}

/* Whether a thread, of this process or of a child, sleeps on a futex. One that has been woken still
 * shows its system call until a core takes it, but its state changes at once. */
static inline bool is_asleep(pid_t tid)
{
    char stat[64] = "", call[32] = "";
    read_task_file(tid, "stat", stat, sizeof stat);
    read_task_file(tid, "syscall", call, sizeof call);
    return strstr(stat, ") S ") && atoi(call) == SYS_futex;
}

/* The watchdog ends a wait that is in vain. */
#define WAIT_UNTIL(condition) while (!(condition)) usleep(100)

static inline void wait_until_asleep(pid_t tid)
{
    WAIT_UNTIL(is_asleep(tid));
}

#endif
