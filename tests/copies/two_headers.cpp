// Compiled twice for one program: with the released inherit.hpp as HALF=released, and with today's as
// HALF=current. Unoptimised, each half calls the inline functions of which the linker keeps one.
#include <inherit.hpp>

bool released(inherit::thread_handle), current(inherit::thread_handle);

bool HALF(inherit::thread_handle self)
{
    inherit::mutex mutex;
    inherit::recursive_mutex recursive(INHERIT_FIFO);
    inherit::shared_mutex table;
    inherit::condition_variable changed;
    std::unique_lock<inherit::mutex> lock(mutex);
    std::lock_guard<inherit::recursive_mutex> once(recursive), twice(recursive);
    std::lock_guard<inherit::shared_mutex> writer(table);
    self.alert();
    return changed.alert_wait(lock) == inherit::alert_status::alerted && !mutex.try_lock() && !table.try_lock();
}

#ifdef INHERIT_LOCK_INITIALIZER
int main()
{
    const inherit::thread_handle self = inherit::thread_handle::current();
    return released(self) && current(self) ? EXIT_SUCCESS : EXIT_FAILURE;
}
#endif
