//! The search for a plan that leads to a flaw.
//!
//! Several strategies take turns, counted in runs, so that the same seed and limit give the same result:
//!
//! | Strategy | Takes | Shows |
//! |---|---|---|
//! | `bounded`, by traces | fewest preemptions first, skipping equivalent prefixes | [`Coverage::bound`] |
//! | `bounded`, by states | the same, skipping declared states that it has seen | [`Coverage::complete`], and cycles |
//! | `bounded`, unreduced | the same, skipping nothing | [`Coverage::unreduced_bound`] |
//! | `exhaustive` | one schedule for each order of the dependent steps | [`Coverage::complete`] |
//! | `random` | random priorities, and random preemptions | nothing, but it reaches deep flaws |

mod bounded;
mod conflict;
mod cycle;
mod exhaustive;
mod graph;
mod random;
mod shrink;
mod trials;
mod turns;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::ControlFlow;
use std::time::Duration;

use crate::{Choice, Ending, Halt, Order, Program, Run, RunError, Step, Thread};

/// What to look for, and for how long.
#[derive(Clone, Debug)]
pub struct Settings {
    /// No run starts after this time, except to confirm a finding.
    pub time: Duration,
    /// The most runs, with the same exception.
    pub runs: Option<u64>,
    /// Leaves out the schedules with more preemptions, and so the random ones too.
    pub preemptions: Option<u32>,
    /// Of the random schedules.
    pub seed: u64,
    /// Whether a lock is lent where a cycle would close.
    pub lending: bool,
    /// Whether it is a flaw that two schedules give different output.
    pub compare_output: bool,
    /// By how much in all the timers of a run may fire early.
    pub most_delay: Duration,
    /// A run is cut after so many steps.
    pub most_steps: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            time: Duration::from_secs(45),
            runs: None,
            preemptions: None,
            seed: 0,
            lending: false,
            compare_output: false,
            most_delay: Duration::from_secs(1),
            most_steps: 100_000,
        }
    }
}

/// How the search stands, before a run.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The runs so far.
    pub runs: u64,
    /// The time so far.
    pub elapsed: Duration,
    /// What the run is for. Phases take turns.
    pub phase: Phase,
}

/// What a run is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The schedules with so many preemptions, up to independent steps or declared states.
    Bounded(u32),
    /// All schedules with so many preemptions.
    Unreduced(u32),
    /// Every order of the dependent steps, with any number of preemptions.
    Exhaustive,
    /// Random schedules.
    Random,
    /// Confirming a finding, or removing preemptions from it.
    Confirming,
}

/// The result of a search.
#[derive(Clone, Debug)]
pub struct Verdict {
    /// The flaw, if one was found and then seen again.
    pub finding: Option<Finding>,
    /// How many runs there were.
    pub runs: u64,
    /// How long they took.
    pub elapsed: Duration,
    /// What is known to be free of flaws.
    pub coverage: Coverage,
}

/// A flaw, and a run that has it.
#[derive(Clone, Debug)]
pub struct Finding {
    /// What is wrong.
    pub flaw: Flaw,
    /// Its steps are the plan. A cycle is cut after its first round.
    pub run: Run,
    /// How many of them are preemptions.
    pub preemptions: u32,
}

impl Finding {
    fn new(flaw: Flaw, run: Run) -> Self {
        Self {
            flaw,
            preemptions: preemptions(&run.steps),
            run,
        }
    }
}

/// What can be wrong with a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// No thread can go on.
    Deadlock,
    /// A signal ended the process.
    Crash {
        /// Its number.
        signal: i32,
    },
    /// The process exited with a failure.
    Exit {
        /// Its status.
        status: i32,
    },
    /// A thread entered a section that another was in.
    Exclusion,
    /// The output depends on the schedule.
    Output {
        /// A run with other output.
        other: Box<Run>,
    },
    /// A fair cycle on which nobody makes progress.
    Livelock {
        /// The index of the cycle's first step.
        cycle_start: usize,
    },
    /// A fair cycle on which only some make progress.
    Starvation {
        /// The index of the cycle's first step.
        cycle_start: usize,
        /// Those that make none.
        starved: Vec<Thread>,
    },
}

