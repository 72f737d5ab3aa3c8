//! The rates as a chart, in `target/performance.svg`.

use std::fmt::Write;

use anyhow::Result;
use gauze_bench::repository;

use crate::{
    contestants::{FLOOR, GAUZE},
    peers::Rates,
};

/// A bar shows the best of the contestants that have this name, or a variant of it.
const BARS: [(&str, &str); 4] = [
    (GAUZE, "#1a63c9"),
    (FLOOR, "#555b63"),
    ("Seaography", "#b4bac2"),
    ("PostGraphile", "#b4bac2"),
];

const COLUMN: usize = 400;
const LINE: usize = 17;
const GROUP: usize = LINE * (BARS.len() + 2) - 4;
const LONGEST_BAR: f64 = 230.0;

pub fn write(databases: &[Rates]) -> Result<()> {
    let groups = databases.iter().map(|rates| rates.workloads.len()).max().unwrap_or(0);
    let (width, height) = (COLUMN * databases.len(), GROUP * groups + 44);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
"#
    );
    for (column, Rates { database, workloads }) in databases.iter().enumerate() {
        let left = COLUMN * column + 14;
        let title = format!("{database}: requests a second");
        writeln!(
            svg,
            r#"<text x="{left}" y="24" font-size="15" font-weight="bold">{title}</text>"#
        )?;
        for (group, (workload, rates)) in workloads.iter().enumerate() {
            let mut y = GROUP * group + 52;
            writeln!(svg, r#"<text x="{left}" y="{y}" font-weight="bold">{workload}</text>"#)?;
            let most = rates.iter().map(|(_, rate)| *rate).fold(1.0, f64::max);
            for (name, colour) in BARS {
                let is_its = |own: &str| own == name || (name != GAUZE && own.starts_with(name));
                let own = rates.iter().filter(|(own, _)| is_its(own)).map(|(_, rate)| *rate);
                let Some(rate) = own.reduce(f64::max) else { continue };
                y += LINE;
                let (start, top, length) = (left + 90, y - 11, rate / most * LONGEST_BAR);
                let end = start as f64 + length + 6.0;
                writeln!(
                    svg,
                    r#"<text x="{left}" y="{y}">{name}</text><rect x="{start}" y="{top}" width="{length:.0}" height="13" fill="{colour}"/><text x="{end:.0}" y="{y}">{rate:.0}</text>"#
                )?;
            }
        }
    }
    Ok(std::fs::write(repository().join("target/performance.svg"), svg + "</svg>\n")?)
}
