/* Programs that are hard on the explorer itself. The first argument names one. */
#include <sys/stat.h>

#include "team.h"

MUTEX(mutex);
static atomic_bool raised;
static int pipe_ends[2];

static void spin(int me)
{
    if (me == 0)
        while (!raised)
            continue;
    raised = true;
}

static void spin_politely(int me)
{
    while (me == 0 && !raised)
        sched_yield();
    raised = true;
}

static void use_pipe(int me)
{
    char byte = 0;
    ssize_t count = me == 0 ? read(pipe_ends[0], &byte, 1) : write(pipe_ends[1], &byte, 1);
    assert(count == 1);
}

static void sleep_an_hour(int me)
{
    time_t before = time(NULL);
    sleep(3600 + me);
    assert(time(NULL) - before >= 3600);
}

static void print_name(int me)
{
    lock(&mutex);
    printf("thread %d\n", me);
    unlock(&mutex);
}

static void print_same(int me)
{
    (void)me;
    print_name(0);
}

/* Takes another path in each run, since a file remembers the runs before. */
static void remember(int me)
{
    struct stat status;
    FILE *file = fopen("memory", "a");
    assert(file && fstat(fileno(file), &status) == 0);
    if (me == 0)
        fputc('.', file);
    fclose(file);
    for (int i = 0; i <= status.st_size % 5; i++) {
        lock(&mutex);
        unlock(&mutex);
    }
}

static void read_input(int me)
{
    if (me == 0)
        assert(getchar() == 'x');
    print_name(me);
}

int main(int count, char **arguments)
{
    static const struct {
        const char *name;
        void (*work)(int);
    } modes[] = {
        {"spin", spin},        {"yield", spin_politely}, {"pipe", use_pipe},
        {"hour", sleep_an_hour}, {"names", print_name},  {"same", print_same},
        {"remember", remember}, {"input", read_input},
    };
    assert(count == 2 && pipe(pipe_ends) == 0);
    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++) {
        if (strcmp(arguments[1], modes[i].name) == 0) {
            run_team(modes[i].work, 2);
            return 0;
        }
    }
    return 99;
}
