/* Exceptions thrown by an unwinder whose context is not laid out as GCC's. */
#include <dlfcn.h>

#include <mutex>
#include <string>

#include "check.h"

/* Starts the case again with libunwind ahead of libgcc_s. */
static void use_libunwind(const char *name)
{
    const char *library = "libunwind.so.8";
    Dl_info thrower;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "_Unwind_RaiseException"), &thrower));
    if (strstr(thrower.dli_fname, library))
        return;
    if (!dlopen(library, RTLD_LAZY)) {
        printf("%s is not installed\n", library);
        exit(77);
    }
    std::string preload = getenv("LD_PRELOAD") ?: "";
    CHECK(preload.find(library) == preload.npos);
    OK(setenv("LD_PRELOAD", (preload + " " + library).c_str(), true));
    OK(execl("/proc/self/exe", "other_unwinder", name, nullptr));
}

CASE(exception_crosses_nested_onces, preload loans=0)
{
    use_libunwind("exception_crosses_nested_onces");
    std::once_flag outer, middle, inner;
    int caught = 0, runs = 0;
    std::call_once(outer, [&] {
        try {
            std::call_once(middle, [&] { std::call_once(inner, [] { throw 7; }); });
        } catch (int thrown) {
            caught = thrown;
        }
    });
    CHECK_EQ(caught, 7);
    std::call_once(outer, [&] { runs += 100; });
    std::call_once(middle, [&] { runs++; });
    std::call_once(inner, [&] { runs++; });
    CHECK_EQ(runs, 2);
}
