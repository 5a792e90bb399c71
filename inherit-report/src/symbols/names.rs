//! What a symbol's name says.

use crate::escape::{printable, shorten};

/// A longer name loses its template arguments, the innermost first, and then its middle.
const MAX_CHARS: usize = 100;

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

/// A mangled name as a report shows it.
pub(super) fn shown(name: &str) -> String {
    const STRING: &str =
        "std::__cxx11::basic_string<char, std::char_traits<char>, std::allocator<char> >";
    let whole = demangle(name).replace(STRING, "std::string");
    let forms = [usize::MAX, 2, 1]
        .into_iter()
        .map(|depth| without_arguments(&whole, depth));
    let short = forms.into_iter().find(|it| it.chars().count() <= MAX_CHARS);
    printable(&short.unwrap_or_else(|| shorten(&without_arguments(&whole, 0), 2 * MAX_CHARS)))
}

/// A variable's name, with the offset into it unless that is zero.
pub(super) fn variable((name, offset): (&str, u64)) -> String {
    match offset {
        0 => shown(name),
        _ => format!("{}+{offset:#x}", shown(name)),
    }
}

/// Puts `<…>` for each list of template arguments that lies within `kept` others.
fn without_arguments(name: &str, kept: usize) -> String {
    let mut short = String::new();
    // For each open bracket, whether it is of a template, and not of Rust's `<T as Trait>`.
    let (mut open, mut depth) = (Vec::new(), 0);
    for (at, letter) in name.char_indices() {
        let before = &name[..at];
        let operator = before.rsplit_once("operator").map(|(_, signs)| signs);
        let was_shown = depth <= kept;
        match (letter, operator) {
            ('<', Some("" | "<")) | ('>', Some("" | ">" | "<=")) => {}
            ('<', _) => {
                let is_template = !before.is_empty() && !before.ends_with(['<', ':']);
                open.push(is_template);
                depth += usize::from(is_template);
            }
            ('>', _) if !before.ends_with('-') => depth -= usize::from(open.pop() == Some(true)),
            _ => {}
        }
        match (was_shown, depth <= kept) {
            (_, true) => short.push(letter),
            (true, false) => short.push_str("<…"),
            (false, false) => {}
        }
    }
    short
}

/// `Account::pay` for `Account::pay(long) const`.
pub(super) fn without_parameters(function: &str) -> &str {
    let Some(open) = function.trim_end_matches(" const").strip_suffix(')') else {
        return function;
    };
    let mut depth = 1;
    let start = open.rfind(|c| {
        depth += i32::from(c == ')') - i32::from(c == '(');
        depth == 0
    });
    // Debug info names a lambda `operator()`, with no parameters.
    let name = start.map(|start| &function[..start]);
    name.filter(|name| name.rsplit("::").next() != Some("operator"))
        .unwrap_or(function)
}

/// Whether a function with no line is one of libc's, as a static program has them.
pub(super) fn is_libc(function: &str) -> bool {
    const PREFIXES: [&str; 8] = [
        "__", "_IO_", "_dl_", "_int_", "pthread_", "sem_", "futex_", "lll_",
    ];
    const NAMES: [&str; 5] = ["_start", "start_thread", "clone", "clone3", "syscall"];
    PREFIXES.iter().any(|it| function.starts_with(it)) || NAMES.contains(&function)
}

/// Whether a function, by its mangled name or its file, is part of C++'s or Rust's library.
pub(super) fn is_standard(function: Option<&str>, file: Option<&str>) -> bool {
    const PREFIXES: [&str; 9] = [
        "_ZZNSt",
        "_ZZSt",
        "_ZN9__gnu_cxx",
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
pub(super) fn is_inherit(function: &str) -> bool {
    let name = demangle(function);
    name.trim_start_matches('<').starts_with("inherit_core::")
        || name.contains(" as inherit_core::")
}

#[cfg(test)]
mod tests {
    use super::{demangle, without_arguments, without_parameters};

    #[test]
    fn drops_only_the_last_parameter_list() {
        assert_eq!(without_parameters("a::b(void (*)(int)) const"), "a::b");
        assert_eq!(
            without_parameters("f(int)::$_0::operator()()"),
            "f(int)::$_0::operator()"
        );
        assert_eq!(without_parameters("operator()"), "operator()");
        assert_eq!(without_parameters("main"), "main");
    }

    #[test]
    fn drops_template_arguments_and_keeps_operators() {
        for (whole, kept, short) in [
            ("a<b<c>, d>::f(e<g>)", 0, "a<…>::f(e<…>)"),
            ("a<b<c>, d>::f()", 1, "a<b<…>, d>::f()"),
            ("a<b>::operator<<(c<d>)", 0, "a<…>::operator<<(c<…>)"),
            ("a<b>::operator->()", 0, "a<…>::operator->()"),
            ("<a::B<fn() -> C> as d::E>::f", 0, "<a::B<…> as d::E>::f"),
        ] {
            assert_eq!(without_arguments(whole, kept), short);
        }
    }

    #[test]
    fn demangles_cpp_and_rust_and_leaves_c_alone() {
        assert_eq!(demangle("_ZN4bank3payEi"), "bank::pay(int)");
        assert_eq!(demangle("_ZN4bank3pay17h0123456789abcdefE"), "bank::pay");
        assert_eq!(demangle("_RNvCs1234_4bank3pay"), "bank::pay");
        assert_eq!(demangle("m"), "m");
    }
}
