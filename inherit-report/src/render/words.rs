//! The wording of a report, whatever its format.

use std::fmt;
use std::time::{Duration, UNIX_EPOCH};

use crate::event::Action;
use crate::story::{Identity, Member, Story};
use crate::symbols::Frame;

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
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
    let threads = counted(story.threads as u64, "thread", "threads");
    let verb = match story.action {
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
    if stories.is_empty() {
        return "no deadlocks".into();
    }
    let distinct = counted(
        stories.len() as u64,
        "distinct deadlock",
        "distinct deadlocks",
    );
    format!("{distinct}, met {}", counted(occurrences, "time", "times"))
}

/// The part that the member at `index` played, if a special one.
pub(super) fn role(story: &Story, index: usize) -> Option<&'static str> {
    match (story.action, index) {
        (Action::Lend, 0) => Some("borrower"),
        (Action::Lend, 1) => Some("lender"),
        (_, 0) => Some("closed the cycle"),
        _ => None,
    }
}

pub(super) fn more_threads(skipped: usize) -> String {
    counted(skipped as u64, "more thread", "more threads")
}

pub(super) fn gap(member: &Member) -> Option<String> {
    let more = more_threads(member.skipped);
    (member.skipped > 0).then(|| format!("… {more}, each waiting for the next …"))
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

/// Sentences: what was done, then whose critical section was entered and what to do about it.
pub(super) fn outcome(story: &Story) -> (String, Vec<String>) {
    let borrower = &story.members[0];
    let (asker, lock, pid) = (&borrower.thread, &borrower.wants, story.pid);
    let (done, mut more) = match story.action {
        Action::Lend => (
            format!("Lock {lock} was lent to {asker}, which went on."),
            intrusion(story).into(),
        ),
        Action::Abort => (
            "No lock was lent: the process was aborted.".into(),
            Vec::new(),
        ),
        Action::Wait => (
            format!("No lock was lent: the cycle was left blocked for a debugger (gdb -p {pid})."),
            Vec::new(),
        ),
    };
    let fix = match story.threads {
        1 => "release the lock before asking for it again, or make it recursive",
        _ => "take these locks in the same order everywhere",
    };
    more.push(format!("To fix the deadlock, {fix}."));
    (done, more)
}

/// Whose critical section a loan entered, and when that does no harm.
fn intrusion(story: &Story) -> [String; 2] {
    let (lender, section) = match story.members.get(1) {
        Some(lender) => (lender, format!("the critical section of {}", lender.thread)),
        None => (&story.members[0], "its own critical section".into()),
    };
    let own = |site: &Option<Frame>| {
        let site = site.as_ref().filter(|site| !site.is_standard)?;
        Some(site.brief().to_owned())
    };
    let begun = own(&lender.held_at).map_or(String::new(), |at| format!(", begun at {at}"));
    let paused = own(&lender.asked_at).map_or("then".into(), |at| format!("at {at}"));
    [
        format!("It entered {section}{begun}."),
        format!("That is safe if the data under that lock was consistent {paused}."),
    ]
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