impl Flaw {
    /// The flaw that a run's ending shows by itself.
    fn of(run: &Run) -> Option<Self> {
        match run.ending {
            Ending::Exited(0) => None,
            Ending::Exited(status) => Some(Self::Exit { status }),
            Ending::Signalled(signal) => Some(Self::Crash { signal }),
            Ending::Halted(Halt::Deadlock) => Some(Self::Deadlock),
            Ending::Halted(Halt::Exclusion) => Some(Self::Exclusion),
            Ending::Halted(_) | Ending::Strayed(..) => None,
        }
    }
}

/// Which schedules are known to be free of flaws.
///
/// "Up to independent steps" takes for granted that threads share memory only under locks or right
/// after markers. The unreduced claims do not. No claim is made once a run has diverged, strayed or
/// done something that the scheduler cannot follow or control.
#[derive(Clone, Debug, Default)]
pub struct Coverage {
    /// Every schedule, up to independent steps, or up to declared states if there are `states`.
    pub complete: bool,
    /// All with at most so many preemptions, up to independent steps, and as far as a cut run went.
    pub bound: Option<u32>,
    /// Every schedule was run, with none skipped.
    pub unreduced_complete: bool,
    /// All with at most so many preemptions were run, with none skipped.
    pub unreduced_bound: Option<u32>,
    /// How many declared states were seen. Zero if the program declares none.
    pub states: usize,
    /// The same step led from one declared state to two, so something that matters is not declared.
    /// No claim then rests on the states.
    pub state_is_partial: bool,
    /// How many schedules were random.
    pub random_runs: u64,
    /// How many runs were cut for their length.
    pub cut_runs: u64,
    /// How many runs did not repeat what an earlier one did: the program is not deterministic.
    pub diverged_runs: u64,
    /// How many of those were to confirm a flaw, which is therefore not reported.
    pub unconfirmed_flaws: u64,
    /// How many runs did something that the scheduler cannot follow.
    pub unsupported_runs: u64,
    /// What the scheduler could not follow or control, each once.
    pub notes: Vec<String>,
    /// A run for each place where a thread left the scheduler's control.
    pub stuck: Vec<Run>,
    /// The search ended early because that happened in most runs.
    pub gave_up: bool,
    /// The most threads of a run.
    pub most_threads: usize,
}

/// Searches `program` for a flaw. `progress` is called before each run, and can end the search.
pub fn explore(
    program: &mut dyn Program,
    settings: &Settings,
    progress: &mut dyn FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Verdict, RunError> {
    turns::search(trials::Trials::new(program, settings, progress))
}

/// Runs a plan's choices once and judges the run as the search would.
///
/// The choices from `cycle_start` on are repeated many times. One run does not show which threads
/// could make progress, so every thread that makes none counts as starved, unless it only joins.
pub fn replay(
    program: &mut dyn Program,
    order: &Order,
    cycle_start: Option<usize>,
) -> Result<(Run, Option<Flaw>), RunError> {
    let cycle_start = cycle_start.filter(|&start| start < order.choices.len());
    let mut run = match cycle_start {
        Some(start) => program.run(&cycle::many_rounds(order, start, cycle::REPLAYED_STEPS))?,
        None => program.run(order)?,
    };
    if run.ending == Ending::Halted(Halt::Unsupported) {
        return Err(RunError::Unsupported(run.note));
    }
    let flaw = Flaw::of(&run).or_else(|| cycle::judge(&mut run, cycle_start?..order.choices.len()));
    Ok((run, flaw))
}

/// A way to choose schedules.
trait Strategy {
    /// The next run, or `None` if it has no more. Only the choices and the policy count.
    fn next(&mut self) -> Option<(Phase, Order)>;

    /// Takes in the run that [`Self::next`] asked for. It is `None` if it did not follow the choices.
    fn learn(&mut self, run: Option<&Run>);
}

fn following(choices: Vec<Choice>) -> Order {
    Order {
        choices,
        ..Order::default()
    }
}

fn choices(steps: &[Step]) -> Vec<Choice> {
    steps.iter().map(Choice::from).collect()
}

fn preemptions(steps: &[Step]) -> u32 {
    steps.iter().filter(|step| step.preempts()).count() as u32
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
