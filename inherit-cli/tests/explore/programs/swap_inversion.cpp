// Two objects are swapped both ways at once, each under its own std::mutex first.
#include <mutex>
#include <thread>
#include <utility>

struct Box {
    std::mutex mutex;
    int value = 0;

    void swap(Box &other, bool repaired)
    {
        std::unique_lock<std::mutex> mine(mutex, std::defer_lock);
        std::unique_lock<std::mutex> theirs(other.mutex, std::defer_lock);
        if (repaired) {
            std::lock(mine, theirs);
        } else {
            mine.lock();
            theirs.lock(); /* second lock */
        }
        std::swap(value, other.value);
    }
};

int main(int count, char **)
{
    Box left, right;
    std::thread other([&] { left.swap(right, count > 1); });
    right.swap(left, count > 1);
    other.join();
}
