//! Knowing a module by the name of its file.

/// Whether it is a part of the C library, its loader, or the kernel's own library.
#[must_use]
pub fn is_libc(file_name: &[u8]) -> bool {
    const STARTS: [&str; 9] = [
        "libc.so",
        "libc-2.",
        "libpthread.so",
        "libpthread-2.",
        "libdl.so",
        "ld-linux",
        "ld-2.",
        "ld-musl",
        "linux-vdso",
    ];
    STARTS.iter().any(|it| file_name.starts_with(it.as_bytes()))
}
