//! The headers compile strictly, and declare just what the libraries export.

use std::collections::BTreeSet;
use std::process::Command;

use inherit_tests::{compiler, library, repository, stdout_of};

#[test]
fn headers_compile_alone_as_c99_and_cpp() {
    for header in ["inherit.h", "inherit_explore.h", "inheritance_lock_api.h"] {
        for (language, standard) in [("c", "-std=c99"), ("c++", "-std=c++11")] {
            stdout_of(
                compiler(language == "c++")
                    .args([standard, "-pedantic", "-fsyntax-only", "-include", header])
                    .args(["-x", language, "/dev/null"]),
            );
        }
    }
}

/// The cases use every template, which the header alone would leave unchecked.
#[test]
fn cpp_header_compiles_as_each_standard_with_and_without_exceptions() {
    for standard in ["-std=c++11", "-std=c++14", "-std=c++17", "-std=c++20"] {
        for exceptions in ["-fexceptions", "-fno-exceptions"] {
            stdout_of(
                compiler(true)
                    .current_dir(repository().join("tests/c"))
                    .args([standard, exceptions, "-pedantic", "-fsyntax-only"])
                    .args(["-Isupport", "api/cpp.cpp", "api/statics.cpp"]),
            );
        }
    }
}

fn declared() -> BTreeSet<String> {
    let header = repository().join("include/inherit.h");
    let code = stdout_of(compiler(false).args(["-E", "-P"]).arg(header));
    let names: BTreeSet<_> = code
        .split_inclusive('(')
        .filter_map(|text| text.strip_suffix('(')?.rsplit([' ', '*']).next())
        // Leaves out the standard headers' attributes, and pointers to functions.
        .filter(|name| !(name.is_empty() || name.starts_with("__") || name.ends_with(')')))
        .map(str::to_owned)
        .collect();
    assert!(names.contains("inherit_acquire"), "{names:?}");
    names
}

/// The global functions of a library. Unlike `nm`, `readelf` loads no plug-in for bitcode.
fn exported(name: &str, table: &str) -> BTreeSet<String> {
    let symbols = stdout_of(
        Command::new("readelf")
            .args(["-W", table])
            .arg(library(name)),
    );
    let function = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, _, _, "FUNC", "GLOBAL", "DEFAULT", section, name] if section != "UND" => {
            name.split('@').next().map(str::to_owned)
        }
        _ => None,
    };
    symbols.lines().filter_map(function).collect()
}

#[test]
fn shared_library_exports_only_the_header() {
    assert_eq!(exported("libinherit_lock.so", "--dyn-syms"), declared());
}

#[test]
fn archive_and_preload_library_export_the_header() {
    for (name, table) in [
        ("libinherit_lock.a", "--syms"),
        ("libinherit.so", "--dyn-syms"),
    ] {
        let mut functions = exported(name, table);
        assert!(!functions.contains("acquire") && !functions.contains("release"));
        functions.retain(|function| function.starts_with("inherit_"));
        assert_eq!(functions, declared(), "{name}");
    }
}

#[test]
fn preload_library_exports_only_the_header_and_what_it_replaces() {
    let mut expected = declared();
    let mut add = |prefix: &str, names: &str, version: &str| {
        expected.extend(
            names
                .split(' ')
                .map(|name| format!("{prefix}_{name}{version}")),
        );
    };
    let mutex = "init destroy lock trylock unlock";
    let condition = "init destroy signal broadcast wait timedwait";
    for prefix in ["pthread_mutex", "__pthread_mutex", "mtx"] {
        add(prefix, mutex, "");
    }
    add("pthread_mutex", "timedlock clocklock", "");
    add("pthread_mutex", "consistent consistent_np", "");
    for prefix in ["pthread_rwlock", "__pthread_rwlock"] {
        add(prefix, "init destroy unlock", "");
        add(prefix, "rdlock wrlock tryrdlock trywrlock", "");
    }
    add("pthread_rwlock", "timedrdlock timedwrlock", "");
    add("pthread_rwlock", "clockrdlock clockwrlock", "");
    add("mtx", "timedlock", "");
    add("pthread_cond", condition, "@GLIBC_2.2.5");
    add("pthread_cond", condition, "@@GLIBC_2.3.2");
    add("pthread_cond", "clockwait", "");
    add("cnd", condition, "");
    add("sched", "setscheduler setparam setattr", "");
    add("pthread", "cancel join timedjoin_np clockjoin_np once", "");
    add("thrd", "join", "");
    add("__pthread", "once", "");
    add("call", "once", "");
    add("__asan", "default_options", "");
    add("__cxa_guard", "acquire release abort", "");
    add("posix", "spawn spawnp", "@@GLIBC_2.15");
    let exec = "execl execle execlp execv execve execveat execvp execvpe fexecve popen system";
    expected.extend(exec.split(' ').map(str::to_owned));
    expected.extend(["prctl", "syscall"].map(str::to_owned));

    let symbols = stdout_of(
        Command::new("nm")
            .args(["--dynamic", "--defined-only", "--format=just-symbols"])
            .arg(library("libinherit.so")),
    );
    let found: BTreeSet<_> = symbols.lines().map(str::to_owned).collect();
    assert_eq!(found, expected);
}
