//! Wasted reads from 2 to 20 bits per key, and the memory needed for equal reads.

use anyhow::{Context, Result};
use fusekv_benches::{Axis, LinePlot, Series, Table, three_digits};

use super::comparison::limit_per_thousand;
use crate::case::{DEFAULT_BITS, DEFAULT_POLICY, Scene, Side, Tree};
use crate::lab::{Lab, Precision};
use crate::measurement::Measurement;

const BUDGETS: [f64; 7] = [2.0, 4.0, 7.0, 10.0, 13.0, 16.0, 20.0];
const QUICK_BUDGETS: [f64; 2] = [4.0, 10.0];
/// Only Bloom filters, whose curves bend, are measured here. The others run straight on a
/// logarithmic scale, and would each take 20M misses.
const BLOOM_ONLY_BUDGET: f64 = 16.0;
/// The headline plot leaves out our policies other than the default.
const HEADLINE_CURVES: usize = 5;

struct Curve {
    side: Side,
    points: Vec<Measurement>,
}

impl Curve {
    fn measure(lab: &mut Lab, scene: Scene, side: Side) -> Result<Self> {
        let is_bloom = [Side::RocksBloom, Side::Fjall, Side::policy("bloom")].contains(&side);
        let budgets =
            budgets(lab).iter().copied().filter(|&bits| is_bloom || bits != BLOOM_ONLY_BUDGET);
        let points = budgets.map(|bits| lab.measure(scene, &side, bits, Precision::Point));
        let points = points.collect::<Result<_>>()?;
        Ok(Self { side, points })
    }

    fn at(&self, budget: f64) -> Option<&Measurement> {
        self.points.iter().find(|point| point.case.budget_bits_per_key == budget)
    }

    /// Measured bits per key, and wasted reads per 1,000 misses.
    fn coordinates(&self) -> Vec<(f64, f64)> {
        let place = |point: &Measurement| (point.filter_bits_per_key, point.per_thousand().median);
        self.points.iter().map(place).collect()
    }
}

fn budgets(lab: &Lab) -> &'static [f64] {
    lab.common.pick(&QUICK_BUDGETS[..], &BUDGETS)
}

pub(super) fn run(lab: &mut Lab, scene: Scene) -> Result<()> {
    let sides = [
        Side::ours(),
        Side::RocksBloom,
        Side::RocksRibbon,
        Side::Fjall,
        Side::equal(DEFAULT_POLICY),
        Side::policy("fuse4"),
        Side::policy("fuse3"),
        Side::policy("bloom"),
    ];
    let curves = sides.into_iter().map(|side| Curve::measure(lab, scene, side));
    let curves: Vec<Curve> = curves.collect::<Result<_>>()?;
    let (ours, rocks_bloom) = (&curves[0], &curves[1]);
    let limit_at =
        |point: &Measurement| (point.case.budget_bits_per_key, limit_per_thousand(point));
    // The runs of a self-grown tree need not span the key range, so the limit does not hold there.
    let limit: Option<Vec<(f64, f64)>> =
        (scene.data.tree != Tree::Grown).then(|| ours.points.iter().map(limit_at).collect());
    let limit = limit.as_deref();

    println!("## Reads per 1,000 misses at each budget: {scene}\n");
    println!("{}", reads_table(budgets(lab), &curves, limit));
    println!("## Bits per key needed for equal reads: {scene}\n");
    println!("{}", memory_table(&curves, limit, [rocks_bloom, ours])?);

    let plot = |name: &str, curves: &[Curve]| {
        let measured =
            curves.iter().map(|curve| Series::new(curve.side.to_string(), curve.coordinates()));
        let bound = limit.map(|points| Series::bound("theoretical limit", points.to_vec()));
        let plot = LinePlot {
            title: &format!("Reads wasted on absent keys: {scene}"),
            x: Axis::Linear("filter memory, bits per key"),
            y: Axis::Log("reads per 1,000 misses (lower is better)"),
            series: measured.chain(bound).collect(),
        };
        lab.common.write(&format!("readamp-{name}.svg"), &plot.to_svg()?)
    };
    if scene.data.tree == Tree::Settled {
        plot("headline", &curves[..HEADLINE_CURVES])?;
    }
    plot(scene.data.tree.name(), &curves)
}

fn reads_table(budgets: &[f64], curves: &[Curve], limit: Option<&[(f64, f64)]>) -> Table {
    let line = |name: String, cell: &dyn Fn(f64) -> Option<String>| {
        let cells = budgets.iter().map(|&bits| cell(bits).unwrap_or_default());
        [name].into_iter().chain(cells).collect::<Vec<String>>()
    };
    let mut table = Table::new(line("bits per key".into(), &|bits| Some(bits.to_string())));
    for curve in curves {
        let cell = |bits| curve.at(bits).map(reads_cell);
        table.row(line(curve.side.to_string(), &cell));
    }
    if let Some(limit) = limit {
        let cell = |bits| Some(three_digits(limit.iter().find(|point| point.0 == bits)?.1));
        table.row(line("limit".into(), &cell));
    }
    table
}

/// The memory shows where it is not the budget: fjall sizes the filters of flushes by its own rule.
fn reads_cell(point: &Measurement) -> String {
    let (reads, bits) = (point.per_thousand(), point.filter_bits_per_key);
    if (bits / point.case.budget_bits_per_key - 1.0).abs() < 0.01 {
        reads.to_string()
    } else {
        format!("{reads} at {bits:.1} bits")
    }
}

/// What each side needs to waste as few reads as each of `marks` does at ten bits per key.
fn memory_table(
    curves: &[Curve],
    limit: Option<&[(f64, f64)]>,
    marks: [&Curve; 2],
) -> Result<Table> {
    let mut header = vec!["engine and filter".to_owned()];
    let mut levels = Vec::new();
    for mark in marks {
        let point = mark.at(DEFAULT_BITS).context("the sweep lacks the default budget")?;
        header.push(format!("to match {} at {DEFAULT_BITS}", mark.side));
        levels.push(point.per_thousand().median);
    }
    let mut table = Table::new(header);
    let measured = curves.iter().map(|curve| (curve.side.to_string(), curve.coordinates()));
    for (name, points) in measured.chain(limit.map(|points| ("limit".to_owned(), points.to_vec())))
    {
        let most_bits = points.last().map_or(0.0, |point| point.0);
        let needed = levels.iter().map(|&reads| match bits_for(&points, reads) {
            Some(bits) => format!("{bits:.1}"),
            None => format!("> {most_bits:.0}"),
        });
        table.row([name].into_iter().chain(needed));
    }
    Ok(table)
}

/// Where a falling curve first reaches `reads`, interpolated on a logarithmic scale.
fn bits_for(points: &[(f64, f64)], reads: f64) -> Option<f64> {
    let reached = points.iter().position(|point| point.1 <= reads)?;
    let (after, before) = (points[reached], points[reached.saturating_sub(1)]);
    if reached == 0 || after.1 == 0.0 {
        return Some(after.0);
    }
    let share = (before.1 / reads).ln() / (before.1 / after.1).ln();
    Some(before.0 + share * (after.0 - before.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_halving_of_reads_costs_the_same_bits() {
        let curve = [(2.0, 256.0), (6.0, 16.0), (8.0, 8.0)];
        assert!((bits_for(&curve, 64.0).unwrap() - 4.0).abs() < 1e-9);
        assert_eq!(bits_for(&curve, 8.0), Some(8.0));
        assert_eq!(bits_for(&curve, 7.0), None);
    }
}
