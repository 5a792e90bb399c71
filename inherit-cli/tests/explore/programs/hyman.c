/* Hyman's simplification lets two threads in. The repair is Dekker's algorithm. */
#include "team.h"

static atomic_int flag[2], turn;

/* Each access to shared memory is a step of its own. */
#define READ(variable) (inherit_step("read " #variable), (variable))
#define WRITE(variable, value) (inherit_step(#variable " = " #value), (variable) = (value))

static void hyman(int me)
{
    WRITE(flag[me], true);
    while (READ(turn) != me) {
        while (READ(flag[1 - me]))
            continue;
        WRITE(turn, me);
    }
    inherit_enter("section"); /* enter */
    inherit_leave("section");
    WRITE(flag[me], false);
}

static void dekker(int me)
{
    int other = 1 - me;
    WRITE(flag[me], true);
    while (READ(flag[other])) {
        if (READ(turn) == other) {
            WRITE(flag[me], false);
            while (READ(turn) == other)
                continue;
            WRITE(flag[me], true);
        }
    }
    inherit_enter("section");
    inherit_leave("section");
    WRITE(turn, other);
    WRITE(flag[me], false);
}

int main(void)
{
    inherit_state(flag, sizeof flag);
    inherit_state(&turn, sizeof turn);
    run_team(repaired ? dekker : hyman, 2);
}
