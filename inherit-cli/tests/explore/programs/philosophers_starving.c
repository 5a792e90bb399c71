/* Philosophers take both forks at once, for ever, so two can shut out the one between them.
 * In the repair, they sit down in turn. */
#include "team.h"

enum { SEATS = 5 };
MUTEX(table);
CONDITION(changed);
static struct {
    int eating[SEATS], turn;
} state;

static bool may_eat(int me)
{
    bool has_forks = !state.eating[(me + 1) % SEATS] && !state.eating[(me + SEATS - 1) % SEATS];
    return has_forks && (!repaired || state.turn == me);
}

static void dine(int me)
{
    for (;;) {
        lock(&table);
        while (!may_eat(me))
            pthread_cond_wait(&changed, &table);
        state.eating[me] = true;
        if (repaired)
            state.turn = (me + 1) % SEATS;
        unlock(&table);

        inherit_progress();
        sched_yield();

        lock(&table);
        state.eating[me] = false;
        pthread_cond_broadcast(&changed);
        unlock(&table);
    }
}

int main(void)
{
    inherit_state(&state, sizeof state);
    run_team(dine, SEATS);
}
