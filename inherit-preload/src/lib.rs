//! `libinherit.so`: forwards a program's pthread, C11 and C++ guard calls to the core.
//!
//! Every hook works before the constructor has run and after the destructor, and from inside
//! `malloc`. Every pointer argument must be what glibc's function of the same name requires.
//!
//! `pthread_cancel` unwinds through the hooks that wait. They are `extern "C-unwind"`, and neither
//! they nor anything that they call may own a value with a destructor, or panic.

#[cfg(not(all(target_arch = "x86_64", target_env = "gnu")))]
compile_error!("the preload library knows only glibc on x86-64");

#[path = "../../c-api/src/api/mod.rs"]
mod api;
mod c11;
mod cleanup;
mod condition;
mod condition_versions;
mod cycle_counter;
mod exec;
mod futex;
mod glibc;
mod guard;
mod host;
mod interpose;
mod join;
mod lending;
mod mutex;
mod once;
mod priority;
mod report;
mod rwlock;
mod settings;
mod shared_condition;
mod unwinder;

/// The hooks use this copy of the core, even where the C API forwards to another.
const CORE_HAS_OTHER_USERS: bool = true;

ctor::declarative::ctor! {
    #[ctor(unsafe)]
    fn on_load() {
        host::keeping_errno(|| {
            inherit_core::raw::prepare::<host::Pthreads>();
            glibc::resolve_all();
            join::next::resolve_all();
            cycle_counter::prepare();
            guard::prepare();
            host::prepare();
            lending::prepare();
            priority::prepare();
            report::prepare();
            report::check::enter(interpose::why_aside().is_some());
            exec::prepare();
            if let Some(reason) = interpose::why_aside() {
                report::stood_aside(reason);
            }
        });
    }
}
