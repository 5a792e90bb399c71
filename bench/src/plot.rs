//! One SVG for each group: a box plot of every contender's wall time over the baseline's.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use crate::measure::Outcome;

/// Colours that stay apart for colour-blind readers.
const COLOURS: [RGBColor; 8] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(120, 120, 120),
    RGBColor(0, 0, 0),
];
const BOX_PIXELS: u32 = 7;

pub fn draw(group: &[Outcome], folder: &Path) -> Result<(), Box<dyn Error>> {
    let (title, baseline, others) = (group[0].group, &group[0].series[0], &group[0].series[1..]);
    let words: Vec<_> = title
        .split([' ', ','])
        .filter(|word| !word.is_empty())
        .collect();
    let path = folder.join(words.join("-").to_lowercase() + ".svg");
    let row_pixels = BOX_PIXELS * (others.len() as u32 + 1);
    let area = SVGBackend::new(&path, (900, 100 + row_pixels.max(20) * group.len() as u32))
        .into_drawing_area();
    area.fill(&WHITE)?;
    let (area, legend) = area.split_horizontally(750);
    let rows = group.len() as f64;
    let mut chart = ChartBuilder::on(&area)
        .caption(title, ("sans-serif", 20))
        .margin(10)
        .x_label_area_size(40)
        .y_label_area_size(190)
        .build_cartesian_2d(-7f32..4f32, 0f64..rows)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .x_max_light_lines(0)
        .y_labels(0)
        .x_labels(12)
        .x_label_formatter(&|power| {
            if *power < 0.0 {
                format!("1/{}", (-power).exp2())
            } else {
                power.exp2().to_string()
            }
        })
        .x_desc(format!(
            "wall time over {}'s (less is better)",
            baseline.name
        ))
        .draw()?;
    chart.draw_series([PathElement::new([(0.0, 0.0), (0.0, rows)], BLACK)])?;
    let font = ("sans-serif", 14).into_font();
    for (index, other) in others.iter().enumerate() {
        let top = 45 + 20 * index as i32;
        legend.draw(&Rectangle::new(
            [(0, top), (12, top + 12)],
            COLOURS[index].filled(),
        ))?;
        legend.draw(&Text::new(other.name, (18, top), font.clone()))?;
    }
    for (row, outcome) in group.iter().enumerate() {
        let top = rows - row as f64;
        let (_, middle) = chart.backend_coord(&(0.0, top - 0.5));
        area.draw(&Text::new(
            outcome.name.as_str(),
            (5, middle - 6),
            font.clone(),
        ))?;
        chart.draw_series([PathElement::new([(-7.0, top), (4.0, top)], BLACK.mix(0.2))])?;
        for series in &outcome.series[1..] {
            let index = others
                .iter()
                .position(|other| other.name == series.name)
                .unwrap_or(0);
            let pairs = series.samples.iter().zip(&outcome.series[0].samples);
            let powers: Vec<_> = pairs
                .map(|(sample, base)| (sample.wall / base.wall).log2())
                .collect();
            let height = top - (index + 1) as f64 / (others.len() + 1) as f64;
            let plot = Boxplot::new_horizontal(height, &Quartiles::new(&powers));
            chart.draw_series([plot.width(BOX_PIXELS - 2).style(COLOURS[index])])?;
        }
    }
    Ok(area.present()?)
}
