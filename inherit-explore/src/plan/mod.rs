//! Plans: saving, reading and showing them.

mod divergence;
mod flaw;
mod format;
mod listing;
mod quoting;
mod retake;
mod scene;
mod verdict;

use std::fmt;
use std::time::Duration;

pub use self::divergence::Divergence;
pub use self::flaw::{describe_ending, describe_flaw, describe_output, flaw_name};
pub use self::format::ReadError;
pub use self::listing::list_steps;
pub use self::scene::{Detail, Scene};
pub use self::verdict::{describe_coverage, describe_effort};
use crate::search::{Finding, Flaw, Settings};
use crate::{Choice, Order, Run, Setup, Thread};

/// A schedule that led to a flaw, with all that it takes to run it again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// The name of the flaw.
    pub flaw: String,
    /// Whether locks are lent.
    pub lending: bool,
    /// By how much in all timers may fire early.
    pub most_delay: Duration,
    /// How long a thread may compute between two steps.
    pub patience: Duration,
    /// The index of the first of the steps that repeat, for a livelock or starvation.
    pub cycle_start: Option<usize>,
    /// The threads that starve on that cycle.
    pub starved: Vec<Thread>,
    /// What another schedule printed, if the flaw is that this one prints something else.
    pub expected: Option<Output>,
    /// The steps.
    pub steps: Vec<PlannedStep>,
}

/// One step of a plan.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlannedStep {
    /// Who does what.
    pub choice: Choice,
    /// To what.
    pub object: Option<Object>,
    /// One line for people, which a replay ignores.
    pub remark: String,
}

/// What a step acts on, by a name that does not depend on addresses.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    /// A thread.
    Thread(Thread),
    /// A variable, or the label of a marker.
    Named(String),
    /// Something without a symbol: its kind, and its number among those in order of first use.
    Numbered(&'static str, u32),
}

/// A run's standard output.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Output {
    /// As much of it as a run keeps.
    pub start: Vec<u8>,
    /// A hash of all of it, if the start does not tell it from the flawed run's.
    pub hash: Option<u64>,
}

impl Plan {
    /// The plan of a finding, whose run `scene` shows.
    pub fn new(finding: &Finding, scene: &Scene, settings: &Settings, patience: Duration) -> Self {
        let planned = |(index, step): (usize, &crate::Step)| {
            let detail = &scene.steps[index];
            let line = detail.call.iter().filter(|call| call.has_line);
            let remarks = line
                .filter_map(|call| call.location.rsplit('/').next().map(str::to_owned))
                .chain(scene.marks(index));
            PlannedStep {
                choice: step.into(),
                object: detail.object.clone(),
                remark: remarks.collect::<Vec<_>>().join(", "),
            }
        };
        Self {
            flaw: flaw_name(&finding.flaw, &finding.run),
            lending: settings.lending,
            most_delay: settings.most_delay,
            patience,
            cycle_start: cycle_start(&finding.flaw),
            starved: match &finding.flaw {
                Flaw::Starvation { starved, .. } => starved.clone(),
                _ => Vec::new(),
            },
            expected: match &finding.flaw {
                Flaw::Output { other } => Some(Output {
                    start: other.stdout.clone(),
                    hash: (other.stdout == finding.run.stdout).then_some(other.stdout_hash),
                }),
                _ => None,
            },
            steps: scene.run.steps.iter().enumerate().map(planned).collect(),
        }
    }

    /// The order for a run that follows the plan, and then goes on without preemptions.
    pub fn order(&self) -> Order {
        let length = u32::try_from(self.steps.len()).unwrap_or(u32::MAX);
        let settings = Settings {
            lending: self.lending,
            most_delay: self.most_delay,
            ..Settings::default()
        };
        Order {
            choices: self.steps.iter().map(|step| step.choice).collect(),
            setup: Setup {
                most_steps: length.saturating_add(settings.most_steps),
                ..setup(&settings)
            },
        }
    }

    /// Adds to the judgement of one run what the search knew from others: the expected output, and
    /// which threads can make progress at all.
    pub fn judge(&self, run: &Run, flaw: Option<Flaw>) -> Option<Flaw> {
        match flaw {
            Some(Flaw::Starvation {
                cycle_start,
                mut starved,
            }) if !self.starved.is_empty() => {
                starved.retain(|thread| self.starved.contains(thread));
                (!starved.is_empty()).then_some(Flaw::Starvation {
                    cycle_start,
                    starved,
                })
            }
            flaw => flaw.or_else(|| self.judge_output(run)),
        }
    }

    fn judge_output(&self, run: &Run) -> Option<Flaw> {
        let expected = self.expected.as_ref()?;
        let differs = expected.start != run.stdout
            || expected.hash.is_some_and(|hash| hash != run.stdout_hash);
        (differs && run.ending == crate::Ending::Exited(0)).then(|| Flaw::Output {
            other: Box::new(Run {
                stdout: expected.start.clone(),
                ..run.clone()
            }),
        })
    }
}

/// What a run must share with a search under these settings, to repeat one of its runs.
pub fn setup(settings: &Settings) -> Setup {
    Setup {
        lending: settings.lending,
        most_delay: u64::try_from(settings.most_delay.as_nanos()).unwrap_or(u64::MAX),
        ..Setup::default()
    }
}

fn cycle_start(flaw: &Flaw) -> Option<usize> {
    match *flaw {
        Flaw::Livelock { cycle_start } | Flaw::Starvation { cycle_start, .. } => Some(cycle_start),
        _ => None,
    }
}

/// `1 step`, `2 steps`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Thread(thread) => write!(f, "thread {thread}"),
            Self::Named(name) => f.write_str(&inherit_report::printable(name)),
            Self::Numbered(kind, number) => write!(f, "{kind} {number}"),
        }
    }
}
