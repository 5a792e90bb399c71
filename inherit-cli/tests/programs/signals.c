/* Prints the number of each signal that it gets, up to SIGTERM. With an argument, it first leaves
 * its process group. */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    (void)argv;
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    if (argc > 1)
        setpgid(0, 0);
    setlinebuf(stdout);
    puts("ready");
    for (int signal = 0; signal != SIGTERM && sigwait(&all, &signal) == 0;)
        printf("signal %d\n", signal);
    return 0;
}
