/* A program whose own malloc locks, and fails if a lock call comes back into it. */
#include <stddef.h>

#include "workload.h"

static pthread_mutex_t heap_mutex = PTHREAD_MUTEX_INITIALIZER;
static max_align_t heap[1 << 20];
static size_t used;
static _Thread_local volatile bool forbidden;

static void check_allowed(void)
{
    bool reentered = forbidden;
    forbidden = false; /* A failed check allocates. */
    CHECK(!reentered);
}

/* Never reuses memory. Each block follows a cell that holds its size. */
static void *allocate(size_t size)
{
    check_allowed();
    forbidden = true;
    OK(pthread_mutex_lock(&heap_mutex));
    max_align_t *header = &heap[used];
    used += 2 + size / sizeof *heap;
    CHECK(used <= COUNT(heap));
    hold_many();
    OK(pthread_mutex_unlock(&heap_mutex));
    forbidden = false;
    memcpy(header, &size, sizeof size);
    return header + 1;
}

void *malloc(size_t size)
{
    return allocate(size);
}

void *calloc(size_t count, size_t size)
{
    return allocate(count * size);
}

void *realloc(void *old, size_t size)
{
    size_t old_size = 0;
    if (!old)
        return allocate(size);
    memcpy(&old_size, (max_align_t *)old - 1, sizeof old_size);
    return memcpy(allocate(size), old, old_size < size ? old_size : size);
}

void free(void *block)
{
    (void)block;
    check_allowed();
    OK(pass_through(&heap_mutex));
}

static void allocate_something(void)
{
    char *volatile text = strdup("text");
    OK(strcmp(text, "text"));
    free(text);
}

static void *start_in_malloc(void *unused)
{
    allocate_something();
    return unused;
}

/* Setting any key but the first 32 makes glibc allocate. */
static void use_up_cheap_keys(int argc, char **argv)
{
    pthread_key_t key;
    if (argc == 2 && strcmp(argv[1], "with_the_cheap_keys_gone") == 0) {
        for (int i = 0; i < 40; i++)
            OK(pthread_key_create(&key, NULL));
    }
}
__attribute__((used, section(".preinit_array"))) static void (*const early)(int, char **) = use_up_cheap_keys;

CASE(first_lock_and_contention_inside_malloc, glibc preload acquires>=100000 loans=0)
{
    join(spawn(start_in_malloc, NULL));
    work_in_turns(allocate_something);
}

CASE(with_the_cheap_keys_gone, glibc preload acquires>=300 loans=0)
{
    join(spawn(start_in_malloc, NULL));
}

static int take_without_malloc(void *lock)
{
    forbidden = true;
    int result = take(lock);
    forbidden = false;
    return result;
}

CASE(loan_and_report_do_not_allocate, glibc_hangs preload loans=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    DOES(c.borrower, take_without_malloc, c.lent);
    unwind(c);
}

static int allocate_once(void *unused)
{
    (void)unused;
    void *(*volatile not_inlined)(size_t) = malloc;
    return not_inlined(1) == NULL;
}

/* The borrower is inside malloc, and the heap's owner is blocked. */
CASE(cycle_through_malloc, glibc_hangs preload loans=1)
{
    cycle c = open_cycle(&heap_mutex, new_lock());
    DOES(c.borrower, allocate_once, NULL);
    DOES(c.borrower, give, c.conveyor);
    finish_lender(c);
}
