//! The wording of a report, whatever its format.

use std::fmt;
use std::time::{Duration, UNIX_EPOCH};

use inherit_words::{Access, Aside, Role};

use crate::escape::printable;
use crate::event::{Action, StoodAside};
use crate::story::{Identity, Member, Story};
use crate::symbols::Frame;

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.tid == 0 {
            return f.write_str("an unknown thread");
        }
        write!(f, "thread {}", self.tid)?;
        self.name.iter().try_for_each(|name| write!(f, " {name}"))
    }
}

/// `1 thread`, or `1,024 threads`.
pub(super) fn counted(count: u64, one: &str, many: &str) -> String {
    let mut digits = count.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {}", if count == 1 { one } else { many })
}

pub(super) fn headline(story: &Story) -> String {
    let threads = counted(story.diagnosis.threads as u64, "thread", "threads");
    let verb = match story.action {
        _ if story.is_suspicion => return format!("suspected hang in {}", story.program),
        _ if !story.diagnosis.hang.is_certain() => "presumed",
        Action::Lend => "avoided",
        Action::Abort | Action::Wait => "found",
    };
    format!("deadlock of {threads} {verb} in {}", story.program)
}

/// In which process, and how often.
pub(super) fn frequency(story: &Story) -> String {
    let (times, pid) = (counted(story.count, "time", "times"), story.pid);
    match (story.count, story.processes) {
        (1, _) => format!("process {pid}"),
        (_, 1) => format!("{times} in process {pid}"),
        (_, processes) => {
            let processes = counted(processes, "process", "processes");
            format!("{times} in {processes}, first in {pid}")
        }
    }
}

pub(super) fn first_seen(story: &Story) -> Option<String> {
    const YEAR_10000: u64 = 253_402_300_800;
    (story.time < YEAR_10000).then(|| {
        let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(story.time));
        time.to_string().replace('T', " ").replace('Z', " UTC")
    })
}

pub(super) fn totals(stories: &[Story], occurrences: u64) -> String {
    let suspicions = stories.iter().filter(|it| it.is_suspicion).count() as u64;
    let deadlocks = match stories.len() as u64 - suspicions {
        0 if occurrences == 0 => "no deadlocks".into(),
        distinct => format!(
            "{}, met {}",
            counted(distinct, "distinct deadlock", "distinct deadlocks"),
            counted(occurrences, "time", "times")
        ),
    };
    match suspicions {
        0 => deadlocks,
        _ => format!(
            "{deadlocks}; {}",
            counted(suspicions, "suspected hang", "suspected hangs")
        ),
    }
}

/// The part that the member at `index` played, if a special one.
pub(super) fn role(story: &Story, index: usize) -> Option<&'static str> {
    match index {
        0 if story.goes_on() && story.diagnosis.lenders > 0 => Some("borrower"),
        0 if story.goes_on() => Some("went on"),
        0 if story.diagnosis.hang.is_certain() => Some("closed the cycle"),
        0 => Some("waiter"),
        _ => (story.goes_on() && story.members[index].lends).then_some("lender"),
    }
}

/// What a thread holds, or what it waits for.
pub(super) struct Fact<'a> {
    pub verb: &'static str,
    pub object: Option<String>,
    pub manner: &'static str,
    /// What happened at a site, and that site.
    pub site: Option<(&'static str, &'a Frame)>,
}

pub(super) fn holding(member: &Member) -> Option<Fact<'_>> {
    let (verb, manner) = member.role.phrase();
    let needs_no_object = matches!(member.role, Role::Joined | Role::Borrower);
    (member.holds.is_some() || needs_no_object).then(|| Fact {
        verb,
        object: member.holds.as_ref().map(|object| object.name.clone()),
        manner,
        site: member.role.beginning().zip(member.held_at.as_ref()),
    })
}

pub(super) fn waiting(member: &Member) -> Fact<'_> {
    let (verb, manner) = member.access.phrase();
    let object = match member.access {
        Access::Join => member.joins.map(|tid| format!("thread {tid}")),
        _ => member.wants.as_ref().map(|object| object.name.clone()),
    };
    let event = if member.access.is_for_lock() {
        "asked for"
    } else {
        "called"
    };
    Fact {
        verb,
        object,
        manner,
        site: member.asked_at.as_ref().map(|site| (event, site)),
    }
}

