//! The `CASE(name, words)` lines of `tests/c/GROUP/*.{c,cpp}`, which `check.h` documents.

use std::fs;

use crate::{Ending, Link, Outcome, Run, program, repository};

/// The exit code of a failed `CHECK`.
const CHECK_FAILED: i32 = 1;
/// The exit code of a case that this machine cannot run. It prints the reason.
const SKIPPED: i32 = 77;

/// One way to run a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Passes on plain glibc.
    Glibc,
    /// Hangs on plain glibc.
    GlibcHangs,
    /// Fails a check on plain glibc.
    GlibcFails,
    /// Passes under `libinherit.so`.
    Preload,
    /// Passes linked to `libinherit_lock.so`.
    Shared,
    /// Passes linked to `libinherit_lock.a`.
    Static,
    /// Passes linked to `libinherit_lock.so`, under `libinherit.so`.
    Mixed,
}

impl Mode {
    fn named(word: &str) -> Self {
        match word {
            "glibc" => Self::Glibc,
            "glibc_hangs" => Self::GlibcHangs,
            "glibc_fails" => Self::GlibcFails,
            "preload" => Self::Preload,
            "shared" => Self::Shared,
            "static" => Self::Static,
            "mixed" => Self::Mixed,
            _ => panic!("unknown mode {word:?} in a CASE line"),
        }
    }

    /// Prepares a run of the case `name` in `source`, a path under `tests/c`.
    pub fn prepare(self, source: &str, name: &str) -> Run {
        let link = match self {
            Self::Shared | Self::Mixed => Link::Shared,
            Self::Static => Link::Static,
            _ => Link::Plain,
        };
        let run = Run::new(program(source, link)).arg(name);
        match self {
            Self::Preload | Self::Mixed => run.preload(),
            Self::GlibcHangs => run.expect_hang(),
            _ => run,
        }
    }
}

/// One case in one mode.
pub struct Case {
    source: String,
    name: String,
    mode: Mode,
    /// Words such as `loans=1` and `loans>=100`.
    figures: Vec<String>,
    /// Words such as `INHERIT_RESCUE_AFTER=50ms`.
    settings: Vec<String>,
}

impl Case {
    /// Finds every case, without compiling anything.
    pub fn discover() -> Vec<Self> {
        let root = repository().join("tests/c");
        let groups = fs::read_dir(&root)
            .unwrap()
            .map(|group| group.unwrap().path());
        let files = groups
            .filter(|group| group.is_dir())
            .flat_map(|group| fs::read_dir(group).unwrap());
        let mut cases = Vec::new();
        for path in files.map(|file| file.unwrap().path()) {
            if path
                .extension()
                .is_some_and(|end| end == "c" || end == "cpp")
            {
                let source = path.strip_prefix(&root).unwrap().to_str().unwrap();
                let text = fs::read_to_string(&path).unwrap();
                cases.extend(
                    text.split("\nCASE(")
                        .skip(1)
                        .flat_map(|rest| Self::parse(source, rest)),
                );
            }
        }
        cases.sort_by_key(Self::title);
        cases
    }

    fn parse(source: &str, rest: &str) -> Vec<Self> {
        let head = rest
            .split_once(')')
            .and_then(|(head, _)| head.split_once(','));
        let (name, words) = head.unwrap_or_else(|| panic!("{source}: expected CASE(name, modes)"));
        let (figures, modes): (Vec<_>, Vec<_>) = words
            .split_whitespace()
            .map(str::to_owned)
            .partition(|word| word.contains('='));
        let (settings, figures): (Vec<_>, Vec<_>) = figures
            .into_iter()
            .partition(|word| word.starts_with("INHERIT_"));
        assert!(!modes.is_empty(), "{source}: {name} has no mode");
        let case = |mode: &String| Self {
            source: source.to_owned(),
            name: name.to_owned(),
            mode: Mode::named(mode),
            figures: figures.clone(),
            settings: settings.clone(),
        };
        modes.iter().map(case).collect()
    }

    /// The test's name: `group::file::case::mode`.
    pub fn title(&self) -> String {
        let file = self.source.split('.').next().unwrap().replace('/', "::");
        format!("{file}::{}::{:?}", self.name, self.mode)
    }

    /// Runs the case, and panics unless it ends as its mode says. Gives the reason if it was skipped.
    pub fn check(&self) -> Option<String> {
        let mut run = self.mode.prepare(&self.source, &self.name);
        for (name, value) in self.settings.iter().filter_map(|word| word.split_once('=')) {
            run = run.env(name, value);
        }
        let outcome = run.env("INHERIT_STATS", "1").finish();
        if outcome.code() == Some(SKIPPED) {
            return Some(outcome.stdout);
        }
        match self.mode {
            Mode::GlibcHangs => assert_eq!(outcome.ending, Ending::Hung, "{outcome:?}"),
            Mode::GlibcFails => assert_eq!(outcome.code(), Some(CHECK_FAILED), "{outcome:?}"),
            Mode::Preload | Mode::Mixed => self.check_figures(&outcome.succeeded()),
            Mode::Glibc | Mode::Shared | Mode::Static => drop(outcome.succeeded()),
        }
        None
    }

    fn check_figures(&self, outcome: &Outcome) {
        assert!(
            !outcome.stderr.contains("cannot be preloaded"),
            "{outcome:?}"
        );
        for figure in &self.figures {
            let stats = outcome.stats().expect("no summary line");
            let (name, value) = figure.split_once('=').unwrap();
            let value: u64 = value.parse().unwrap();
            let holds = match name.strip_suffix('>') {
                Some(name) => stats[name] >= value,
                None => stats[name] == value,
            };
            assert!(holds, "expected {figure}, got {stats:?}");
        }
    }
}
