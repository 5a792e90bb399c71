// Transfers that lock two accounts in no agreed order. With std::mutex this deadlocks.
#include <inherit.hpp>

#include <array>
#include <iostream>
#include <thread>
#include <vector>

namespace {

constexpr int account_count = 4, transfers_each = 100000;
constexpr long opening_balance = 1000;

struct account {
    inherit::mutex mutex;
    long balance = opening_balance;
};

void transfer(account &from, account &to, long amount)
{
    // Both locks first: `from` may be lent while this thread waits for `to`.
    std::lock_guard<inherit::mutex> first(from.mutex), second(to.mutex);
    if (from.balance >= amount) {
        from.balance -= amount;
        to.balance += amount;
    }
}

} // namespace

int main()
{
    std::array<account, account_count> accounts;
    std::vector<std::thread> tellers;
    for (int from = 0; from < account_count; from++) {
        tellers.emplace_back([&accounts, from] {
            for (int i = 0; i < transfers_each; i++)
                transfer(accounts[from], accounts[(from + 1 + i % (account_count - 1)) % account_count], 10);
        });
    }
    for (std::thread &teller : tellers)
        teller.join();

    long total = 0;
    for (const account &each : accounts)
        total += each.balance;
    std::cout << "the bank has " << total << " of " << account_count * opening_balance << '\n';
    return total == account_count * opening_balance ? EXIT_SUCCESS : EXIT_FAILURE;
}
