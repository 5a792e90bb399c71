//! Compares inherit's three APIs with other locks: same work, same process, taking turns.

mod measure;
mod peers;
mod plot;
mod table;
mod timing;
mod workloads;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};

/// Prints a table, and writes it with JSON and SVG plots to a folder.
#[derive(Parser)]
#[command(name = "bench/run")]
struct Arguments {
    /// Run only the workloads whose "group: name" contains one of these.
    filters: Vec<String>,
    /// Samples of each contender in each workload.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Beside each baseline, run only the contenders whose name contains one of these.
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
    /// Where to write results.md, results.json and the plots.
    #[arg(long, default_value = "target/bench-results")]
    out: PathBuf,
    /// The folder of the built libraries.
    #[arg(long, hide = true)]
    libraries: PathBuf,
}

fn passes(filters: &[String], name: &str) -> bool {
    filters.is_empty() || filters.iter().any(|filter| name.contains(filter))
}

fn run(arguments: &Arguments) -> Result<(), Box<dyn Error>> {
    // SAFETY: there is no other thread yet.
    unsafe { std::env::set_var("INHERIT_QUIET", "1") };
    peers::foreign::load(&arguments.libraries)?;
    let mut workloads = workloads::all(&arguments.libraries);
    workloads.retain(|workload| {
        passes(
            &arguments.filters,
            &format!("{}: {}", workload.group, workload.name),
        )
    });
    if workloads.is_empty() {
        return Err(format!("no workload matches {:?}", arguments.filters).into());
    }
    std::fs::create_dir_all(&arguments.out)?;

    let progress = ProgressBar::new(workloads.len() as u64).with_style(
        ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?,
    );
    let (mut outcomes, mut cores_given) = (Vec::new(), None);
    for workload in &mut workloads {
        let baseline = workload.contenders[0].name;
        workload
            .contenders
            .retain(|one| one.name == baseline || passes(&arguments.only, one.name));
        // This starts threads, so it has to wait for the workloads that must not have any.
        if workload.needs_two_cores && cores_given.is_none() {
            cores_given = Some(measure::percentile(
                (0..9).map(|_| timing::cores_given()),
                0.5,
            ));
        }
        outcomes.push(workload.run(arguments.rounds.into(), &progress));
    }
    progress.finish_and_clear();

    let cores = cores_given.map(|cores| format!("Two busy threads got {cores:.2} cores.\n"));
    let text = cores.unwrap_or_default() + &table::markdown(&outcomes);
    print!("{text}");
    std::fs::write(arguments.out.join("results.md"), text)?;
    std::fs::write(
        arguments.out.join("results.json"),
        table::json(&outcomes, cores_given).to_string(),
    )?;
    table::groups(&outcomes).try_for_each(|group| plot::draw(group, &arguments.out))
}

fn main() -> ExitCode {
    run(&Arguments::parse()).map_or_else(
        |error| {
            eprintln!("bench: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
