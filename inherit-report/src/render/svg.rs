//! A cycle drawn clockwise in two columns, so that any length fits one width. Lengths are pixels.

use std::io::{self, Write};

use crate::escape::{counted, markup, shorten};
use crate::model::{Shape, Step};

const WIDTH: i32 = 480;
const MARGIN: i32 = 14;
const NODE_WIDTH: i32 = 164;
const NODE_HEIGHT: i32 = 52;
const ROW_PITCH: i32 = 132;
const LINE_PITCH: i32 = 16;
/// The space between a node and an arrow, and the length of an arrow's head.
const CLEARANCE: i32 = 4;
const HEAD: i32 = 9;
/// What fits in a node or between the columns, in the page's monospaced font.
const LABEL_CHARS: usize = 20;
/// Further paths are only counted.
const MAX_PICTURES: usize = 16;

type Point = (i32, i32);

/// Draws one picture for each path.
pub(super) fn write(out: &mut dyn Write, paths: &[Vec<Step>]) -> io::Result<()> {
    let mut paths = paths.iter().filter(|steps| !steps.is_empty());
    (paths.by_ref().take(MAX_PICTURES)).try_for_each(|steps| path(out, steps))?;
    match paths.count() as u64 {
        0 => Ok(()),
        rest => {
            let rest = counted(rest, "more path", "more paths");
            writeln!(out, r#"<p class="note skipped">… {rest} …</p>"#)
        }
    }
}

fn path(out: &mut dyn Write, steps: &[Step]) -> io::Result<()> {
    let rows = steps.len().div_ceil(2);
    let height = (rows as i32 - 1) * ROW_PITCH + NODE_HEIGHT + 2 * MARGIN;
    writeln!(
        out,
        r#"<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="Who waits for whom">"#
    )?;
    for (index, step) in steps.iter().enumerate() {
        let here = centre(index, rows);
        node(out, step, here)?;
        if !step.edge.is_empty() && steps.len() > 1 {
            edge(
                out,
                step,
                here,
                centre((index + 1) % steps.len(), rows),
                rows,
            )?;
        }
    }
    writeln!(out, "</svg>")
}

/// Node 0 is at the top left. The others go down the right column and up the left one.
fn centre(index: usize, rows: usize) -> Point {
    let left = NODE_WIDTH / 2 + 1;
    let (x, row) = match index {
        0 => (left, 0),
        _ if index <= rows => (WIDTH - left, index - 1),
        _ => (left, 2 * rows - index),
    };
    (x, MARGIN + NODE_HEIGHT / 2 + row as i32 * ROW_PITCH)
}

fn node(out: &mut dyn Write, step: &Step, (x, y): Point) -> io::Result<()> {
    let (class, radius) = match step.shape {
        Shape::Thread => ("thread", NODE_HEIGHT / 2),
        Shape::Gap => ("gap", NODE_HEIGHT / 2),
        Shape::Event => ("event", 4),
        Shape::Lock => ("lock", 4),
    };
    let (left, top) = (x - NODE_WIDTH / 2, y - NODE_HEIGHT / 2);
    write!(
        out,
        r#"<g class="node {class}"><rect x="{left}" y="{top}" width="{NODE_WIDTH}" height="{NODE_HEIGHT}" rx="{radius}"/>"#
    )?;
    label(out, &step.label, (x, y), "middle")?;
    writeln!(out, "</g>")
}

fn edge(out: &mut dyn Write, step: &Step, from: Point, to: Point, rows: usize) -> io::Result<()> {
    let (dx, dy) = ((to.0 - from.0).signum(), (to.1 - from.1).signum());
    // In a single row the two arrows would lie on each other.
    let lift = if rows == 1 { 5 * dx } else { 0 };
    let (inset_x, inset_y) = (CLEARANCE + NODE_WIDTH / 2, CLEARANCE + NODE_HEIGHT / 2);
    let (x1, y1) = (from.0 + dx * inset_x, from.1 + dy * inset_y - lift);
    let (x2, y2) = (to.0 - dx * inset_x, to.1 - dy * inset_y - lift);
    let (neck_x, neck_y) = (x2 - dx * HEAD, y2 - dy * HEAD);
    let (wing_x, wing_y) = (dy * HEAD / 2, dx * HEAD / 2);
    write!(
        out,
        r#"<g class="edge{}{}"><path d="M{x1} {y1}L{neck_x} {neck_y}"/><polygon points="{x2},{y2} {},{} {},{}"/>"#,
        if step.closes { " closes" } else { "" },
        if step.is_guess { " guess" } else { "" },
        neck_x + wing_x,
        neck_y + wing_y,
        neck_x - wing_x,
        neck_y - wing_y,
    )?;
    // Labels go outside the ring at its top and bottom, and inside at its sides.
    let (x, y) = ((x1 + x2) / 2, (y1 + y2) / 2);
    let half_height = step.edge.len() as i32 * LINE_PITCH / 2;
    match dy {
        0 => label(out, &step.edge, (x, y - dx * (half_height + 4)), "middle"),
        1 => label(out, &step.edge, (x - 10, y), "end"),
        _ => label(out, &step.edge, (x + 10, y), "start"),
    }?;
    writeln!(out, "</g>")
}

/// Lines centred on `y`. The whole text is in the group's tooltip.
fn label(out: &mut dyn Write, lines: &[String], (x, y): Point, anchor: &str) -> io::Result<()> {
    write!(out, "<title>{}</title>", markup(&lines.join(" ")))?;
    let top = y - (lines.len() as i32 - 1) * LINE_PITCH / 2;
    for (row, line) in (0..).zip(lines) {
        let (y, line) = (top + row * LINE_PITCH, markup(&shorten(line, LABEL_CHARS)));
        write!(
            out,
            r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{line}</text>"#
        )?;
    }
    Ok(())
}
