//! What to do about the faults of a report, and where to learn more.

use inherit_words::Cause;

use crate::faults::{Fault, Shape};
use crate::graph::Graph;
use crate::wait::Kind;

/// Tools that show a language's own lines, by the start of the name of a binary.
const TOOLS: [(&str, &str, &str); 3] = [
    ("python", "Python", "py-spy dump --pid"),
    ("libpython", "Python", "py-spy dump --pid"),
    ("libjvm.so", "Java", "jstack"),
];

pub(super) fn advice(graph: &Graph, faults: &[Fault]) -> Vec<String> {
    let fixes = faults
        .iter()
        .filter_map(|fault| fix(graph, fault))
        .map(|fix| format!("To fix it, {fix}."));
    let rescues = faults
        .iter()
        .filter_map(|fault| way_past(graph, fault))
        .map(str::to_owned);
    let live = graph
        .nodes
        .chunk_by(|one, next| std::ptr::eq(one.0, next.0))
        .map(|threads| threads[0].0);
    let tools = live
        .filter(|process| process.snapshot.live.is_some())
        .filter_map(|process| {
            let (_, language, tool) = TOOLS.iter().find(|tool| process.image.has_binary(tool.0))?;
            Some(format!(
                "For the {language} lines, run: {tool} {}",
                process.snapshot.pid
            ))
        });
    fixes.chain(rescues).chain(tools).collect()
}

/// The lock waiter of a standstill whose holder sleeps on something that is no lock.
fn behind_sleeper<'a>(graph: &'a Graph, fault: &'a Fault) -> impl Iterator<Item = (usize, usize)> {
    fault.nodes.iter().filter_map(|&node| {
        let holder = graph
            .edge(node)
            .filter(|_| graph.nodes[node].1.awaits_lock())?
            .to?;
        (!graph.nodes[holder].1.awaits_lock()).then_some((node, holder))
    })
}

/// Completes "To fix it, ".
fn fix(graph: &Graph, fault: &Fault) -> Option<String> {
    let has = |kinds: &[Kind]| {
        fault
            .nodes
            .iter()
            .any(|&node| kinds.contains(&graph.nodes[node].1.wait.kind))
    };
    let in_handler = |&node: &usize| {
        let seen = graph.nodes[node].1;
        seen.awaits_lock() && seen.stack.calls.iter().any(|call| call.is_signal_return)
    };
    let is_alone = fault.nodes.len() == 1;
    let cause = match fault.shape {
        Shape::Gone {
            is_lost_in_fork: true,
        } => Cause::OwnerLostInFork,
        Shape::Gone { .. } => Cause::OwnerExited,
        _ if fault.nodes.iter().any(in_handler) => Cause::SignalHandler,
        Shape::Standstill => {
            let (waiter, holder) = behind_sleeper(graph, fault).next()?;
            return Some(format!(
                "release {} before its holder {}",
                graph.object_name(waiter),
                graph.activity(holder)
            ));
        }
        _ if has(&[Kind::Loader]) => {
            return Some("take no lock in code that the loader calls, such as a library's constructor or a callback of dl_iterate_phdr, if a thread may need the loader while it holds that lock".to_owned());
        }
        _ if has(&[Kind::PipeRead]) && is_alone => {
            return Some("close the process's own copy of the pipe's writing end".to_owned());
        }
        _ if has(&[Kind::PipeRead, Kind::PipeWrite]) => {
            return Some("read a pipe while the other process writes it, and close the ends that a process does not use".to_owned());
        }
        _ if has(&[Kind::Child]) => {
            return Some("release the lock before waiting for a child that may need it".to_owned());
        }
        _ if has(&[Kind::FileLock]) && is_alone => {
            return Some("lock the file through one descriptor only".to_owned());
        }
        _ if has(&[Kind::Once]) && is_alone => Cause::OnceInsideItself,
        _ if has(&[Kind::Write]) && is_alone => Cause::Upgrade,
        _ if is_alone => Cause::Relock,
        _ if fault
            .nodes
            .iter()
            .all(|&node| graph.nodes[node].1.wait.kind == Kind::Join) =>
        {
            Cause::JoinsAlone
        }
        _ if has(&[Kind::Join]) => Cause::Join,
        _ if has(&[Kind::Once]) => Cause::Once,
        _ => Cause::Order,
    };
    Some(cause.fix().to_owned())
}

/// How the library gets a program past the fault, if it can.
fn way_past(graph: &Graph, fault: &Fault) -> Option<&'static str> {
    const RESCUE: &str =
        "To get past it meanwhile, run the program with: inherit run --rescue-after 5s";
    const LEND: &str =
        "To get past it meanwhile, run the program with inherit run, which lends one of the locks.";
    let wait = |node: usize| &graph.nodes[node].1.wait;
    let is_served = |node: usize| {
        let (process, seen) = graph.nodes[node];
        let may_preload = seen.wait.serial.is_none_or(|_| seen.wait.is_preload);
        seen.wait.is_local && may_preload && process.image.has_binary("libc.so")
    };
    let is_mutex = |node: usize| wait(node).kind == Kind::Mutex && is_served(node);
    match fault.shape {
        Shape::Gone { .. } => is_mutex(fault.nodes[0]).then_some(RESCUE),
        Shape::Cycle if fault.nodes.len() == 1 && wait(fault.nodes[0]).kind == Kind::Mutex => {
            is_mutex(fault.nodes[0]).then_some(RESCUE)
        }
        Shape::Cycle => {
            let can_borrow =
                |&node: &usize| matches!(wait(node).kind, Kind::Mutex | Kind::Read | Kind::Write);
            let is_hooked = |node: &usize| {
                is_served(*node)
                    && (can_borrow(node) || matches!(wait(*node).kind, Kind::Join | Kind::Once))
            };
            let is_preloaded = fault.nodes.iter().any(|&node| wait(node).is_preload);
            (!is_preloaded
                && fault.nodes.iter().all(is_hooked)
                && fault.nodes.iter().any(can_borrow))
            .then_some(LEND)
        }
        // The library sees a holder asleep only on a pthread condition.
        Shape::Standstill => behind_sleeper(graph, fault)
            .any(|(waiter, holder)| is_mutex(waiter) && wait(holder).is_on_pthread_condition)
            .then_some(RESCUE),
    }
}
