//! The locks of the Rust API, which may be moved or freed while held, and their [proxies](crate::proxy).
//!
//! A lock is *marked* from its loan until it is known to have no proxy. The mark moves with the lock, so
//! a proxy that a forgotten guard has left at an address means nothing to an unmarked lock there.
//!
//! - **M1.** The mark changes only under the forest lock, and a marked lock has no quick acquire.
//! - **M2.** While a marked lock has a current proxy, the threads that hold it are those that hold the
//!   proxy. Any other that gets the lock itself, having waited there from before, lets go of it at once.

use core::time::Duration;

use super::{AcquireError, Aside, Hold, Native, Options, Patience, RawLock, Site};
use crate::annex::MAY_HAVE_PROXY;
use crate::forest::{self, Forest, Loan, SharedUse};
use crate::proxy::Proxy;
use crate::sys::atomic::Ordering::*;
use crate::sys::futex;
use crate::thread::{Record, table};
use crate::want::{Access, Want};

/// How often a thread looks again for memory, or for the end of an exiting thread. Both are rare.
const POLL: Duration = Duration::from_micros(200);

/// A lock with [`Options::MOVABLE`].
#[derive(Clone, Copy)]
pub(crate) struct Movable<'a> {
    lock: &'a RawLock,
    options: Options,
}

