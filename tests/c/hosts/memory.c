/* Memory stays flat while threads and mutexes come and go. */
#include <limits.h>
#include <malloc.h>
#include <sys/mman.h>

#include "workload.h"

enum { THREADS = 100000, MUTEXES = 10000000, BATCH = 1000 };
/* Less than 11 bytes for each thread, and than one bit for each mutex. */
enum { ALLOWED_KIB = 1024 };

typedef struct {
    long mapped, resident;
} kibibytes;

static kibibytes memory_in_use(void)
{
    long mapped, resident, page = getpagesize() / 1024;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file);
    CHECK_EQ(fscanf(file, "%ld %ld", &mapped, &resident), 2);
    OK(fclose(file));
    return (kibibytes){mapped * page, resident * page};
}

/* Calls `step` a fiftieth as often to warm up, and then `count` times. */
static void check_flat(void (*step)(void), int count)
{
    CHECK(mallopt(M_ARENA_MAX, 1));
    for (int i = 0; i < count / 50; i++)
        step();
    kibibytes before = memory_in_use();
    for (int i = 0; i < count; i++)
        step();
    kibibytes after = memory_in_use();
    long mapped = after.mapped - before.mapped, resident = after.resident - before.resident;
    dprintf(STDOUT_FILENO, "growth: %ld KiB mapped, %ld KiB resident\n", mapped, resident);
    CHECK(mapped < ALLOWED_KIB && resident < ALLOWED_KIB);
}

static int (*thread_call)(void *);
static pthread_key_t key;

static void *thread_main(void *mutex)
{
    OK(thread_call(mutex));
    return NULL;
}

static void run_thread(void)
{
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    join(spawn(thread_main, &mutex));
}

CASE(threads, glibc preload acquires>=100000)
{
    thread_call = pass_through;
    check_flat(run_thread, THREADS);
}

CASE(threads_that_exit_holding_a_mutex, glibc preload acquires>=100000)
{
    thread_call = take;
    check_flat(run_thread, THREADS);
}

static int lock_at_exit(void *mutex)
{
    return pthread_setspecific(key, mutex);
}

static void lock_in_last_round(void *mutex)
{
    static _Thread_local int round;
    OK(++round < PTHREAD_DESTRUCTOR_ITERATIONS ? lock_at_exit(mutex) : pass_through(mutex));
}

CASE(threads_that_first_lock_in_their_last_destructor, glibc preload acquires>=100000)
{
    OK(pthread_key_create(&key, lock_in_last_round));
    thread_call = lock_at_exit;
    check_flat(run_thread, THREADS);
}

static pthread_mutex_t *batch[BATCH];
static void (*dispose)(void);

static void run_batch(void)
{
    for (int i = 0; i < BATCH; i++) {
        CHECK(batch[i] = calloc(1, sizeof **batch));
        OK(pthread_mutex_lock(batch[i]));
    }
    if (dispose)
        dispose();
    for (int i = 0; i < BATCH; i++)
        free(batch[i]);
}

static void unlock_batch(void)
{
    for (int i = 0; i < BATCH; i++)
        OK(pthread_mutex_unlock(batch[i]));
}

static int unlock_batch_on_request(void *unused)
{
    (void)unused;
    unlock_batch();
    return 0;
}

static void unlock_batch_elsewhere(void)
{
    static actor *other;
    if (!other)
        other = new_actor();
    DOES(other, unlock_batch_on_request, NULL);
}

CASE(mutexes, glibc preload acquires>=10000000)
{
    dispose = unlock_batch;
    check_flat(run_batch, MUTEXES / BATCH);
}

CASE(mutexes_freed_while_locked, glibc preload acquires>=10000000)
{
    check_flat(run_batch, MUTEXES / BATCH);
}

CASE(mutexes_unlocked_by_another_thread, glibc preload acquires>=10000000)
{
    dispose = unlock_batch_elsewhere;
    check_flat(run_batch, MUTEXES / BATCH);
}

static pthread_mutex_t *unused_space;

/* Like an allocator that returns pages to the kernel and never reuses an address. */
static void run_batch_at_new_addresses(void)
{
    size_t bytes = BATCH * sizeof *unused_space, page = getpagesize();
    for (int i = 0; i < BATCH; i++)
        OK(pthread_mutex_lock(&unused_space[i]));
    size_t offset = (size_t)unused_space % page;
    OK(madvise((char *)unused_space - offset, bytes + offset, MADV_DONTNEED));
    unused_space += BATCH;
}

CASE(mutexes_freed_while_locked_at_ever_new_addresses, glibc preload acquires>=10000000)
{
    size_t bytes = 2 * MUTEXES * sizeof *unused_space;
    unused_space = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(unused_space != MAP_FAILED);
    madvise(unused_space, bytes, MADV_NOHUGEPAGE); /* Fails only where there are no huge pages. */
    check_flat(run_batch_at_new_addresses, MUTEXES / BATCH);
}
