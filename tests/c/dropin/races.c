/* Narrow windows in grants and in returned loans, each held open by force. */
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/ptrace.h>

#include "states.h"

/* In an argument that waits and wakes ignore, it lets a futex call through the filter. */
#define UNTRAPPED 0x600d

static long (*on_futex)(greg_t *registers);
static atomic_bool trapped;

static long futex_call(greg_t *r)
{
    long result = syscall(SYS_futex, r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], UNTRAPPED, r[REG_R9]);
    return result < 0 ? -errno : result;
}

static void on_trap(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    registers[REG_RAX] = on_futex(registers);
}

/* Sends the calling thread's futex calls to `on_futex`. */
static int trap_futex_calls(void *unused)
{
    (void)unused;
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_futex, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[4])),
        BPF_JUMP(BPF_JMP | BPF_JEQ, UNTRAPPED, 1, 0),
        BPF_STMT(BPF_RET, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};
    OK(sigaction(SIGSYS, &action, NULL));
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(code), code});
}

/* A sleeper whose time is up stays in the kernel's queue until it runs. Here it never does. */
static long oversleep(greg_t *registers)
{
    int command = registers[REG_RSI] & FUTEX_CMD_MASK;
    if (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET)
        registers[REG_R10] = 0;
    return futex_call(registers);
}

CASE(napping_releaser_takes_no_wake_up, glibc preload loans=0)
{
    void *first = new_lock(), *second = new_lock();
    actor *releaser = new_actor();
    on_futex = oversleep;
    DOES(releaser, take, first);
    DOES(releaser, trap_futex_calls, NULL);
    actor *heir = queued_in(pass_through, first);
    interrupt(heir->thread, park);
    is_blocked(begin(releaser, give, first));
    unparked = true;
    RESUMES(heir);
    OK(take(second));
    BLOCKS(heir, pass_through, second);
    move_to_queue(heir, second);
    OK(give(second));
    RESUMES(heir);
}

enum { ATTACHING, STEPPING, STOPPED, RELEASED };

/* Steps a thread until it has changed `word` twice, and holds it there. */
static void stop_after_two_changes(pid_t tid, uintptr_t word, atomic_int *stage)
{
    OK(ptrace(PTRACE_SEIZE, tid, 0, 0));
    OK(ptrace(PTRACE_INTERRUPT, tid, 0, 0));
    CHECK_EQ(waitpid(tid, NULL, __WALL), tid);
    uint32_t last = ptrace(PTRACE_PEEKDATA, tid, word, 0);
    *stage = STEPPING;
    for (int changes = 0; changes < 2;) {
        OK(ptrace(PTRACE_SINGLESTEP, tid, 0, 0));
        CHECK_EQ(waitpid(tid, NULL, __WALL), tid);
        uint32_t now = ptrace(PTRACE_PEEKDATA, tid, word, 0);
        changes += now != last;
        last = now;
    }
    *stage = STOPPED;
    WAIT_UNTIL(*stage == RELEASED);
    OK(ptrace(PTRACE_DETACH, tid, 0, 0));
}

#define PATIENCE_MS 1000

static int take_patiently_then_try(void *lock)
{
    return take_within(lock, PATIENCE_MS) == 0 ? 0 : try_take(lock);
}

/* The releaser stops just after it has granted the lock to a parked heir and withdrawn the grant. */
CASE(withdrawn_grant_makes_no_holder, preload loans=0)
{
    void *lock = new_recursive_lock();
    atomic_int *stage = map_page(MAP_SHARED);
    actor *releaser = new_actor();
    DOES(releaser, take, lock);
    actor *heir = queued_in(take_patiently_then_try, lock);
    uintptr_t turn = futex_of(heir->tid);
    interrupt(heir->thread, park);
    /* Fails where Yama is absent, and is not needed there. */
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    pid_t tracer = fork();
    if (tracer == 0) {
        OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
        stop_after_two_changes(releaser->tid, turn, stage);
        _exit(0);
    }
    WAIT_UNTIL(*stage == STEPPING);
    begin(releaser, give, lock);
    usleep(PATIENCE_MS * 1000);
    WAIT_UNTIL(*stage == STOPPED);
    unparked = true;
    is_blocked(heir);
    *stage = RELEASED;
    reap(tracer);
    RESUMES(releaser);
    if (result_of(heir) == 0) {
        CHECK(is_held(lock));
        DOES(heir, give, lock);
    }
    check_usable(lock);
}

