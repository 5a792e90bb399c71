//! Link options for `libinherit.so`.

fn main() {
    let versions = concat!(env!("CARGO_MANIFEST_DIR"), "/versions.map");
    println!("cargo::rerun-if-changed={versions}");
    // rustc passes a version script of its own. LLD, its default linker here, accepts both.
    println!("cargo::rustc-cdylib-link-arg=-Wl,--version-script={versions}");
    // Threads call into the library as they exit, so `dlclose` must not unmap it.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    // See `src/unwinder.rs`.
    println!("cargo::rustc-cdylib-link-arg=-Wl,--wrap=_dl_find_object");
}
