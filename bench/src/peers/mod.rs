//! The locks that are compared, behind one interface.

pub mod foreign;
pub mod native;
pub mod rwlock;

/// What every lock guards.
pub type Data = [u64; 2];

pub trait Lock: Default + Sync {
    const NAME: &'static str;
    type Guard<'a>
    where
        Self: 'a;

    fn lock(&self) -> Self::Guard<'_>;
    fn try_lock(&self) -> Option<Self::Guard<'_>>;
    fn with<R>(guard: &mut Self::Guard<'_>, body: impl FnOnce(&mut Data) -> R) -> R;
}

pub trait Monitor: Lock {
    type Condition: Default + Sync;

    fn wait<'a>(condition: &Self::Condition, guard: Self::Guard<'a>) -> Self::Guard<'a>;
    fn signal(condition: &Self::Condition);
    fn broadcast(condition: &Self::Condition);
}

/// A value on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

pub fn many<T: Default>(count: usize) -> Vec<T> {
    std::iter::repeat_with(T::default).take(count).collect()
}

/// The contenders of a workload: `$run::<L>` for each lock of a family. The first is the baseline.
macro_rules! contenders {
    (all, $($call:tt)*) => {
        contenders!([foreign::Glibc, foreign::Preload, foreign::CApi, native::Inherit, native::ParkingLot12,
            native::ParkingLot13, native::Std, foreign::Nsync, foreign::Abseil], $($call)*)
    };
    (recursive, $($call:tt)*) => {
        contenders!([foreign::GlibcRecursive, foreign::PreloadRecursive, foreign::CApiRecursive,
            native::InheritRecursive, native::ParkingLot12Recursive, native::ParkingLot13Recursive], $($call)*)
    };
    (ours, $($call:tt)*) => {
        contenders!([foreign::Preload, foreign::CApi, native::Inherit], $($call)*)
    };
    (rwlocks, $($call:tt)*) => {
        contenders!($crate::peers::rwlock::RwLock: [rwlock::Glibc, rwlock::Preload, rwlock::CApi,
            rwlock::Inherit, rwlock::ParkingLot12, rwlock::ParkingLot13], $($call)*)
    };
    ([$($locks:tt)*], $($call:tt)*) => {
        contenders!($crate::peers::Lock: [$($locks)*], $($call)*)
    };
    ($family:path: [$($module:ident::$lock:ident),*], $run:ident $arguments:tt) => {
        vec![$($crate::measure::Contender::new(
            <$crate::peers::$module::$lock as $family>::NAME,
            move || $run::<$crate::peers::$module::$lock> $arguments,
        )),*]
    };
}
pub(crate) use contenders;
