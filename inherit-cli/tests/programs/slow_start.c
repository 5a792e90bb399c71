/* A library whose constructor opens the pipe `ready`, and then waits for the end of the pipe `held`. */
#include <fcntl.h>
#include <unistd.h>

__attribute__((constructor)) static void hold_up(void)
{
    char byte;
    int held = open("held", O_RDONLY);
    close(open("ready", O_RDONLY));
    _exit(read(held, &byte, 1) != 0);
}
