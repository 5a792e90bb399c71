//! The scheduler and the runner, on the real programs in `programs/`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use inherit_explore::{
    Choice, Ending, Halt, Launch, Op, Order, Outcome, Policy, Program, Run, Runner, Setup, Stray,
};

const HERE: &str = env!("CARGO_MANIFEST_DIR");
const DEADLOCK: Ending = Ending::Halted(Halt::Deadlock);
const SUCCESS: Ending = Ending::Exited(0);

static FOLDER: LazyLock<PathBuf> =
    LazyLock::new(|| Path::new(env!("CARGO_TARGET_TMPDIR")).join("scheduler"));
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let arguments = [
        "build",
        "--quiet",
        "-p",
        "inherit-scheduler",
        "--target-dir",
    ];
    succeed(Command::new(env!("CARGO")).args(arguments).arg(&*FOLDER));
    FOLDER.join("debug/libinherit_scheduler.so")
});
static CORRECT: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "-std=gnu11", "correct.c"));
static FLAWED: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "-std=gnu11", "flawed.c"));
static CXX: LazyLock<PathBuf> = LazyLock::new(|| compile("c++", "-std=c++20", "library.cpp"));

fn succeed(command: &mut Command) {
    assert!(
        command.current_dir(HERE).status().unwrap().success(),
        "{command:?}"
    );
}

fn compile(compiler: &str, standard: &str, source: &str) -> PathBuf {
    std::fs::create_dir_all(&*FOLDER).unwrap();
    let program = FOLDER.join(source).with_extension("");
    let flags = [
        standard,
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pthread",
        "-I../include",
        "-o",
    ];
    succeed(
        Command::new(compiler)
            .args(flags)
            .arg(&program)
            .arg(format!("tests/programs/{source}")),
    );
    program
}

fn start(program: &Path, arguments: &[&str]) -> Runner {
    let launch = Launch {
        library: LIBRARY.clone(),
        program: program.into(),
        arguments: arguments.iter().map(Into::into).collect(),
        input: None,
        patience: Duration::from_secs(1),
    };
    Runner::start(launch).unwrap()
}

fn plain() -> Setup {
    Setup {
        most_steps: 10_000,
        most_delay: 1_000_000_000,
        ..Setup::default()
    }
}

fn run(runner: &mut Runner, setup: Setup) -> Run {
    runner
        .run(&Order {
            choices: Vec::new(),
            setup,
        })
        .unwrap()
}

/// The run without preemptions, and then random ones.
fn sample(runner: &mut Runner, setup: Setup, count: u64) -> Vec<Run> {
    let random = (0..count).map(|seed| Policy::Random {
        seed,
        depth: 3,
        steps: 16,
    });
    let policies = std::iter::once(Policy::Stay).chain(random);
    policies
        .map(|policy| run(runner, Setup { policy, ..setup }))
        .collect()
}

/// Looking for callers must not change the steps either.
fn assert_repeats(runner: &mut Runner, first: &Run) {
    let choices = first.steps.iter().map(Choice::from).collect();
    let mut again = runner
        .run(&Order {
            choices,
            setup: Setup {
                unwinds: true,
                ..plain()
            },
        })
        .unwrap();
    again
        .steps
        .iter_mut()
        .for_each(|step| step.action.sites[1..].fill(0));
    assert_eq!((again.ending, &again.steps), (first.ending, &first.steps));
}

fn assert_correct(program: &Path, cases: &str) {
    for case in cases.split(' ') {
        let mut runner = start(program, &[case]);
        let runs = sample(&mut runner, plain(), 20);
        for run in &runs {
            assert_eq!(
                run.ending,
                SUCCESS,
                "{case}: {}",
                String::from_utf8_lossy(&run.stderr)
            );
            assert!(
                run.steps
                    .iter()
                    .all(|it| !it.free.is_empty() && (it.free - it.enabled).is_empty())
            );
            assert_eq!(run.note.is_empty(), case != "fork", "{case}");
        }
        assert!(runs[0].steps.iter().all(|step| !step.preempts()), "{case}");
        assert_repeats(&mut runner, &runs[20]);
    }
}

#[test]
fn primitives_behave_as_glibcs_do() {
    assert_correct(
        &CORRECT,
        "mutex spinlock rwlock semaphore barrier once c11 types robust old-condition",
    );
}

