/* Cases that go wrong under some schedule, or that leave the scheduler's control. */
#define _GNU_SOURCE
#include "cases.h"

static pthread_mutex_t a = PTHREAD_MUTEX_INITIALIZER, b = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static volatile int flag;

static void *nest(pthread_mutex_t *outer, pthread_mutex_t *inner) {
    pthread_mutex_lock(outer);
    pthread_mutex_lock(inner);
    inherit_enter("both");
    inherit_leave("both");
    pthread_mutex_unlock(outer);
    pthread_mutex_unlock(inner);
    return NULL;
}

THREAD(forwards) { return nest(&a, &b); }
THREAD(backwards) { return nest(&b, &a); }

THREAD(join_holding) {
    pthread_mutex_lock(&a);
    join(spawn(forwards, NULL));
    pthread_mutex_unlock(&a);
    return NULL;
}

THREAD(read_twice) {
    for (int i = 0; i < 2; i++) pthread_rwlock_rdlock(&rwlock);
    for (int i = 0; i < 2; i++) pthread_rwlock_unlock(&rwlock);
    return NULL;
}

THREAD(write_once) {
    pthread_rwlock_wrlock(&rwlock);
    pthread_rwlock_unlock(&rwlock);
    return NULL;
}

THREAD(wait_blindly) {
    pthread_mutex_lock(&a);
    pthread_cond_wait(&condition, &a);
    pthread_mutex_unlock(&a);
    return NULL;
}

THREAD(signal_blindly) { return (void *)(long)pthread_cond_signal(&condition); }

THREAD(enter) {
    inherit_enter("section");
    inherit_leave("section");
    return NULL;
}

THREAD(set_flag) {
    flag = 1;
    return NULL;
}

THREAD(check_flag) {
    if (flag) _exit(1);
    return NULL;
}

static void tear_down(void) { flag = 1; }

int main(int argc, char **argv) {
    CASE("inversion") run_both(forwards, backwards);
    CASE("join") join_holding(NULL);
    CASE("second-read") run_both(read_twice, write_once);
    CASE("lost-signal") run_both(wait_blindly, signal_blindly);
    CASE("section") run_both(enter, enter);
    CASE("teardown") atexit(tear_down), spawn(check_flag, NULL);
    CASE("crash") abort();
    CASE("status") return 3;
    CASE("nap") {
        spawn(set_flag, NULL);
        usleep(1000);
        return !flag;
    }
    CASE("cycle") {
        inherit_state(&flag, sizeof flag);
        for (;; flag = !flag) inherit_step("flip");
    }
    CASE("busy") {
        spawn(set_flag, NULL);
        while (!flag) continue;
    }
    CASE("pipe") {
        int ends[2];
        return pipe(ends) || read(ends[0], ends, 1);
    }
    return 0;
}
