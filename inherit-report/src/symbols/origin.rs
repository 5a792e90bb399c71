//! Telling the user's code from the system's.

use serde::Serialize;

use super::names;

/// Whose code a frame is.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    /// The user's own, as far as can be told.
    #[default]
    Program,
    /// A shared library that is installed on the system.
    Library,
    /// An installed header, or a crate from a registry.
    Header,
    /// The standard library of C++ or Rust.
    Standard,
    /// The C library, or the loader.
    Libc,
    /// `inherit-core`, which is linked into its caller.
    Inherit,
}

impl Origin {
    /// Takes the mangled name of a function, its source file, and the path of its module.
    pub(super) fn of(function: Option<&str>, file: Option<&str>, module: Option<&str>) -> Self {
        const HEADERS: [&str; 5] = [
            "/usr/include/",
            "/usr/local/include/",
            "/lib/gcc/",
            "/lib/clang/",
            "/registry/src/",
        ];
        let is_header = |file: &str| {
            HEADERS.iter().any(|it| file.contains(it))
                || file.contains("/include/boost/")
                || file_name(file) == "inherit.hpp"
        };
        match module.map_or(Self::Program, Self::of_module) {
            runtime @ (Self::Libc | Self::Standard) => runtime,
            _ if function.is_some_and(names::is_inherit) => Self::Inherit,
            _ if names::is_standard(function, file) => Self::Standard,
            _ if file.is_some_and(is_header) => Self::Header,
            _ if file.is_none() && function.is_some_and(names::is_libc) => Self::Libc,
            other => other,
        }
    }

    pub(super) fn of_module(path: &str) -> Self {
        const STANDARD: [&str; 4] = ["libstdc++.", "libc++", "libgcc_s.", "libstd-"];
        const INSTALLED: [&str; 4] = ["/usr/lib/", "/usr/lib64/", "/lib/", "/lib64/"];
        if inherit_words::is_libc(file_name(path).as_bytes()) {
            Self::Libc
        } else if STANDARD.iter().any(|it| file_name(path).starts_with(it)) {
            Self::Standard
        } else if INSTALLED.iter().any(|it| path.starts_with(it)) {
            Self::Library
        } else {
            Self::Program
        }
    }

    /// Whether a report may name such a frame as the place of a call.
    pub fn is_caller(self) -> bool {
        matches!(self, Self::Program | Self::Library)
    }

    /// Whether it is compiled into the user's code, but is not the user's.
    pub fn is_wrapper(self) -> bool {
        matches!(self, Self::Header | Self::Standard)
    }

    pub fn is_runtime(self) -> bool {
        matches!(self, Self::Standard | Self::Libc)
    }
}

pub(crate) fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}