/// What the caller's holds are holds of.
#[derive(Clone, Copy)]
enum Route {
    Lock,
    /// It is the proxy's first owner. The lock counts its holds.
    Both(&'static Proxy),
    Proxy(&'static Proxy),
}

fn options_of_proxy(options: Options) -> Options {
    options.without(Options::NUMA)
}

impl<'a> Movable<'a> {
    /// # Safety
    /// `options` must be the lock's, and include [`Options::MOVABLE`]. Apart from its quick paths, the
    /// lock must be used only through this type.
    #[inline(always)]
    pub(crate) unsafe fn new(lock: &'a RawLock, options: Options) -> Self {
        Self { lock, options }
    }

    fn is_marked(self) -> bool {
        // Partner: `set_mark`, by a proxy's last holder.
        self.lock.spare[3].load(Acquire) & MAY_HAVE_PROXY != 0
    }

    fn set_mark(self, _: &Forest, is_marked: bool) {
        let rest = self.lock.spare[3].load(Relaxed) & !MAY_HAVE_PROXY;
        let mark = if is_marked { MAY_HAVE_PROXY } else { 0 };
        self.lock.spare[3].store(rest | mark, Release);
    }

    fn route_in(self, forest: &Forest) -> Route {
        let Some(proxy) = Proxy::current(forest, self.lock.address()).filter(|_| self.is_marked())
        else {
            return Route::Lock;
        };
        let is_first = Record::current().is_some_and(|me| proxy.has_first_owner(forest, me));
        match is_first && self.lock.is_owned_by_caller() {
            true => Route::Both(proxy),
            false => Route::Proxy(proxy),
        }
    }

    /// For a caller that holds the lock, which keeps the answer true.
    fn route(self) -> Route {
        match self.is_marked() {
            true => forest::with(|forest| self.route_in(forest)),
            false => Route::Lock,
        }
    }

    /// The lock that counts the holds of the caller, which has one.
    fn counting(self) -> &'a RawLock {
        match self.route() {
            Route::Lock | Route::Both(_) => self.lock,
            Route::Proxy(proxy) => proxy.lock(),
        }
    }

    /// As [`RawLock::acquire_slowly`]. A hold of a proxy is [`Hold::Borrowed`]: it ends at exit too.
    #[cold]
    #[inline(never)]
    pub(crate) fn acquire_slowly(
        self,
        site: Site,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        let join = |forest: &Forest| match self.route_in(forest) {
            Route::Lock | Route::Both(_) => None,
            Route::Proxy(proxy) => Some(proxy).inspect(|proxy| proxy.add_waiter(forest)),
        };
        loop {
            let hold = match self.is_marked().then(|| forest::with(join)).flatten() {
                Some(proxy) => self.acquire_proxy(proxy, site, patience),
                None => self.acquire_lock(site, patience),
            };
            if let Some(hold) = hold? {
                return Ok(hold);
            }
        }
    }

    /// `None` if the lock has turned out to have a proxy.
    fn acquire_lock(self, site: Site, patience: Patience) -> Result<Option<Hold>, AcquireError> {
        // SAFETY: the promise made to `new`.
        let hold = unsafe { (self.lock).acquire_slowly::<Native>(site, self.options, patience) }?;
        if hold == Hold::Owned && !self.is_marked() {
            return Ok(Some(hold));
        }
        let counts = forest::with(|forest| {
            // The loan callback has blocked, and a later borrower has moved the loan to a proxy.
            if self.lock.holds() == 0 {
                return true;
            }
            let left_behind = Proxy::current(forest, self.lock.address());
            if let Some(proxy) = left_behind.filter(|_| !self.is_marked()) {
                proxy.close(forest);
            }
            let route = self.route_in(forest);
            let is_marked = hold == Hold::Borrowed || !matches!(route, Route::Lock);
            self.set_mark(forest, is_marked);
            if is_marked {
                self.lock.detour_next_owner();
            }
            !matches!(route, Route::Proxy(_))
        });
        if !counts {
            // SAFETY: no guard has this hold yet.
            let _ = unsafe { RawLock::release(self.lock, self.options) };
        }
        Ok(counts.then_some(hold))
    }

    /// For one of its waiters. `None` if the proxy has been closed meanwhile.
    fn acquire_proxy(
        self,
        proxy: &Proxy,
        site: Site,
        patience: Patience,
    ) -> Result<Option<Hold>, AcquireError> {
        let options = options_of_proxy(self.options);
        // SAFETY: a proxy stays in place, and has no NUMA queue.
        let result = unsafe { proxy.lock().acquire::<Native>(site, options, patience) };
        let counts = result.is_ok() && forest::with(|forest| proxy.add_holds(forest, 1));
        if result.is_ok() && !counts {
            // SAFETY: no guard has this hold yet.
            let _ = unsafe { RawLock::release(proxy.lock(), options) };
        }
        forest::with(|forest| proxy.remove_waiter(forest));
        if let Some(me) = Record::current().filter(|_| counts) {
            await_exiting_owners(me);
        }
        result.map(|_| counts.then_some(Hold::Borrowed))
    }

    /// Undoes one acquire.
    ///
    /// # Safety
    /// The caller must be a guard that gives up its hold.
    #[inline]
    pub(crate) unsafe fn release(self) {
        // SAFETY: the caller's promise.
        unsafe {
            if !self.is_marked() || self.release_marked() {
                let _ = RawLock::release(self.lock, self.options);
            }
        }
    }

    /// Says whether the lock itself is still to be released.
    ///
    /// # Safety
    /// As for [`Movable::release`].
    #[cold]
    unsafe fn release_marked(self) -> bool {
        // SAFETY: the caller's promise. An exiting first owner has released the proxy already.
        let release = |proxy: &Proxy| unsafe {
            let _ = RawLock::release(proxy.lock(), options_of_proxy(self.options));
        };
        let unmark_if = |is_over: &dyn Fn(&Forest) -> bool| {
            forest::with(|forest| self.set_mark(forest, !is_over(forest)));
        };
        let route = forest::with(|forest| {
            let route = self.route_in(forest);
            // A lock whose owner runs has no loan.
            if matches!(route, Route::Lock) && self.lock.is_owned_by_caller() {
                self.set_mark(forest, false);
            }
            route
        });
        match route {
            Route::Both(proxy) if !self.lock.is_nested() => {
                release(proxy);
                unmark_if(&|forest| proxy.remove_first_owner(forest));
            }
            Route::Lock | Route::Both(_) => {}
            Route::Proxy(proxy) => {
                release(proxy);
                unmark_if(&|forest| proxy.remove_holds(forest, 1));
                return false;
            }
        }
        true
    }

    /// Whether some thread holds the lock.
    pub(crate) fn is_locked(self) -> bool {
        let is_locked = |forest: &Forest| match self.route_in(forest) {
            Route::Lock | Route::Both(_) => self.lock.is_locked(),
            Route::Proxy(proxy) => proxy.lock().is_locked(),
        };
        match self.is_marked() {
            true => forest::with(is_locked),
            false => self.lock.is_locked(),
        }
    }

    /// How many releases the caller owes.
    pub(crate) fn holds(self) -> u32 {
        let holds = |forest: &Forest| match self.route_in(forest) {
            Route::Lock | Route::Both(_) => self.lock.holds(),
            Route::Proxy(proxy) => proxy.lock().holds(),
        };
        match self.is_marked() {
            true => forest::with(holds),
            false => self.lock.holds(),
        }
    }

    /// How the caller holds the lock, which it does.
    pub(crate) fn hold(self) -> Hold {
        match self.route() {
            Route::Lock | Route::Both(_) if self.lock.is_owned_by_caller() => Hold::Owned,
            _ => Hold::Borrowed,
        }
    }

    /// As [`RawLock::take_was_lent`], for a caller that holds the lock.
    pub(crate) fn take_was_lent(self) -> bool {
        let take = |lock: &RawLock| lock.take_was_lent().unwrap_or(true);
        match self.route() {
            Route::Lock => take(self.lock),
            Route::Both(proxy) => take(self.lock) | take(proxy.lock()),
            Route::Proxy(proxy) => take(proxy.lock()),
        }
    }

    /// As [`RawLock::set_was_lent`].
    pub(crate) fn set_was_lent(self) {
        self.counting().set_was_lent();
    }

    /// As [`RawLock::set_aside`].
    ///
    /// # Safety
    /// The caller must be the first of all its thread's guards of the lock, which give up their holds.
    pub(crate) unsafe fn set_aside(self) -> Option<Aside> {
        if !self.is_marked() {
            // SAFETY: the caller's promise.
            return unsafe { self.lock.set_aside(self.options) };
        }
        let holds = Some(self.holds()).filter(|&holds| holds != 0)?;
        let site = Record::current().and_then(|me| me.stack.site_of(self.lock.address()));
        // SAFETY: the caller's promise.
        (0..holds).for_each(|_| unsafe { self.release() });
        Some(Aside::of_released(holds, site.unwrap_or_default()))
    }

    /// As [`RawLock::take_back`].
    ///
    /// # Safety
    /// `aside` must be the caller's, for this lock.
    pub(crate) unsafe fn take_back(self, aside: Aside) -> bool {
        // SAFETY: the caller's promise. Nobody has borrowed an untouched lock.
        if unsafe { self.lock.take_back_untouched(aside, self.options) } {
            return true;
        }
        let acquire = |_| self.acquire_slowly(aside.site, Patience::Forever).is_ok();
        let is_held = (0..aside.holds).all(acquire);
        if is_held {
            self.set_was_lent();
        }
        is_held
    }
}

/// Gives a proxy to each movable lock that the caller has borrowed, so that it can be taken again.
pub(super) fn move_loans_to_proxies(me: &'static Record) {
    for index in 0..me.loans.len() {
        let loan = me.loans.items()[index].get();
        let want = loan.request.want;
        let is_movable = want.access == Access::Lock && loan.request.options.has(Options::MOVABLE);
        while is_movable && !forest::with(|forest| move_loans(forest, me, index, loan)) {
            futex::nap(POLL);
        }
    }
}

/// Moves the caller's loan at `index`, and the earlier loans of its lock. Fails if there is no memory.
fn move_loans(forest: &Forest, me: &'static Record, index: usize, loan: Loan) -> bool {
    let address = loan.request.want.address;
    if Proxy::at(address).is_some() || Loan::at(me, address).all(|(live, _)| live != index) {
        return true;
    }
    let Some(proxy) = Proxy::open(forest, address, loan.lent) else {
        return false;
    };
    let (want, options) = (Want::of_lock(&proxy.lock().word), loan.request.options);
    // A lock may have been freed where the proxy is mapped.
    forest.mark_stale(want.address, |_, _| false);
    // The other borrowers are pinned (I6). In the child of a fork, the caller may not be listed yet.
    let others = forest.borrowers().filter(|it| !core::ptr::eq(*it, me));
    for borrower in others.chain([me]) {
        for (index, _) in Loan::at(borrower, address) {
            let used = Loan::use_at(borrower, index).map(SharedUse::get);
            proxy.add_holds(forest, used.unwrap_or_default().holds());
            forest.retarget(borrower, index, want, options_of_proxy(options));
        }
    }
    true
}

/// Releases the proxies that an exiting thread holds, or a guard that it has forgotten would keep their
/// borrowers in their waits for ever. Says whether there were any.
pub(super) fn release_proxies(me: &Record) -> bool {
    let next = |forest: &Forest| {
        let proxy = Proxy::all().find(|proxy| proxy.lock().holds() != 0)?;
        let is_first = proxy.has_first_owner(forest, me) && proxy.exiting_owner(forest).is_none();
        if is_first {
            proxy.note_exiting_owner(forest);
            me.exit_rounds.fetch_max(1, Relaxed);
        }
        Some((proxy, is_first))
    };
    let mut any = false;
    while let Some((proxy, is_first)) = Proxy::all().next().and_then(|_| forest::with(next)) {
        // SAFETY: a first owner's guard is waited for, and any other learns that its hold is gone.
        let _ = unsafe { RawLock::release_slowly(proxy.lock(), Options::MOVABLE) };
        forest::with(|forest| proxy.remove_holds(forest, u32::from(!is_first)));
        any = true;
    }
    any
}

/// Waits until no exiting first owner of a proxy that the caller holds can use its guard any more.
pub(super) fn await_exiting_owners(me: &Record) {
    let must_wait = |forest: &Forest, proxy: &Proxy| {
        let owner = proxy.exiting_owner(forest);
        let Some(owner) = owner.filter(|&owner| owner != me.token() && proxy.lock().holds() != 0)
        else {
            return false;
        };
        let runs = table::find(owner).is_some_and(|it| it.is_in_this_process() && !it.has_exited());
        if !runs {
            proxy.remove_first_owner(forest);
        }
        runs
    };
    let any_runs = |forest: &Forest| Proxy::all().any(|proxy| must_wait(forest, proxy));
    while Proxy::all().next().is_some() && forest::with(any_runs) {
        futex::nap(POLL);
    }
}
