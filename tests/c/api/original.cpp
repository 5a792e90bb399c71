// The five functions of inheritance_lock_api.h. Being C++, this also checks the headers' linkage.
#include <inheritance_lock_api.h>

#include "check.h"

CASE(plain_lock, shared static)
{
    INHERIT_LOCK lock = nullptr;
    INHERIT_LOCK returned = create_lock(&lock);
    CHECK(lock && lock == returned);
    CHECK_EQ(release(lock), -1);
    OK(acquire(lock));
    CHECK_EQ(acquire(lock), -1);
    CHECK_EQ(destroy_lock(&lock), -1);
    OK(release(lock));
    OK(destroy_lock(&lock));
    CHECK(!lock);
    CHECK_EQ(acquire(lock), -1);
    CHECK_EQ(release(lock), -1);
    CHECK_EQ(destroy_lock(&lock), -1);
    CHECK_EQ(destroy_lock(nullptr), -1);
}

CASE(recursive_lock, shared static)
{
    INHERIT_LOCK lock = create_rec_lock(nullptr);
    OK(acquire(lock));
    OK(acquire(lock));
    OK(release(lock));
    CHECK_EQ(destroy_lock(&lock), -1);
    OK(release(lock));
    OK(destroy_lock(&lock));
}
