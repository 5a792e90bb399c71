/* Opens a plugin, calls it if told to, and closes it, all on a thread that then exits. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *use_plugin(void *path)
{
    void *plugin = dlopen(path, RTLD_LAZY);
    if (!plugin)
        return dlerror();
    if (strcmp(getenv("LOCK_IN"), "call") == 0)
        ((void (*)(void))dlsym(plugin, "lock_once"))();
    return dlclose(plugin) ? "dlclose failed" : NULL;
}

int main(int count, char **arguments)
{
    pthread_t thread;
    void *error = "no thread";
    if (count == 2 && pthread_create(&thread, NULL, use_plugin, arguments[1]) == 0)
        pthread_join(thread, &error);
    if (error)
        fprintf(stderr, "%s\n", (char *)error);
    return error != NULL;
}
