//! A hang as paths of nodes, for drawing.

use std::iter;

use inherit_words::{Access, Hang, Role};

use super::{Link, Member, Object, Story, words};
use crate::model::{Frame, Shape, Step};

/// The same for a node that lies on several paths. All but `Object` hold an index of a member.
#[derive(Clone, Copy)]
enum Key {
    Object(u64),
    Thread(usize),
    WaitOf(usize),
    WaitFor(usize),
    GapAfter(usize),
}

impl Key {
    fn name(self) -> String {
        match self {
            Self::Object(address) => format!("object {address:#x}"),
            Self::Thread(index) => format!("thread {index}"),
            Self::WaitOf(index) => format!("wait of {index}"),
            Self::WaitFor(index) => format!("wait for {index}"),
            Self::GapAfter(index) => format!("gap after {index}"),
        }
    }
}

/// One path for each lender. Each starts at the first thread, and what is waited for comes between
/// any two threads or gaps.
pub(super) fn paths(story: &Story) -> Vec<Vec<Step>> {
    let first = story.members[0].leads_to;
    let is_other_lender = |&index: &usize| {
        story.members[index].lends && first.is_some_and(|link| link.member != index)
    };
    let others = (1..story.members.len()).filter(is_other_lender);
    let links = others.map(|member| Some(Link { member, hidden: 0 }));
    let links = iter::once(first).chain(links);
    links.map(|link| path(story, link)).collect()
}

fn path(story: &Story, mut link: Option<Link>) -> Vec<Step> {
    let (mut steps, mut index) = (Vec::new(), 0);
    loop {
        let member = &story.members[index];
        let is_repeated = (steps.iter()).any(|step: &Step| step.key == Key::Thread(index).name());
        steps.push(thread(story, index));
        if is_repeated || member.access == Access::Nothing {
            steps.last_mut().expect("one was pushed").edge.clear();
            return steps;
        }
        let wanted = wanted(member, index);
        let Some(Link { member: to, hidden }) = link else {
            steps.push(wanted);
            return steps;
        };
        let next = &story.members[to];
        let awaited = if hidden > 0 {
            let label = vec![words::more_threads(hidden)];
            let gap = node(Shape::Gap, Key::GapAfter(index), label);
            steps.extend([wanted.leading("held by", None), gap.leading("wants", None)]);
            held(next, to)
        } else if next.role == Role::Borrower && next.holds.is_none() {
            held(next, to)
        } else {
            wanted
        };
        steps.push(awaited.leading_to(next));
        if to == 0 {
            return steps;
        }
        (index, link) = (to, next.leads_to);
    }
}

fn thread(story: &Story, index: usize) -> Step {
    let member = &story.members[index];
    let id = match member.thread.tid {
        0 => "unknown thread".into(),
        tid => format!("thread {tid}"),
    };
    let gone = (member.access == Access::Nothing).then(|| "(gone)".into());
    let label = (member.thread.name.iter().cloned().chain([id]).chain(gone)).collect();
    let got_it = index == 0 && story.goes_on();
    let relation = match (member.access, story.diagnosis.hang) {
        (_, Hang::Relock) if got_it => "nests",
        (_, Hang::OwnerExited | Hang::OwnerLostInFork) if got_it => "takes over",
        (Access::Read, _) if got_it && story.diagnosis.lenders == 0 => "overtakes to read",
        (Access::Write, _) if got_it && story.diagnosis.lenders == 0 => "upgrades",
        (Access::Read, _) if got_it => "borrows to read",
        (Access::Write, _) if got_it => "borrows to write",
        _ if got_it => "borrows",
        (Access::Read, _) => "wants to read",
        (Access::Write, _) => "wants to write",
        (Access::Lock | Access::GlibcMutex, _) => "wants",
        _ => "waits for",
    };
    Step {
        closes: index == 0,
        ..node(Shape::Thread, Key::Thread(index), label).leading(relation, member.asked_at.as_ref())
    }
}

fn wanted(member: &Member, index: usize) -> Step {
    let class = match member.access {
        Access::Once => Some("once"),
        Access::Condition => Some("condition"),
        _ => None,
    };
    match &member.wants {
        Some(wants) => object(wants, class),
        None => end_of(member.joins.unwrap_or(0), Key::WaitOf(index)),
    }
}

fn held(member: &Member, index: usize) -> Step {
    match (&member.holds, member.role) {
        (Some(holds), role) => object(holds, (role == Role::Initialiser).then_some("once")),
        (None, Role::Joined) => end_of(member.thread.tid, Key::WaitFor(index)),
        (None, _) => node(Shape::Event, Key::WaitFor(index), vec!["a loan".into()]),
    }
}

/// Without a class it is a lock.
fn object(object: &Object, class: Option<&str>) -> Step {
    let label = class.into_iter().chain([&*object.name]).map(str::to_owned);
    let shape = class.map_or(Shape::Lock, |_| Shape::Event);
    node(shape, Key::Object(object.address), label.collect())
}

fn end_of(tid: u64, key: Key) -> Step {
    node(
        Shape::Event,
        key,
        vec!["the end of".into(), format!("thread {tid}")],
    )
}

fn node(shape: Shape, key: Key, label: Vec<String>) -> Step {
    Step {
        shape,
        key: key.name(),
        label,
        edge: Vec::new(),
        closes: false,
        is_guess: false,
    }
}

impl Step {
    fn leading(self, relation: &str, site: Option<&Frame>) -> Self {
        let lines = iter::once(relation).chain(site.map(Frame::brief));
        Self {
            edge: lines.map(str::to_owned).collect(),
            ..self
        }
    }

    /// A member's role and site are about one object only, though it may be waited for over several.
    fn leading_to(self, member: &Member) -> Self {
        let holds = member
            .holds
            .as_ref()
            .map(|it| Key::Object(it.address).name());
        let relation = match (self.shape, member.role) {
            (Shape::Lock, _) if holds.as_ref() != Some(&self.key) => {
                return self.leading("held by", None);
            }
            (Shape::Event, Role::Borrower) => return self.leading("made to", None),
            (Shape::Event, _) if holds.as_ref() != Some(&self.key) => {
                return self.leading("depends on", None);
            }
            (_, Role::Reader) => "read by",
            (_, Role::Writer) => "written by",
            (_, Role::QueuedWriter) => "kept for",
            (_, Role::Initialiser) => "run by",
            _ => "held by",
        };
        let site = member.role.beginning().and(member.held_at.as_ref());
        self.leading(relation, site)
    }
}
