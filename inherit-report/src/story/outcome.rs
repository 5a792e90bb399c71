//! The sentences that end a report.

use inherit_words::{Access, Hang, Role};

use super::{Member, Story, words};
use crate::event::Action;
use crate::symbols::Frame;

/// What was done; then why, at what risk, and how to fix the program.
pub(super) fn outcome(story: &Story) -> Vec<String> {
    let (diagnosis, fix) = (&story.diagnosis, story.diagnosis.fix());
    let mut sentences = Vec::from_iter(diagnosis.explanation().map(str::to_owned));
    if story.is_suspicion {
        let (doubt, prospect) = diagnosis.suspicion();
        let advice = format!("If it is a hang, {fix}.");
        sentences.extend([doubt.into(), prospect.to_string(), advice]);
    } else {
        sentences.extend(diagnosis.presumption().map(|it| it.to_string()));
        sentences.push(deed(story));
        if story.goes_on() {
            sentences.extend(intrusions(story));
            sentences.extend(diagnosis.risk().map(str::to_owned));
        }
        sentences.push(format!("To fix the deadlock, {fix}."));
    }
    sentences.extend(story.hints.iter().cloned());
    sentences
}

fn deed(story: &Story) -> String {
    let (first, diagnosis, pid) = (&story.members[0], &story.diagnosis, story.pid);
    let lock = first.wants.as_ref().map_or("0x0", |lock| &lock.name);
    let has_mode = matches!(first.access, Access::Read | Access::Write);
    let mode = if has_mode {
        first.access.phrase().1
    } else {
        ""
    };
    let asker = &first.thread;
    match story.action {
        Action::Lend if diagnosis.lenders > 0 => {
            format!("Lock {lock} was lent{mode} to {asker}, which went on.")
        }
        Action::Lend => {
            let deed = format!("{asker} {} {lock}, and went on.", diagnosis.remedy());
            deed[..1].to_uppercase() + &deed[1..]
        }
        Action::Abort => "No lock was lent: the process was aborted.".into(),
        Action::Wait if diagnosis.hang == Hang::Stuck => {
            format!("The cycle stays blocked, and a debugger can look at it (gdb -p {pid}).")
        }
        Action::Wait if diagnosis.hang.is_final() => {
            format!("The thread stays blocked, and a debugger can look at it (gdb -p {pid}).")
        }
        Action::Wait => {
            let certain = diagnosis.hang.is_certain();
            let what = if certain { "cycle" } else { "waiter" };
            format!("No lock was lent: the {what} was left blocked for a debugger (gdb -p {pid}).")
        }
    }
}

fn intrusions(story: &Story) -> Vec<String> {
    let lenders: Vec<_> = story.members.iter().filter(|it| it.lends).collect();
    let mut sentences: Vec<_> = lenders.iter().copied().flat_map(intrusion).collect();
    let hidden = story.diagnosis.lenders - lenders.len();
    if hidden > 0 {
        let more = words::more_threads(hidden);
        sentences.push(format!("The same goes for {more}."));
    }
    sentences
}

/// Whose critical section a loan entered, and when that does no harm.
fn intrusion(lender: &Member) -> [String; 2] {
    let doubt = if lender.is_wrapped { "probably " } else { "" };
    let begun = (lender.held_at.as_ref()).map_or(String::new(), |at| {
        format!(", {doubt}begun at {}", place(at))
    });
    let paused = (lender.asked_at.as_ref()).map_or("then".into(), |at| {
        let mut inner = lender
            .stack
            .iter()
            .take_while(|it| *it != at && at.function.is_some());
        let library = inner.find(|it| it.origin.is_caller() && it.function.is_some());
        let inside = library
            .and_then(Frame::short_name)
            .map(|name| format!(", inside {name}"));
        format!("at {}{}", place(at), inside.unwrap_or_default())
    });
    let safety = match lender.role {
        Role::Reader => {
            format!("That is safe if that reader can bear a change to the data {paused}.")
        }
        _ => format!("That is safe if the data under that lock was consistent {paused}."),
    };
    let thread = &lender.thread;
    [
        format!("It entered the critical section of {thread}{begun}."),
        safety,
    ]
}

/// A line, or else an offset. In a library, which the reader has not built, also the function.
fn place(site: &Frame) -> String {
    let function = if site.has_line || !site.location.contains(".so") {
        String::new()
    } else {
        site.function_suffix()
    };
    format!("{}{function}", site.brief())
}