pub(super) fn more_threads(skipped: usize) -> String {
    counted(skipped as u64, "more thread", "more threads")
}

pub(super) fn gap(story: &Story, member: &Member) -> Option<String> {
    let more = more_threads(member.skipped);
    let order = if story.is_ring {
        ", each waiting for the next"
    } else {
        ""
    };
    (member.skipped > 0).then(|| format!("… {more}{order} …"))
}

/// What follows the location of a site: its function, and a hint if that is not the program's.
pub(super) fn site_suffix(site: &Frame) -> String {
    let function =
        (site.function.as_deref()).map(|name| format!(" in {}", without_parameters(name)));
    let hint = " (a wrapper; build with -O1 -g to see its caller)";
    function.unwrap_or_default() + if site.is_standard { hint } else { "" }
}

/// `Account::pay` for `Account::pay(long) const`.
fn without_parameters(function: &str) -> &str {
    let Some(open) = function.trim_end_matches(" const").strip_suffix(')') else {
        return function;
    };
    let mut depth = 1;
    let start = open.rfind(|c| {
        depth += i32::from(c == ')') - i32::from(c == '(');
        depth == 0
    });
    start.map_or(function, |start| &function[..start])
}

/// One line of a stack.
pub(super) enum Row<'a> {
    Frame(usize, &'a Frame),
    /// Stands for frames that are left out.
    Folded(String),
}

/// Numbers the frames, and folds long runs of the standard library, such as start a `std::thread`.
/// After the borrower and the lender, a stack that was shown already is only referred to.
pub(super) fn rows(story: &Story, index: usize) -> Vec<Row<'_>> {
    const LONG_RUN: usize = 3;
    let stack = &story.members[index].stack;
    let twin = story.members[..index].iter().find(|it| it.stack == *stack);
    if let Some(twin) = twin.filter(|_| index >= 2 && !stack.is_empty()) {
        return vec![Row::Folded(format!("… the same stack as {}", twin.thread))];
    }
    let mut rows = Vec::new();
    let mut number = 0;
    for run in stack.chunk_by(|a, b| a.is_standard == b.is_standard) {
        if number > 0 && run[0].is_standard && run.len() >= LONG_RUN {
            let text = format!("… {} frames of the standard library", run.len());
            rows.push(Row::Folded(text));
        } else {
            rows.extend((number..).zip(run).map(|(n, frame)| Row::Frame(n, frame)));
        }
        number += run.len();
    }
    rows
}

pub(crate) fn stood_aside(process: &StoodAside) -> String {
    let why = match process.reason() {
        Some(Aside::ThreadSanitizer) => "ThreadSanitizer must see glibc's own locks",
        Some(Aside::MemorySanitizer) => "MemorySanitizer must see glibc's own locks",
        Some(Aside::Drd) => "DRD must see glibc's own locks",
        Some(Aside::Helgrind) => "Helgrind must see glibc's own locks",
        Some(Aside::Dlmopen) => "dlmopen loads a second libc, which may lock the same mutexes",
        Some(Aside::ReadOnlySymbols) => "the system forbids redirecting glibc's symbols",
        None => "of something that this release does not know",
    };
    format!(
        "the library stands aside in {}, because {why}: \
         in such a process, deadlocks are neither broken nor reported",
        printable(&process.program)
    )
}

#[cfg(test)]
mod tests {
    use super::{counted, without_parameters};

    #[test]
    fn drops_only_the_last_parameter_list() {
        assert_eq!(without_parameters("a::b(void (*)(int)) const"), "a::b");
        assert_eq!(
            without_parameters("f(int)::$_0::operator()()"),
            "f(int)::$_0::operator()"
        );
        assert_eq!(without_parameters("main"), "main");
    }

    #[test]
    fn groups_digits_in_threes() {
        let shown = [1, 999, 1000, 400_000, 1_234_567].map(|n| counted(n, "ox", "oxen"));
        let expected = "1 ox; 999 oxen; 1,000 oxen; 400,000 oxen; 1,234,567 oxen";
        assert_eq!(shown.join("; "), expected);
    }
}