#[test]
fn threads_time_and_processes_do_too() {
    assert_correct(
        &CORRECT,
        "destructors cancel main-exits timeouts spin fork cores",
    );
}

#[test]
fn so_does_the_cxx_library() {
    assert_correct(&CXX, "once static future latch timeout");
}

#[test]
fn flaws_show_and_repeat() {
    let cases = [
        ("inversion", DEADLOCK),
        ("second-read", DEADLOCK),
        ("lost-signal", DEADLOCK),
        ("section", Ending::Halted(Halt::Exclusion)),
        ("nap", Ending::Exited(1)),
        ("teardown", Ending::Exited(1)),
    ];
    for (case, flaw) in cases {
        let mut runner = start(&FLAWED, &[case]);
        let runs = sample(&mut runner, plain(), 150);
        assert_eq!(runs[0].ending, SUCCESS, "{case}");
        assert!(
            runs.iter().all(|run| [SUCCESS, flaw].contains(&run.ending)),
            "{case}"
        );
        assert_repeats(
            &mut runner,
            runs.iter().find(|run| run.ending == flaw).expect(case),
        );
    }
}

#[test]
fn lending_ends_cycles_and_keeps_exclusion() {
    for case in ["inversion", "join", "second-read"] {
        let runs = sample(
            &mut start(&FLAWED, &[case]),
            Setup {
                lending: true,
                ..plain()
            },
            150,
        );
        assert!(runs.iter().all(|run| run.ending == SUCCESS), "{case}");
        assert!(
            runs.iter()
                .flat_map(|run| &run.steps)
                .any(|it| it.outcome == Outcome::Borrowed),
            "{case}"
        );
    }
}

#[test]
fn no_timer_fires_early_without_slack() {
    let runs = sample(
        &mut start(&FLAWED, &["nap"]),
        Setup {
            most_delay: 0,
            ..plain()
        },
        50,
    );
    assert!(runs.iter().all(|run| run.ending == SUCCESS));
}

#[test]
fn an_endless_run_is_halted() {
    let mut runner = start(&FLAWED, &["cycle"]);
    let repeated = run(
        &mut runner,
        Setup {
            halts_at_repeat: true,
            ..plain()
        },
    );
    assert_eq!(
        (repeated.ending, repeated.steps.len()),
        (Ending::Halted(Halt::Repeated), 3)
    );
    assert_eq!(repeated.steps[0].state, repeated.steps[2].state);
    assert_eq!(repeated.label(&repeated.steps[0].action), Some("flip"));
    let cut = run(
        &mut runner,
        Setup {
            most_steps: 9,
            ..plain()
        },
    );
    assert_eq!(
        (cut.ending, cut.steps.len()),
        (Ending::Halted(Halt::StepLimit), 9)
    );
    let choices = vec![Choice {
        thread: 0,
        op: Op::Lock,
    }];
    assert_eq!(
        runner
            .run(&Order {
                choices,
                setup: plain()
            })
            .unwrap()
            .ending,
        Ending::Halted(Halt::Diverged)
    );
}

#[test]
fn a_thread_that_strays_is_named() {
    let ending = |case| run(&mut start(&FLAWED, &[case]), plain()).ending;
    assert_eq!(ending("busy"), Ending::Strayed(0, Stray::Spinning));
    assert!(matches!(
        ending("pipe"),
        Ending::Strayed(0, Stray::Blocked(_))
    ));
}

#[test]
fn a_flaw_can_leave_the_process_stopped() {
    for (case, ending) in [
        ("join", DEADLOCK),
        ("crash", Ending::Signalled(libc::SIGABRT)),
        ("status", Ending::Exited(3)),
    ] {
        let mut runner = start(&FLAWED, &[case]);
        for stop_at_flaw in [true, false] {
            let run = run(
                &mut runner,
                Setup {
                    stop_at_flaw,
                    ..plain()
                },
            );
            assert_eq!((run.ending, run.stopped.is_some()), (ending, stop_at_flaw));
        }
    }
}

#[test]
fn a_run_goes_on_after_exec() {
    let mut runner = start(Path::new("env"), &[FLAWED.to_str().unwrap(), "join"]);
    let run = run(&mut runner, plain());
    let waits: Vec<_> = run.waiting.iter().map(|action| action.op).collect();
    assert_eq!((run.ending, waits), (DEADLOCK, vec![Op::Join, Op::Lock]));
}
