/* A library that takes its lock in functions that it does not export. */
#include <pthread.h>

static pthread_mutex_t journal_lock = PTHREAD_MUTEX_INITIALIZER;

void journal_append(void (*while_locked)(void));

static void rotate(void);
static void append(void (*while_locked)(void));

void journal_append(void (*while_locked)(void))
{
    rotate();
    append(while_locked);
}

static void rotate(void)
{
    pthread_mutex_lock(&journal_lock);
    pthread_mutex_unlock(&journal_lock);
}

static void append(void (*while_locked)(void))
{
    pthread_mutex_lock(&journal_lock); /* append holds */
    while_locked();
    pthread_mutex_unlock(&journal_lock);
}
