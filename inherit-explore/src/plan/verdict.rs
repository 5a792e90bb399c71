//! How far a search went, in words.

use inherit_report::printable;

use super::flaw::step;
use super::{Scene, counted};
use crate::search::{Coverage, Settings, Verdict};
use crate::{Stray, Thread};

/// As in `412 schedules in 0.31 s (1329 a second)`.
pub fn describe_effort(verdict: &Verdict) -> String {
    let seconds = verdict.elapsed.as_secs_f64();
    let rate = verdict.runs as f64 / seconds.max(1e-6);
    let decimals = usize::from(rate < 10.0);
    format!(
        "{} in {seconds:.2} s ({rate:.decimals$} a second)",
        counted(verdict.runs, "schedule")
    )
}

/// What a search that found nothing has shown: a phrase for its first line, and lines of detail.
pub fn describe_coverage(coverage: &Coverage, settings: &Settings) -> (String, Vec<String>) {
    let within = |bound: u32| format!("within {}", counted(bound.into(), "preemption"));
    let reach = match coverage.bound.max(coverage.unreduced_bound) {
        _ if coverage.complete || coverage.unreduced_complete => {
            "the search was complete".to_owned()
        }
        Some(bound) => format!("the search covered every schedule {}", within(bound)),
        None => "the search was partial, and covered no bound on preemptions".to_owned(),
    };
    let mut lines = Vec::new();
    let is_reduced = coverage.complete || coverage.bound > coverage.unreduced_bound;
    if is_reduced && !coverage.unreduced_complete {
        let also = if coverage.states > 0 && !coverage.state_is_partial {
            format!(
                ", and that the declared memory is all of their state ({} seen)",
                counted(coverage.states as u64, "state")
            )
        } else {
            String::new()
        };
        lines.push(format!(
            "This assumes that threads share memory only under locks or right after markers{also}."
        ));
        lines.extend(coverage.unreduced_bound.map(|bound| {
            format!(
                "Schedules {} were all run, with none skipped.",
                within(bound)
            )
        }));
    }
    lines.push(format!(
        "It assumes that threads switch only at pthread calls, sleeps and markers, and that timers fire at most {} early in all. Lending was {}.",
        humantime::format_duration(settings.most_delay),
        if settings.lending { "on" } else { "off" },
    ));
    lines.extend(caveats(coverage, settings));
    (reach, lines)
}

fn caveats(coverage: &Coverage, settings: &Settings) -> Vec<String> {
    let random = format!("ran at random, from seed {}", settings.seed);
    let cut = format!(
        "had not ended after {} (--max-steps)",
        counted(settings.most_steps.into(), "step")
    );
    let counts = [
        (coverage.random_runs, &*random),
        (coverage.cut_runs, &*cut),
        (
            coverage.diverged_runs,
            "could not be followed: the program does not always do the same under one schedule",
        ),
        (
            coverage.unconfirmed_flaws,
            "met a flaw that did not show again, and is not reported",
        ),
        (
            coverage.unsupported_runs,
            "did something that the scheduler cannot follow",
        ),
    ];
    let facts = [
        (
            coverage.state_is_partial,
            "One step led from one declared state to two, so some state is not declared.",
        ),
        (coverage.most_threads == 1, "The program started no thread."),
        (
            coverage.gave_up,
            "The search gave up early, because most runs left the scheduler's control.",
        ),
    ];
    let counts = counts.into_iter().filter(|&(count, _)| count > 0);
    let facts = facts.into_iter().filter(|&(holds, _)| holds);
    let notes = coverage.notes.iter().map(|note| printable(note));
    (counts.map(|(count, fate)| format!("{} {fate}.", counted(count, "schedule"))))
        .chain(facts.map(|(_, fact)| fact.to_owned()))
        .chain(notes.map(|note| format!("Not under the scheduler's control: {note}.")))
        .collect()
}

/// One sentence on a thread that did not come back from the scene's last step.
pub(super) fn describe_stray(scene: &Scene, thread: Thread, stray: Stray) -> String {
    let how = match stray {
        Stray::Blocked(Some(call)) => format!("blocked in {}", system_call(call)),
        Stray::Blocked(None) => "blocked".into(),
        Stray::Spinning => "spun or computed for too long".into(),
    };
    let last = scene
        .run
        .steps
        .iter()
        .rposition(|step| step.action.thread == thread);
    let seen = last.map_or("before its first step".into(), |index| {
        format!("after {}", step(scene, index))
    });
    format!(
        "The run was ended because thread {thread} {how} outside the scheduler's control, {seen}."
    )
}

fn system_call(number: i64) -> String {
    let name = match number {
        libc::SYS_read | libc::SYS_readv => "read",
        libc::SYS_write | libc::SYS_writev => "write",
        libc::SYS_futex => "futex",
        libc::SYS_poll | libc::SYS_ppoll => "poll",
        libc::SYS_select | libc::SYS_pselect6 => "select",
        libc::SYS_epoll_wait | libc::SYS_epoll_pwait => "epoll_wait",
        libc::SYS_accept | libc::SYS_accept4 => "accept",
        libc::SYS_recvfrom | libc::SYS_recvmsg => "recv",
        libc::SYS_wait4 | libc::SYS_waitid => "wait",
        libc::SYS_pause => "pause",
        libc::SYS_rt_sigtimedwait => "sigwait",
        libc::SYS_rt_sigsuspend => "sigsuspend",
        _ => return format!("system call {number}"),
    };
    name.to_owned()
}
