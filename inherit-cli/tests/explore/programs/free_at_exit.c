/* An exit handler frees the log while a thread that nobody joined is about to write to it. */
#include "team.h"

MUTEX(mutex);
static int is_open = true;
static int *volatile lines;

static void write_line(int count)
{
    if (!read_under(&mutex, &is_open))
        return;
    lock(&mutex);
    *lines += count;
    unlock(&mutex);
}

static void close_log(void)
{
    lock(&mutex);
    is_open = false;
    free(lines);
    lines = NULL;
    unlock(&mutex);
}

int main(void)
{
    lines = calloc(1, sizeof *lines);
    atexit(close_log);
    start(write_line, 1);
    if (repaired)
        join_all();
}
