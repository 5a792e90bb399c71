//! `libinherit.so`: forwards a program's pthread and C11 calls to the core.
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
mod condition;
mod condition_versions;
mod glibc;
mod host;
mod mutex;
mod priority;
mod report;
mod rwlock;
mod settings;
mod shared_condition;

ctor::declarative::ctor! {
    #[ctor(unsafe)]
    fn on_load() {
        host::keeping_errno(|| {
            inherit_core::raw::prepare::<host::Pthreads>();
            glibc::resolve_all();
            host::prepare();
            priority::prepare();
            report::prepare();
        });
    }
}
