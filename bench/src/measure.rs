//! Running each workload's contenders in turn, and summing up.

use indicatif::ProgressBar;

use crate::timing::{Sample, cores_given};

/// A round counts only if two threads got this many cores both before and after it.
const ENOUGH_CORES: f64 = 1.7;
/// A workload gives up on good rounds after this many times the rounds that were asked for.
const PATIENCE: usize = 4;

pub struct Contender {
    pub name: &'static str,
    run: Box<dyn Fn() -> Sample>,
}

impl Contender {
    pub fn new(name: &'static str, run: impl Fn() -> Sample + 'static) -> Self {
        Self {
            name,
            run: Box::new(run),
        }
    }
}

pub struct Workload {
    pub group: &'static str,
    pub name: String,
    /// The first is the baseline.
    pub contenders: Vec<Contender>,
    pub needs_two_cores: bool,
}

/// The quartiles of some values.
#[derive(Clone, Copy)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

pub fn percentile(values: impl IntoIterator<Item = f64>, fraction: f64) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * fraction).round() as usize]
}

impl Spread {
    pub fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let [low, median, high] =
            [0.25, 0.5, 0.75].map(|fraction| percentile(values.clone(), fraction));
        Self { low, median, high }
    }
}

/// One contender's samples, a round each.
pub struct Series {
    pub name: &'static str,
    pub samples: Vec<Sample>,
}

pub struct Outcome {
    pub group: &'static str,
    pub name: String,
    pub series: Vec<Series>,
    /// False if the host did not give two cores for enough rounds.
    pub trusted: bool,
}

impl Outcome {
    /// `series` over the baseline, round by round.
    pub fn ratio(&self, series: &Series, part: fn(&Sample) -> f64) -> Spread {
        let pairs = series.samples.iter().zip(&self.series[0].samples);
        Spread::of(pairs.map(|(sample, baseline)| part(sample) / part(baseline)))
    }
}

impl Workload {
    pub fn run(&self, rounds: usize, progress: &ProgressBar) -> Outcome {
        progress.set_message(format!("{}: {}", self.group, self.name));
        let has_cores = || !self.needs_two_cores || cores_given() >= ENOUGH_CORES;
        let (mut good, mut doubtful) = (Vec::new(), Vec::new());
        let mut had_cores = has_cores();
        while good.len() < rounds && good.len() + doubtful.len() < PATIENCE * rounds {
            let round = self.run_round(good.len() + doubtful.len());
            let before = std::mem::replace(&mut had_cores, has_cores());
            if before && had_cores {
                &mut good
            } else {
                &mut doubtful
            }
            .push(round);
        }
        progress.inc(1);
        let trusted = good.len() == rounds;
        good.extend(doubtful.into_iter().take(rounds - good.len()));
        let series = self
            .contenders
            .iter()
            .enumerate()
            .map(|(index, contender)| Series {
                name: contender.name,
                samples: good.iter().map(|round| round[index]).collect(),
            });
        Outcome {
            group: self.group,
            name: self.name.clone(),
            series: series.collect(),
            trusted,
        }
    }

    /// Each round starts with another contender.
    fn run_round(&self, number: usize) -> Vec<Sample> {
        let first = number % self.contenders.len();
        let order = self.contenders[first..]
            .iter()
            .chain(&self.contenders[..first]);
        let mut samples: Vec<_> = order.map(|contender| (contender.run)()).collect();
        samples.rotate_right(first);
        samples
    }
}
