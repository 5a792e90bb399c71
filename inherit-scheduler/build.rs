//! Link options for `libinherit_scheduler.so`.

fn main() {
    let folder = env!("CARGO_MANIFEST_DIR");
    let versions = format!("{folder}/../inherit-preload/versions.map");
    println!("cargo::rerun-if-changed={versions}");
    println!("cargo::rustc-cdylib-link-arg=-Wl,--version-script={versions}");
}
