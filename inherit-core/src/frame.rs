//! Where a thread's stack can be unwound from.

/// The registers of a function that has not returned yet. All are zero except on x86-64.
///
/// ```
/// // SAFETY: the observer neither unwinds nor touches a lock.
/// unsafe {
///     inherit_core::raw::observe_loans(|cycle| {
///         let _top_of_stack = cycle.borrower().frame.sp;
///     });
/// }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Frame {
    /// The instruction pointer.
    pub ip: usize,
    /// The stack pointer.
    pub sp: usize,
    /// The frame pointer's register, whatever the function uses it for.
    pub bp: usize,
}

impl Frame {
    /// The frame of the function that this call is inlined into.
    #[inline(always)]
    pub(crate) fn here() -> Self {
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        {
            let (ip, sp, bp);
            // SAFETY: only reads registers. The outputs are named, so that none is `rbp` itself.
            unsafe {
                core::arch::asm!(
                    "lea rax, [rip]",
                    "mov rcx, rsp",
                    "mov rdx, rbp",
                    out("rax") ip, out("rcx") sp, out("rdx") bp,
                    options(nomem, nostack, preserves_flags),
                );
            }
            Self { ip, sp, bp }
        }
        #[cfg(not(all(target_arch = "x86_64", not(loom))))]
        Self::default()
    }
}
