//! The text of a saved plan, as `docs/plan-format.md` describes it.

use std::collections::HashSet;
use std::fmt;
use std::io::{BufRead, Read};
use std::str::FromStr;
use std::time::Duration;

use humantime::{format_duration, parse_duration};
use inherit_report::printable;
use inherit_trace::{MOST_STEPS, MOST_THREADS};

use super::quoting::{quote, unquote};
use super::scene::KINDS;
use super::{Object, Output, Plan, PlannedStep};
use crate::{Choice, Op, Thread};

const VERSION: u32 = 1;
/// Room for all the output that a run keeps, with every byte escaped.
const LONGEST_LINE_BYTES: u64 = 1 << 20;
const REPEATABLE: [&str; 2] = ["expect", "starved"];
const REQUIRED: [&str; 4] = ["flaw", "lending", "max-delay", "patience"];

/// Why a text is no plan.
#[derive(Debug)]
pub struct ReadError {
    /// The line, counted from one.
    pub line: usize,
    problem: String,
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.problem)
    }
}

impl std::error::Error for ReadError {}

/// Writes the text that [`Plan::read`] reads.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "inherit plan {VERSION}")?;
        writeln!(f, "flaw {}", quote(self.flaw.as_bytes()))?;
        writeln!(f, "lending {}", if self.lending { "on" } else { "off" })?;
        writeln!(f, "max-delay {}", format_duration(self.most_delay))?;
        writeln!(f, "patience {}", format_duration(self.patience))?;
        for thread in &self.starved {
            writeln!(f, "starved {thread}")?;
        }
        if let Some(Output { start, hash }) = &self.expected {
            let lines = start.split_inclusive(|&byte| byte == b'\n');
            for line in lines.chain(start.is_empty().then_some(&[][..])) {
                writeln!(f, "expect {}", quote(line))?;
            }
            if let Some(hash) = hash {
                writeln!(f, "expect-hash {hash}")?;
            }
        }
        for (index, step) in self.steps.iter().enumerate() {
            if self.cycle_start == Some(index) {
                writeln!(f, "cycle")?;
            }
            let Choice { thread, op } = step.choice;
            write!(f, "{} thread {thread} {}", index + 1, op.name())?;
            match &step.object {
                Some(Object::Named(name)) => write!(f, " {}", quote(name.as_bytes()))?,
                Some(object) => write!(f, " {object}")?,
                None => {}
            }
            match step.remark.as_str() {
                "" => writeln!(f)?,
                remark => writeln!(f, "  # {}", printable(remark))?,
            }
        }
        writeln!(f, "end {}", self.steps.len())
    }
}

impl Plan {
    /// Reads a saved plan.
    pub fn read(mut source: impl BufRead) -> Result<Self, ReadError> {
        let mut reader = Reader::new();
        let mut line = 0;
        loop {
            line += 1;
            let fail = |problem| ReadError { line, problem };
            let mut bytes = Vec::new();
            let read = source
                .by_ref()
                .take(LONGEST_LINE_BYTES)
                .read_until(b'\n', &mut bytes);
            match read.map_err(|error| fail(error.to_string()))? as u64 {
                0 => return reader.finish().map_err(fail),
                LONGEST_LINE_BYTES => {
                    return Err(fail("this is too long for a line of a plan".into()));
                }
                _ => reader.accept(&bytes).map_err(fail)?,
            }
        }
    }
}

/// How far the reading has come.
#[derive(PartialEq)]
enum Part {
    Start,
    Body,
    End,
}

struct Reader {
    plan: Plan,
    part: Part,
    seen: HashSet<String>,
}

impl Reader {
    fn new() -> Self {
        let plan = Plan {
            flaw: String::new(),
            lending: false,
            most_delay: Duration::ZERO,
            patience: Duration::ZERO,
            cycle_start: None,
            starved: Vec::new(),
            expected: None,
            steps: Vec::new(),
        };
        Self {
            plan,
            part: Part::Start,
            seen: HashSet::new(),
        }
    }

    fn accept(&mut self, bytes: &[u8]) -> Result<(), String> {
        let text = str::from_utf8(bytes).map_err(|_| "this is not UTF-8 text, as a plan is")?;
        let mut words = Words(text.trim_start_matches('\u{feff}'));
        if words.is_over() {
            return Ok(());
        }
        match self.part {
            Part::Start => self.version(&mut words)?,
            Part::Body if words.0.starts_with(|c: char| c.is_ascii_digit()) => {
                self.step(&mut words)?
            }
            Part::Body => self.setting(&mut words)?,
            Part::End => return Err("the plan goes on after its `end` line".into()),
        }
        if words.is_over() {
            Ok(())
        } else {
            Err(unexpected("the end of the line", words.next()))
        }
    }

    fn version(&mut self, words: &mut Words) -> Result<(), String> {
        if [words.next(), words.next()] != ["inherit", "plan"] {
            return Err(format!(
                "this is not a plan, which starts with `inherit plan {VERSION}`"
            ));
        }
        self.part = Part::Body;
        match words.number::<u32>("a version")? {
            VERSION => Ok(()),
            0 => Err("there is no version 0".into()),
            newer => Err(format!(
                "this plan has version {newer}, and needs a newer inherit: this one reads version {VERSION}"
            )),
        }
    }

