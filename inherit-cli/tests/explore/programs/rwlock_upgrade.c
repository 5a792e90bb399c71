/* A reader becomes a writer by unlocking first, and trusts what it read. */
#include "team.h"

static pthread_rwlock_t cache = PTHREAD_RWLOCK_INITIALIZER;
static int entries;

static void look_up(int me)
{
    (void)me;
    pthread_rwlock_rdlock(&cache);
    bool is_missing = entries == 0;
    pthread_rwlock_unlock(&cache);
    if (!is_missing)
        return;
    pthread_rwlock_wrlock(&cache);
    if (!repaired || entries == 0)
        entries++;
    assert(entries == 1);
    pthread_rwlock_unlock(&cache);
}

int main(void)
{
    run_team(look_up, 2);
}
