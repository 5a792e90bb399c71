/* Opens a plugin, runs it and closes it. */
#include <dlfcn.h>
#include <stddef.h>

int main(int count, char **arguments)
{
    void *plugin = count == 2 ? dlopen(arguments[1], RTLD_NOW) : NULL;
    if (!plugin)
        return 1;
    ((void (*)(void))dlsym(plugin, "run_plugin"))();
    return dlclose(plugin);
}