    fn setting(&mut self, words: &mut Words) -> Result<(), String> {
        let (plan, key) = (&mut self.plan, words.next());
        match key {
            "flaw" => plan.flaw = words.name()?,
            "lending" => {
                plan.lending = match words.next() {
                    "on" => true,
                    "off" => false,
                    other => return Err(unexpected("`on` or `off`", other)),
                }
            }
            "max-delay" => plan.most_delay = words.time()?,
            "patience" => plan.patience = words.time()?,
            "expect" => plan
                .expected
                .get_or_insert_default()
                .start
                .extend(words.quoted()?),
            "expect-hash" => {
                plan.expected.get_or_insert_default().hash = Some(words.number("a hash")?)
            }
            "starved" => plan.starved.push(words.thread()?),
            "cycle" => plan.cycle_start = Some(plan.steps.len()),
            "end" => self.end(words.number("the number of steps")?)?,
            _ => return Err(unexpected("a setting, a step or `end`", key)),
        }
        if !self.seen.insert(key.to_owned()) && !REPEATABLE.contains(&key) {
            return Err(format!("this is the second `{key}` line"));
        }
        Ok(())
    }

    fn step(&mut self, words: &mut Words) -> Result<(), String> {
        let due = self.plan.steps.len() + 1;
        let number: usize = words.number("a step's number")?;
        if number != due {
            return Err(format!("expected step {due}, found step {number}"));
        }
        if number > MOST_STEPS {
            return Err(format!("a plan has at most {MOST_STEPS} steps"));
        }
        let thread = match words.next() {
            "thread" => words.thread()?,
            other => return Err(unexpected("`thread`", other)),
        };
        let name = words.next();
        let op = Op::ALL.iter().find(|op| op.name() == name);
        let op = *op.ok_or_else(|| unexpected("an operation", name))?;
        self.plan.steps.push(PlannedStep {
            choice: Choice { thread, op },
            object: words.object()?,
            remark: words.0.trim().trim_start_matches('#').trim().to_owned(),
        });
        Ok(())
    }

    fn end(&mut self, count: usize) -> Result<(), String> {
        let length = self.plan.steps.len();
        if count != length {
            return Err(format!(
                "this line counts {count} steps, but the plan has {length}"
            ));
        }
        if let Some(key) = REQUIRED.iter().find(|&&key| !self.seen.contains(key)) {
            return Err(format!("the plan ends without a `{key}` line"));
        }
        if self.plan.cycle_start == Some(length) {
            return Err("the cycle has no steps".into());
        }
        self.part = Part::End;
        Ok(())
    }

    fn finish(self) -> Result<Plan, String> {
        match self.part {
            Part::Start => Err("the file is empty, not a plan".into()),
            Part::Body => Err("the plan is cut short: its `end` line is missing".into()),
            Part::End => Ok(self.plan),
        }
    }
}

/// What is left of a line.
struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    /// Skips spaces, and tells whether at most a comment is left.
    fn is_over(&mut self) -> bool {
        self.0 = self.0.trim_start();
        self.0.is_empty() || self.0.starts_with('#')
    }

    /// Empty at the end.
    fn next(&mut self) -> &'a str {
        let text = self.0.trim_start();
        let end = text.find(|c: char| c.is_whitespace() || c == '#');
        let word;
        (word, self.0) = text.split_at(end.unwrap_or(text.len()));
        word
    }

    fn number<T: FromStr>(&mut self, what: &str) -> Result<T, String> {
        let word = self.next();
        word.parse().map_err(|_| unexpected(what, word))
    }

    fn thread(&mut self) -> Result<Thread, String> {
        let thread: Thread = self.number("a thread's number")?;
        if usize::from(thread) >= MOST_THREADS {
            return Err(format!("threads have numbers below {MOST_THREADS}"));
        }
        Ok(thread)
    }

    fn time(&mut self) -> Result<Duration, String> {
        let text = std::mem::take(&mut self.0)
            .split('#')
            .next()
            .unwrap_or_default()
            .trim();
        parse_duration(text).map_err(|_| unexpected("a time such as `1s 500ms`", text))
    }

    fn quoted(&mut self) -> Result<Vec<u8>, String> {
        let bytes;
        (bytes, self.0) = unquote(self.0.trim_start())?;
        Ok(bytes)
    }

    fn name(&mut self) -> Result<String, String> {
        String::from_utf8(self.quoted()?).map_err(|_| "the name is not UTF-8".into())
    }

    fn object(&mut self) -> Result<Option<Object>, String> {
        if self.is_over() {
            return Ok(None);
        }
        if self.0.starts_with('"') {
            return Ok(Some(Object::Named(self.name()?)));
        }
        let word = self.next();
        Ok(Some(match KINDS.iter().find(|&&kind| kind == word) {
            Some(kind) => Object::Numbered(kind, self.number("the object's number")?),
            None if word == "thread" => Object::Thread(self.thread()?),
            None => return Err(unexpected("an object", word)),
        }))
    }
}

fn unexpected(wanted: &str, found: &str) -> String {
    match found {
        "" => format!("expected {wanted}, but the line ends"),
        _ => format!("expected {wanted}, found `{}`", printable(found)),
    }
}
