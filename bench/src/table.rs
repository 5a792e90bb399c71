//! The results as Markdown tables and as JSON.

use serde_json::{Value, json};

use crate::measure::{Outcome, Series, Spread};
use crate::timing::Sample;

/// Outcomes that share a group, and so a set of contenders.
pub fn groups(outcomes: &[Outcome]) -> impl Iterator<Item = &[Outcome]> {
    outcomes.chunk_by(|one, next| one.group == next.group)
}

pub fn wall(sample: &Sample) -> f64 {
    sample.wall
}

pub fn cpu(sample: &Sample) -> f64 {
    sample.cpu
}

fn duration(ns: f64) -> String {
    match ns {
        ..1e3 => format!("{ns:.1} ns"),
        ..1e6 => format!("{:.1} µs", ns / 1e3),
        _ => format!("{:.2} ms", ns / 1e6),
    }
}

fn cell(outcome: &Outcome, name: &str) -> String {
    let Some(series) = outcome.series.iter().find(|series| series.name == name) else {
        return String::new();
    };
    if name == outcome.series[0].name {
        let median = |part| duration(Spread::of(series.samples.iter().map(part)).median);
        return format!("{} / {}", median(wall as fn(&Sample) -> f64), median(cpu));
    }
    let (wall, cpu) = (outcome.ratio(series, wall), outcome.ratio(series, cpu));
    let digits = if wall.median < 0.1 { 3 } else { 2 };
    let spread = (wall.high - wall.low) / 2.0;
    format!(
        "{:.digits$}±{spread:.digits$} / {:.2}",
        wall.median, cpu.median
    )
}

fn geometric_mean(group: &[Outcome], name: &str) -> String {
    let mean = |part| {
        let ratio = |outcome: &Outcome| {
            let series = outcome.series.iter().find(|series| series.name == name)?;
            Some(outcome.ratio(series, part).median.ln())
        };
        Some((group.iter().map(ratio).sum::<Option<f64>>()? / group.len() as f64).exp())
    };
    mean(wall)
        .zip(mean(cpu))
        .map_or_else(String::new, |(wall, cpu)| format!("{wall:.2} / {cpu:.2}"))
}

pub fn markdown(outcomes: &[Outcome]) -> String {
    let mut text = String::from(
        "Each cell is wall time / CPU time. The first column of figures is time for each operation. The \
         others are ratios to it:\nthe median over the rounds, ± half the distance between the quartiles. \
         A row marked ? did not get two cores.\n",
    );
    for group in groups(outcomes) {
        let names: Vec<_> = group[0].series.iter().map(|series| series.name).collect();
        let row = |label: &str, cell: &dyn Fn(&str) -> String| -> Vec<String> {
            [label.to_owned()]
                .into_iter()
                .chain(names.iter().map(|name| cell(name)))
                .collect()
        };
        let mut rows = vec![
            row(group[0].group, &str::to_owned),
            row("---", &|_| "--:".to_owned()),
        ];
        for outcome in group {
            let doubt = if outcome.trusted { "" } else { " ?" };
            rows.push(row(&format!("{}{doubt}", outcome.name), &|name| {
                cell(outcome, name)
            }));
        }
        if group.len() > 4 {
            rows.push(row("geometric mean", &|name| geometric_mean(group, name)));
        }
        text += "\n";
        for row in &rows {
            for (column, cell) in row.iter().enumerate() {
                let width = rows
                    .iter()
                    .map(|row| row[column].chars().count())
                    .max()
                    .unwrap_or(0);
                text += &format!("| {cell:width$} ");
            }
            text += "|\n";
        }
    }
    text
}

pub fn json(outcomes: &[Outcome], cores_given: Option<f64>) -> Value {
    let workload = |outcome: &Outcome| {
        let contender = |series: &Series| {
            let part = |part| {
                let Spread { low, median, high } = outcome.ratio(series, part);
                let ns: Vec<_> = series.samples.iter().map(part).collect();
                json!({"ns": ns, "ratio": {"low_quartile": low, "median": median, "high_quartile": high}})
            };
            json!({"name": series.name, "wall": part(wall), "cpu": part(cpu)})
        };
        json!({
            "group": outcome.group,
            "name": outcome.name,
            "trusted": outcome.trusted,
            "contenders": outcome.series.iter().map(contender).collect::<Vec<_>>(),
        })
    };
    json!({"cores_given": cores_given, "workloads": outcomes.iter().map(workload).collect::<Vec<_>>()})
}
