//! The wait-for graphs in Graphviz's language, one cluster a cycle.

use std::io::{self, Write};

use super::graph::{self, Kind};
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
        let steps = graph::steps(story);
        for (index, step) in steps.iter().enumerate() {
            let shape = match step.kind {
                Kind::Thread => "shape=ellipse",
                Kind::Lock => "shape=box",
                Kind::Gap => "shape=ellipse, style=dashed",
            };
            let stress = if step.closes { ", color=red" } else { "" };
            let (node, edge) = (label(&step.label), label(&step.edge));
            let from = format!("n{cycle}_{index}");
            let to = format!("n{cycle}_{}", (index + 1) % steps.len());
            writeln!(out, "    {from} [{node}, {shape}];")?;
            writeln!(out, "    {from} -> {to} [{edge}{stress}];")?;
        }
        writeln!(out, "  }}")?;
    }
    writeln!(out, "}}")
}

fn label(lines: &[String]) -> String {
    let lines: Vec<_> = lines.iter().map(|line| escape::dot(line)).collect();
    format!("label=\"{}\"", lines.join("\\n"))
}
