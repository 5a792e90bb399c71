//! One function on a stack, and whose code it is.

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::binary::{Binary, SourceFrame};
use super::hints::Lineless;
use super::names;
use super::origin::{Origin, file_name};
use crate::escape::printable;

/// One function on a stack. All its text is printable.
#[derive(Clone, Debug, Default, Eq, Hash, PartialEq, Serialize)]
pub struct Frame {
    /// Demangled, and shortened if it is long.
    pub function: Option<String>,
    /// Where the function is not known: the last exported one before it, which is only a guess.
    pub near: Option<String>,
    /// `file:line`, or else `module+offset`, or else the address.
    pub location: String,
    /// Whether the location is a line.
    pub has_line: bool,
    /// Whether it is inlined into the next frame.
    pub is_inlined: bool,
    /// Whether a signal called it. The next frame is then the one that was interrupted.
    pub is_signal_handler: bool,
    pub(crate) origin: Origin,
    /// Its module, if debug info for that would give the line.
    #[serde(skip)]
    pub(super) lineless: Option<Arc<Lineless>>,
}

/// A code address, and what is known of its module.
pub(super) struct Code<'a> {
    /// The module's path as the process knows it.
    pub module: Option<&'a str>,
    pub binary: Option<&'a Binary>,
    /// As the module's file has it. Without a module, the address.
    pub offset: u64,
    pub is_return: bool,
    /// The name that a log gives.
    pub symbol: Option<&'a str>,
}

impl Code<'_> {
    /// The functions here, innermost first. There is at least one.
    pub fn frames(&self) -> Vec<Frame> {
        let inside = self.offset.saturating_sub(self.is_return.into());
        let mut found = self.binary.map_or_else(Vec::new, |it| it.frames(inside));
        let symbol = (self.binary.and_then(|binary| binary.symbol(inside)))
            .map(|(name, _)| name)
            .or(self.symbol);

        // Debug info has only the short name of a C++ function that is local to its file.
        let mut outermost = found.pop().unwrap_or_default();
        let is_better = match outermost.function.as_deref() {
            Some(name) => !names::is_mangled(name) && symbol.is_some_and(names::is_mangled),
            None => true,
        };
        if is_better {
            outermost.function = symbol.map(str::to_owned);
        }

        let mut last = self.frame(&outermost, false);
        if last.function.is_none() && !last.origin.is_runtime() {
            let nearest = self.binary.and_then(|it| it.export_before(inside));
            last.near = nearest.map(names::shown);
        }
        let inlined = found.iter().map(|source| self.frame(source, true));
        inlined.chain([last]).collect()
    }

    fn frame(&self, source: &SourceFrame, is_inlined: bool) -> Frame {
        let file = source.line.as_ref().map(|(file, _)| file.as_str());
        let origin = Origin::of(source.function.as_deref(), file, self.module);
        let location = match &source.line {
            Some((file, line)) if origin.is_wrapper() => format!("{}:{line}", file_name(file)),
            Some((file, line)) => format!("{}:{line}", from_working_directory(file)),
            None => bare_location(self.module, self.offset),
        };
        Frame {
            function: source.function.as_deref().map(names::shown),
            location: printable(&location),
            has_line: file.is_some(),
            is_inlined,
            origin,
            lineless: (self.binary.filter(|_| !origin.is_runtime())).and_then(Binary::lineless),
            ..Frame::default()
        }
    }
}

impl Frame {
    /// A source line that the program itself has named.
    pub fn named(file: &str, line: u32) -> Self {
        Self {
            location: printable(&format!("{}:{line}", from_working_directory(file))),
            has_line: true,
            ..Self::default()
        }
    }

    /// The location without its directories.
    #[must_use]
    pub fn brief(&self) -> &str {
        file_name(&self.location)
    }

    /// The function without its parameters.
    pub(crate) fn short_name(&self) -> Option<&str> {
        self.function.as_deref().map(names::without_parameters)
    }

    /// What follows the location to name the function, as far as that is known.
    pub(crate) fn function_suffix(&self) -> String {
        match (self.short_name(), &self.near) {
            (Some(name), _) => format!(" in {name}"),
            (None, Some(name)) => format!(" near {}", names::without_parameters(name)),
            (None, None) => String::new(),
        }
    }

    /// The innermost frame with a line of the user's own, or else of an installed library. Failing
    /// that, the innermost outside the system's headers and the runtimes of C, C++ and Rust.
    #[must_use]
    pub fn own(stack: &[Self]) -> Option<&Self> {
        // What a signal has interrupted did not make the handler's call.
        let handler = stack.iter().position(|it| it.is_signal_handler);
        let inner = handler.and_then(|it| Self::own_among(&stack[..=it]));
        inner.or_else(|| Self::own_among(stack))
    }

    fn own_among(stack: &[Self]) -> Option<&Self> {
        let line_of = |origin| stack.iter().find(|it| it.has_line && it.origin == origin);
        (line_of(Origin::Program).or_else(|| line_of(Origin::Library)))
            .or_else(|| stack.iter().find(|it| it.origin.is_caller()))
    }
}

/// Joins the frames at each call into a stack. `None` stands for the kernel's return from a signal.
pub(super) fn stack(calls: impl Iterator<Item = Option<Vec<Frame>>>) -> Vec<Frame> {
    let mut stack: Vec<Frame> = Vec::new();
    for call in calls {
        match (call, stack.last_mut()) {
            (Some(frames), _) => stack.extend(frames),
            (None, Some(handler)) => handler.is_signal_handler = true,
            // The handler's last call has taken the place of its frame.
            (None, None) => stack.push(Frame {
                location: "an unknown place".into(),
                is_signal_handler: true,
                origin: Origin::Libc,
                ..Frame::default()
            }),
        }
    }
    stack.truncate(without_start_up(&stack).len());
    stack
}

/// Leaves out the frames by which libc starts a process or a thread, unless there are no others.
pub(crate) fn without_start_up(stack: &[Frame]) -> &[Frame] {
    const STARTERS: [&str; 5] = [
        "start",
        "libc_start_call_main",
        "start_thread",
        "clone",
        "clone3",
    ];
    fn name(frame: &Frame) -> Option<&str> {
        let name = frame.function.as_deref()?;
        Some(name.trim_start_matches("__GI_").trim_start_matches('_'))
    }
    let is_entry = |it: &Frame| name(it).is_some_and(|it| it.starts_with("libc_start_main"));
    let is_starter = |it: &Frame| {
        it.origin == Origin::Libc
            && !it.is_signal_handler
            && name(it).is_none_or(|name| STARTERS.contains(&name))
    };
    // In a stripped program the frame below the entry has no name.
    let entry = stack.iter().position(is_entry).unwrap_or(stack.len());
    let last = stack[..entry].iter().rposition(|it| !is_starter(it));
    last.map_or(stack, |last| &stack[..=last])
}

pub(super) fn bare_location(module: Option<&str>, offset: u64) -> String {
    match module {
        Some(path) => format!("{}+{offset:#x}", file_name(path)),
        None => format!("{offset:#x}"),
    }
}

/// Makes a path relative if it lies under the working directory.
fn from_working_directory(file: &str) -> &str {
    let here = std::env::current_dir().ok();
    here.filter(|here| here.parent().is_some())
        .and_then(|here| Path::new(file).strip_prefix(here).ok()?.to_str())
        .unwrap_or(file)
}
