/* Threads in the waits of GLib, Qt and the C++ library. The declarations spare their headers. */
#include <future>

#include "stage.h"

extern "C" void g_mutex_lock(void **mutex);
extern "C" void g_mutex_unlock(void **mutex);

class QMutex {
    void *state = nullptr;

public:
    void lock();
    void unlock();
};

void *streams, *handle;
QMutex logger;
std::mutex session;
static int arrived;

[[gnu::noinline]] static void cross(void **first, void **second)
{
    g_mutex_lock(first);
    arrive(&arrived, 2);
    g_mutex_lock(second); /* GMutex is wanted */
    g_mutex_unlock(second);
    g_mutex_unlock(first);
}

[[gnu::noinline]] static void log_line(void (*inside)())
{
    logger.lock();
    inside();
    logger.unlock();
}

int main()
{
    start("one", [] { cross(&streams, &handle); });
    start("other", [] { cross(&handle, &streams); });
    start("qt", [] { log_line([] { log_line(abort), abort(); }); });
    start("future", [] {
        std::lock_guard<std::mutex> hold(session); /* session is taken */
        std::promise<void> never;
        never.get_future().get(); /* future is awaited */
    });
    ready();
    idle();
}