static cycle c;

static void borrow(void) { OK(take(c.lent)); }
static void give_back(void) { OK(give(c.lent)); }

CASE(lock_borrowed_across_fork_is_free_in_the_child, glibc_hangs preload loans=1)
{
    c = (cycle){new_actor(), NULL, new_lock(), new_lock()};
    OK(take(c.conveyor));
    DOES(c.lender, take, c.lent);
    BLOCKS(c.lender, take, c.conveyor);
    OK(pthread_atfork(borrow, give_back, give_back));
    IN_CHILD(fork(), check_usable(c.lent));
    OK(give(c.conveyor));
    finish_lender(c);
}

CASE(borrower_uses_its_conveyor_as_a_semaphore, glibc_hangs preload loans>=1)
{
    c = lend(new_lock(), new_lock());
    BLOCKS(c.borrower, take, c.conveyor);
    OK(give(c.conveyor));
    WAIT_UNTIL(c.lender->finished || c.borrower->finished);
    if (c.borrower->finished) {
        RESUMES(c.borrower);
        unwind(c);
        return;
    }
    RESUMES(c.lender);
    DOES(c.lender, give, c.lent);
    DOES(c.lender, give, c.conveyor);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent) && is_held(c.conveyor));
}

/* Leaves the borrower in a condition wait, and the lender with the lock that it had lent. */
static void return_loan_for_a_wait(monitor *m)
{
    c = lend(new_lock(), new_lock());
    *m = new_monitor(c.conveyor);
    BLOCKS(c.borrower, await, m);
    RESUMES(c.lender);
    DOES(c.lender, give, c.conveyor);
}

CASE(returned_lock_cannot_be_destroyed, shared preload)
{
    monitor m;
    return_loan_for_a_wait(&m);
    DOES(c.lender, give, c.lent);
    CHECK_EQ(destroy(c.lent), EBUSY);
    OK(notify(&m));
    RESUMES(c.borrower);
    DOES(c.borrower, give, c.lent);
    OK(destroy(c.lent));
}

static long park_after_unlock(greg_t *registers)
{
    long result = futex_call(registers);
    if (registers[REG_RDI] == (greg_t)c.lent && !atomic_exchange(&trapped, true))
        park();
    return result;
}

static int signal_shared(void *m)
{
    OK(notify(m));
    OK(give(c.conveyor));
    return give(c.lent);
}

/* The lender stops between its unlock and its arrival at the condition. */
CASE(retaken_lock_loses_no_shared_signal, preload loans=1)
{
    monitor private;
    return_loan_for_a_wait(&private);
    monitor shared = new_shared_monitor(c.lent);
    OK(notify(&private));
    WAIT_UNTIL(futex_of(c.borrower->tid) == (uintptr_t)c.lent);
    on_futex = park_after_unlock;
    DOES(c.lender, trap_futex_calls, NULL);
    begin(c.lender, await, &shared);
    WAIT_UNTIL(trapped);
    unparked = is_blocked(c.borrower);
    RESUMES(c.borrower);
    DOES(c.borrower, signal_shared, &shared);
    unparked = true;
    RESUMES(c.lender);
}

/* A collector may stop a thread at that same point, and go on with a mutex and a condition of its own. */
CASE(stopped_waiter_blocks_no_other_shared_condition, glibc preload loans=0)
{
    monitor theirs = new_shared_monitor(c.lent = new_lock()), mine = new_shared_monitor(new_lock());
    actor *waiter = new_actor();
    on_futex = park_after_unlock;
    DOES(waiter, take, theirs.lock);
    DOES(waiter, trap_futex_calls, NULL);
    blocked_in(pass_through, theirs.lock);
    begin(waiter, await, &theirs);
    WAIT_UNTIL(trapped);
    OK(take(mine.lock));
    CHECK_EQ(await_within(&mine, 0), ETIMEDOUT);
}
