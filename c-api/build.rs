//! Link options for `libinherit_lock.so`.

fn main() {
    // Threads call into the library as they exit, so `dlclose` must not unmap it.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
