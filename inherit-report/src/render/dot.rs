//! The wait-for graphs in Graphviz's language, one cluster a report.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use crate::escape;
use crate::model::{Report, Shape, Step};

pub(crate) fn write(out: &mut dyn Write, reports: &[Report]) -> io::Result<()> {
    writeln!(out, "digraph deadlocks {{")?;
    for part in ["graph", "node", "edge"] {
        writeln!(out, "  {part} [fontname=\"sans-serif\", fontsize=11];")?;
    }
    for (cycle, report) in reports.iter().enumerate() {
        let title = label(&[report.headline.clone(), report.note.clone()]);
        writeln!(
            out,
            "  subgraph cluster_{cycle} {{\n    {title}; margin=32;"
        )?;
        for warning in &report.warnings {
            writeln!(out, "    // warning: {}", escape::dot(warning))?;
        }
        if report.paths.iter().all(Vec::is_empty) {
            // Graphviz draws no empty cluster.
            writeln!(
                out,
                "    n{cycle}_0 [{}, shape=plaintext];",
                label(&report.summary)
            )?;
        }
        cluster(out, cycle, report)?;
        writeln!(out, "  }}")?;
    }
    writeln!(out, "}}")
}

/// Joins the report's paths into one graph.
fn cluster(out: &mut dyn Write, cycle: usize, report: &Report) -> io::Result<()> {
    let (mut numbers, mut written) = (HashMap::new(), HashSet::new());
    let mut name = |step: &Step| {
        let next = numbers.len();
        format!(
            "n{cycle}_{}",
            numbers.entry(step.key.clone()).or_insert(next)
        )
    };
    for steps in &report.paths {
        for (step, next) in steps.iter().zip(steps.iter().cycle().skip(1)) {
            let shape = match step.shape {
                Shape::Thread => "shape=ellipse",
                Shape::Lock => "shape=box",
                Shape::Event => "shape=hexagon",
                Shape::Gap => "shape=ellipse, style=dashed",
            };
            let stress = if step.closes { ", color=red" } else { "" };
            let doubt = if step.is_guess { ", style=dashed" } else { "" };
            let (from, to) = (name(step), name(next));
            let node = format!("{from} [{}, {shape}]", label(&step.label));
            let edge = (!step.edge.is_empty())
                .then(|| format!("{from} -> {to} [{}{stress}{doubt}]", label(&step.edge)));
            for line in [node].into_iter().chain(edge) {
                if written.insert(line.clone()) {
                    writeln!(out, "    {line};")?;
                }
            }
        }
    }
    Ok(())
}

fn label(lines: &[String]) -> String {
    let lines: Vec<_> = lines.iter().map(|line| escape::dot(line)).collect();
    format!("label=\"{}\"", lines.join("\\n"))
}
