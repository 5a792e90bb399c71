// Two transfers in opposite directions, with std::mutex.
#include <mutex>

#include "rendezvous.h"

namespace bank {

template <typename Money> struct Account {
    Money balance = 100;
    std::mutex mutex;

    __attribute__((noinline)) void pay(Account &payee, Money amount)
    {
        std::lock_guard<std::mutex> mine(mutex); /* pay holds */
        meet();
        std::lock_guard<std::mutex> theirs(payee.mutex); /* pay wants */
        balance -= amount;
        payee.balance += amount;
    }
};

Account<long> checking, savings;

void *transfer(void *payer)
{
    if (payer == &checking)
        checking.pay(savings, 30); /* checking pays */
    else
        savings.pay(checking, 10); /* savings pays */
    return nullptr;
}

} // namespace bank

int main()
{
    run_pair(bank::transfer, &bank::checking, &bank::savings);
    printf("checking %ld, savings %ld\n", bank::checking.balance, bank::savings.balance);
}
