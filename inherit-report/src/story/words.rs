//! The wording of a report, whatever its format.

use std::fmt;
use std::time::{Duration, UNIX_EPOCH};

use inherit_words::{Access, Aside, Role};

use super::{Identity, Member, Story};
use crate::escape::{counted, printable};
use crate::event::{Action, StoodAside};
use crate::model::{self, Fact, Row};

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.tid == 0 {
            return f.write_str("an unknown thread");
        }
        write!(f, "thread {}", self.tid)?;
        self.name.iter().try_for_each(|name| write!(f, " {name}"))
    }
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

pub(crate) fn totals(stories: &[Story], occurrences: u64) -> String {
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

pub(super) fn holding(member: &Member) -> Option<Fact> {
    let (verb, manner) = member.role.phrase();
    let doubt = if member.is_wrapped { "probably " } else { "" };
    let event = member.role.beginning().map(|it| format!("{doubt}{it}"));
    let needs_no_object = matches!(member.role, Role::Joined | Role::Borrower);
    (member.holds.is_some() || needs_no_object).then(|| Fact {
        verb: verb.into(),
        object: member.holds.as_ref().map(|object| object.name.clone()),
        manner: manner.into(),
        site: event.zip(member.held_at.clone()),
        note: (member
            .role
            .beginning()
            .filter(|_| member.is_wrapped && member.held_at.is_none()))
        .map(|event| format!("{event} in a wrapper, whose caller is not recorded")),
        ..Fact::default()
    })
}

pub(super) fn waiting(member: &Member) -> Fact {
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
    let relation = if member.access == Access::Lock {
        "held by"
    } else {
        "behind"
    };
    Fact {
        verb: verb.into(),
        object,
        manner: manner.into(),
        site: member.asked_at.clone().map(|site| (event.into(), site)),
        note: None,
        page_note: (member.waits_for.as_ref().filter(|_| member.joins.is_none()))
            .map(|thread| format!("{relation} {thread}")),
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

/// After the borrower and the lender, a stack that was shown already is only referred to.
pub(super) fn rows(story: &Story, index: usize) -> Vec<Row> {
    let stack = &story.members[index].stack;
    let twin = story.members[..index].iter().find(|it| it.stack == *stack);
    match twin.filter(|_| index >= 2 && !stack.is_empty()) {
        Some(twin) => vec![Row::Folded(format!("… the same stack as {}", twin.thread))],
        None => model::rows(stack),
    }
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
