//! What a symbol's name says.

pub(super) fn is_mangled(name: &str) -> bool {
    name.starts_with("_Z") || name.starts_with("_R")
}

pub(super) fn demangle(name: &str) -> String {
    // Left to itself, the demangler would take a C variable `m` for the type `unsigned long`.
    if is_mangled(name) {
        addr2line::demangle_auto(name.into(), None).into_owned()
    } else {
        name.to_owned()
    }
}

/// Whether a function, by its mangled name or its file, is part of C++'s or Rust's library.
pub(super) fn is_standard(function: Option<&str>, file: Option<&str>) -> bool {
    const PREFIXES: [&str; 6] = [
        "_ZSt",
        "_ZNSt",
        "_ZNKSt",
        "_ZN3std",
        "_ZN4core",
        "_ZN5alloc",
    ];
    const THREAD_LAYERS: [&str; 2] = ["__gthread_", "__libcpp_"];
    const DIRECTORIES: [&str; 3] = ["/include/c++/", "-linux-gnu/c++/", "/rustc/"];
    let by_name = |name: &str| {
        PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            || THREAD_LAYERS.iter().any(|layer| name.contains(layer))
    };
    let by_file = |file: &str| DIRECTORIES.iter().any(|directory| file.contains(directory));
    function.is_some_and(by_name) || file.is_some_and(by_file)
}

/// Whether a function, by its mangled name, is part of `inherit-core` or implements one of its traits.
pub(super) fn is_runtime(function: &str) -> bool {
    let name = demangle(function);
    name.trim_start_matches('<').starts_with("inherit_core::")
        || name.contains(" as inherit_core::")
}

#[cfg(test)]
mod tests {
    use super::demangle;

    #[test]
    fn demangles_cpp_and_rust_and_leaves_c_alone() {
        assert_eq!(demangle("_ZN4bank3payEi"), "bank::pay(int)");
        assert_eq!(demangle("_ZN4bank3pay17h0123456789abcdefE"), "bank::pay");
        assert_eq!(demangle("_RNvCs1234_4bank3pay"), "bank::pay");
        assert_eq!(demangle("m"), "m");
    }
}
