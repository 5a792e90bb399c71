// Two different deadlocks, each met twice, whose lock calls are all in the standard library.
// With an argument, one of them is also reached from another function.
#include <mutex>

#include "rendezvous.h"

static std::mutex north, south, east, west;

static void cross(std::mutex &from, std::mutex &to)
{
    std::lock_guard<std::mutex> first(from); /* cross holds */
    meet();
    std::lock_guard<std::mutex> second(to); /* cross wants */
}

static void turn(std::mutex &from, std::mutex &to)
{
    std::lock_guard<std::mutex> first(from); /* turn holds */
    meet();
    std::lock_guard<std::mutex> second(to); /* turn wants */
}

static void *crosser(void *from)
{
    cross(*static_cast<std::mutex *>(from), from == &north ? south : north);
    return nullptr;
}

static void *turner(void *from)
{
    turn(*static_cast<std::mutex *>(from), from == &east ? west : east);
    return nullptr;
}

static void *other_crosser(void *from)
{
    cross(*static_cast<std::mutex *>(from), from == &east ? west : east);
    return nullptr;
}

int main(int count, char **)
{
    if (count > 1)
        run_pair(other_crosser, &east, &west);
    for (int round = 0; round < 2; round++) {
        run_pair(crosser, &north, &south);
        run_pair(turner, &east, &west);
    }
}
