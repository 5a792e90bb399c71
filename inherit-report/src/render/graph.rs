//! A cycle as a ring of nodes, for drawing.

use super::words;
use crate::event::Action;
use crate::story::Story;
use crate::symbols::Frame;

/// A node, and the edge from it to the next one round the ring.
pub(super) struct Step {
    pub kind: Kind,
    /// One or two lines.
    pub label: Vec<String>,
    /// The relation, and the site if it is known.
    pub edge: Vec<String>,
    /// Whether the edge is the request that closed the cycle.
    pub closes: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Thread,
    Lock,
    /// Threads that are left out.
    Gap,
}

/// Threads or gaps alternate with locks, starting with the borrower.
pub(super) fn steps(story: &Story) -> Vec<Step> {
    let step = |kind, label, relation: &str, site: Option<&Frame>| Step {
        kind,
        label,
        edge: (std::iter::once(relation).chain(site.map(Frame::brief)))
            .map(str::to_owned)
            .collect(),
        closes: false,
    };
    let lock = |name: &str, site| step(Kind::Lock, vec![name.to_owned()], "held by", site);
    let mut steps = Vec::new();
    let successors = story.members.iter().cycle().skip(1);
    for (member, next) in story.members.iter().zip(successors) {
        let id = format!("thread {}", member.thread.tid);
        let label = member.thread.name.iter().cloned().chain([id]).collect();
        steps.push(step(Kind::Thread, label, "wants", member.asked_at.as_ref()));
        if member.skipped > 0 {
            let label = vec![words::more_threads(member.skipped)];
            steps.extend([
                lock(&member.wants, None),
                step(Kind::Gap, label, "wants", None),
            ]);
        }
        steps.push(lock(&next.holds, next.held_at.as_ref()));
    }
    steps[0].closes = true;
    if story.action == Action::Lend {
        steps[0].edge[0] = "borrows".into();
    }
    steps
}
