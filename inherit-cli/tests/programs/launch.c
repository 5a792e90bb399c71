/* launch WAY PROGRAM: runs PROGRAM with the words 0 to 7, in one of glibc's ways. */
#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORDS "0", "1", "2", "3", "4", "5", "6", "7"
#define IS(name) (strcmp(way, name) == 0)

static int replace(const char *way, char *path)
{
    char *words[] = {path, WORDS, NULL};
    return IS("execl")      ? execl(path, path, WORDS, NULL)
           : IS("execle")   ? execle(path, path, WORDS, NULL, environ)
           : IS("execlp")   ? execlp(path, path, WORDS, NULL)
           : IS("execv")    ? execv(path, words)
           : IS("execve")   ? execve(path, words, environ)
           : IS("execvp")   ? execvp(path, words)
           : IS("execvpe")  ? execvpe(path, words, environ)
           : IS("execveat") ? execveat(AT_FDCWD, path, words, environ, 0)
                            : fexecve(open(path, O_RDONLY), words, environ);
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    char *way = arguments[1], *path = arguments[2], *words[] = {path, WORDS, NULL}, line[256];
    int status = 1;
    snprintf(line, sizeof line, "%s 0 1 2 3 4 5 6 7", path);
    if (getenv("DROP_PRELOAD"))
        unsetenv("LD_PRELOAD");
    if (IS("system"))
        return system(line) != 0;
    if (IS("popen"))
        return pclose(popen(line, "w")) != 0;
    if (IS("posix_spawn") || IS("posix_spawnp")) {
        (IS("posix_spawn") ? posix_spawn : posix_spawnp)(NULL, path, NULL, NULL, words, environ);
        wait(&status);
        return status != 0;
    }
    /* An attempt that fails comes back, and is not held against the run. */
    if (replace(way, "./absent") != -1 || (errno != ENOENT && !IS("fexecve")))
        return 3;
    replace(way, path);
    return 4;
}
