//! The wait-for graphs in Graphviz's language, one cluster a cycle.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use super::graph::{self, Kind, Step};
use super::words;
use crate::escape;
use crate::story::Story;

pub(crate) fn write(out: &mut dyn Write, stories: &[Story]) -> io::Result<()> {
    writeln!(out, "digraph deadlocks {{")?;
    for part in ["graph", "node", "edge"] {
        writeln!(out, "  {part} [fontname=\"sans-serif\", fontsize=11];")?;
    }
    for (cycle, story) in stories.iter().enumerate() {
        let title = label(&[words::headline(story), words::frequency(story)]);
        writeln!(
            out,
            "  subgraph cluster_{cycle} {{\n    {title}; margin=32;"
        )?;
        cluster(out, cycle, story)?;
        writeln!(out, "  }}")?;
    }
    writeln!(out, "}}")
}

/// Joins the story's paths into one graph.
fn cluster(out: &mut dyn Write, cycle: usize, story: &Story) -> io::Result<()> {
    let (mut numbers, mut written) = (HashMap::new(), HashSet::new());
    let mut name = |step: &Step| {
        let next = numbers.len();
        format!("n{cycle}_{}", numbers.entry(step.key).or_insert(next))
    };
    for steps in graph::paths(story) {
        for (step, next) in steps.iter().zip(steps.iter().cycle().skip(1)) {
            let shape = match step.kind {
                Kind::Thread => "shape=ellipse",
                Kind::Lock => "shape=box",
                Kind::Event => "shape=hexagon",
                Kind::Gap => "shape=ellipse, style=dashed",
            };
            let stress = if step.closes { ", color=red" } else { "" };
            let (from, to) = (name(step), name(next));
            let node = format!("{from} [{}, {shape}]", label(&step.label));
            let edge = (!step.edge.is_empty())
                .then(|| format!("{from} -> {to} [{}{stress}]", label(&step.edge)));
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
