// The peers that need a C or C++ compiler. Abseil's functions are only renamed: each is one jump.
#include <absl/synchronization/mutex.h>

#include <cstdint>
#include <mutex>

// The benchmark gives each lock and condition 48 zeroed bytes, which is how all of these start.
static_assert(sizeof(absl::Mutex) <= 48 && sizeof(std::mutex) <= 48);

extern "C" {

void absl_prepare() { absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore); }
void absl_lock(absl::Mutex *mutex) { mutex->Lock(); }
bool absl_try_lock(absl::Mutex *mutex) { return mutex->TryLock(); }
void absl_unlock(absl::Mutex *mutex) { mutex->Unlock(); }
void absl_wait(absl::CondVar *condition, absl::Mutex *mutex) { condition->Wait(mutex); }
void absl_signal(absl::CondVar *condition) { condition->Signal(); }
void absl_broadcast(absl::CondVar *condition) { condition->SignalAll(); }

// What std::scoped_lock does with two mutexes.
void std_lock_both(std::mutex *first, std::mutex *second) { std::lock(*first, *second); }

// One Tyche job as a transaction. A step is a cell's index times two, plus one to release it.
void tyche_transaction(uint64_t *cells, size_t stride, const uint8_t *steps, size_t count)
{
    __transaction_atomic {
        for (size_t i = 0; i < count; i++)
            cells[steps[i] / 2 * stride] += steps[i] % 2 ? -1 : 2;
    }
}
}
