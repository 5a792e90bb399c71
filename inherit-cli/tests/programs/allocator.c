/* A cycle through malloc: it trims a cache under its own lock, while the cache's owner allocates. */
#include <stdbool.h>

#include "rendezvous.h"

void *__libc_malloc(size_t);

static pthread_mutex_t heap_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t cache_lock = PTHREAD_MUTEX_INITIALIZER;
static __thread volatile bool allocating, short_of_memory;
static void *volatile blocks[2];

static void trim_cache(void)
{
    meet();
    pthread_mutex_lock(&cache_lock); /* malloc wants */
    pthread_mutex_unlock(&cache_lock);
}

__attribute__((noinline)) void *malloc(size_t size)
{
    if (allocating)
        abort(); /* The report has allocated. */
    allocating = true;
    pthread_mutex_lock(&heap_lock); /* malloc holds */
    if (short_of_memory)
        trim_cache();
    void *block = __libc_malloc(size);
    pthread_mutex_unlock(&heap_lock);
    allocating = false;
    return block;
}

static void *work(void *cache)
{
    if (cache) {
        pthread_mutex_lock(cache); /* cache holds */
        meet();
        blocks[0] = malloc(16); /* cache allocates */
        pthread_mutex_unlock(cache);
    } else {
        short_of_memory = true;
        blocks[1] = malloc(16);
        short_of_memory = false;
    }
    return NULL;
}

int main(void)
{
    run_pair(work, &cache_lock, NULL);
    CHECK(blocks[0] && blocks[1] && blocks[0] != blocks[1]);
    puts("both allocated");
    return 0;
}
