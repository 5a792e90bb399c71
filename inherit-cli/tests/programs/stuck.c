/* Waits that the library neither breaks nor reports. The argument chooses one. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <unistd.h>

static pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t queue = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t work = PTHREAD_COND_INITIALIZER;

static void *take_ledger(void *unused) {
    pthread_mutex_lock(&ledger); /* asks for the ledger */
    return unused;
}

static void *await_work(void *unused) {
    pthread_mutex_lock(&queue);
    for (;;) pthread_cond_wait(&work, &queue); /* awaits work */
    return unused;
}

static pthread_t start(void *(*body)(void *)) {
    pthread_t thread;
    pthread_create(&thread, NULL, body, NULL);
    return thread;
}

static void lock_files(const char *first, const char *second) {
    if (fork() != 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    flock(open(first, O_CREAT | O_RDWR, 0600), LOCK_EX);
    /* The other process holds its file once a try fails. */
    int other = open(second, O_CREAT | O_RDWR, 0600);
    while (flock(other, LOCK_EX | LOCK_NB) == 0) {
        flock(other, LOCK_UN);
        usleep(1000);
    }
    flock(other, LOCK_EX); /* asks for the other file */
    _exit(1);
}

static void ignore(int signal) { (void)signal; }

int main(int count, char **arguments) {
    const char *mode = count > 1 ? arguments[1] : "";
    if (strcmp(mode, "mutex") == 0) {
        pthread_mutex_lock(&ledger); /* takes the ledger */
        start(take_ledger);
    } else if (strcmp(mode, "files") == 0) {
        lock_files("left", "right");
        lock_files("right", "left");
    } else if (strcmp(mode, "standstill") == 0) {
        pthread_join(start(await_work), NULL);
    } else if (strcmp(mode, "signal") == 0) {
        signal(SIGHUP, ignore);
        pthread_join(start(await_work), NULL);
    } else {
        for (int i = 0; i < 4; i++) start(await_work);
    }
    puts("ready");
    fflush(stdout);
    getchar();
    return 0;
}
