//! Wasted reads, from RocksDB's perf context.

use rocksdb::perf::set_perf_stats;
use rocksdb::{PerfContext, PerfMetric, PerfStatsLevel};

use crate::tables::filter_bytes;
use crate::tree::{Filter, Tree};
use crate::workload::{Keys, Result, Shape, Wasted, absent_keys, value};
use crate::{Plan, SIDES};

const HEADER: &str = "filter                   runs  bits/key  probes/miss  misses    read calls  \
    reads per 1,000 misses";
const PRESENT_KEYS_CHECKED: u64 = 100_000;

/// Every side on the same runs, and Ribbon given our level widths by hand.
pub(crate) fn on_equal_trees(plan: &Plan, shape: Shape, trees: &[Tree; 4]) -> Result<()> {
    println!("\n{HEADER}");
    let row = |side: usize| measure(SIDES[side], &trees[side], plan.keys, plan.enough_reads);
    let (bloom, ribbon, equal, by_level) = (row(0)?, row(1)?, row(2)?, row(3)?);

    let same_widths = trees[3].runs.iter().map(|(keys, bytes)| {
        Filter::ribbon_of(keys.bits_each(*bytes), keys.0.min(plan.keys_per_table()))
    });
    let same_widths = same_widths.collect::<Result<Vec<_>>>()?;
    let tree = Tree::with_shape(plan.keys, shape, plan.table_bytes, |run| same_widths[run])?;
    let by_hand = measure("Ribbon, the same widths", &tree, plan.keys, plan.enough_reads)?;

    equal.print_gain("equal widths against Bloom", &bloom, Some(8.0));
    equal.print_gain("equal widths against Ribbon", &ribbon, Some(1.1));
    by_level.print_gain("level widths against Ribbon", &ribbon, Some(1.8));
    by_level.print_gain("level widths against Ribbon, the same widths", &by_hand, None);
    Ok(())
}

/// Each side on the tree that RocksDB grows for it, whose shape differs from load to load.
pub(crate) fn on_grown_trees(plan: &Plan, trees: &[Tree]) -> Result<()> {
    println!("\n{HEADER}");
    for (name, tree) in SIDES.iter().zip(trees) {
        measure(name, tree, plan.keys, plan.enough_reads.div_ceil(20))?;
    }
    Ok(())
}

/// Prints a row, and returns its count.
fn measure(name: &str, tree: &Tree, keys: Keys, enough_reads: u64) -> Result<Wasted> {
    // The stride is prime, so that the sample meets every run.
    for step in 0..PRESENT_KEYS_CHECKED.min(keys.0) {
        let key = keys.nth(step * 1_000_003 % keys.0);
        if tree.db.get_pinned(key)?.as_deref() != Some(&value(&key)) {
            return Err(format!("{name} lost a key").into());
        }
    }

    set_perf_stats(PerfStatsLevel::EnableCount);
    let mut context = PerfContext::default();
    context.reset();
    let calls_before = read_calls();
    let mut absent = absent_keys();
    let mut wasted = Wasted::default();
    while wasted.wants_more(enough_reads) {
        crate::miss(&tree.db, absent.by_ref().take(10_000))?;
        wasted.misses += 10_000;
        wasted.reads = context.metric(PerfMetric::BlockReadCount);
    }
    let calls = read_calls().zip(calls_before);
    let calls = calls.map_or("-".to_owned(), |(after, before)| {
        format!("{:.3}x", (after - before) as f64 / wasted.reads as f64)
    });
    let probes = context.metric(PerfMetric::BloomSstHitCount)
        + context.metric(PerfMetric::BloomSstMissCount);
    set_perf_stats(PerfStatsLevel::Disable);

    let bits = keys.bits_each(filter_bytes(&tree.db)?);
    println!(
        "{name:<24} {:<5} {bits:<9.3} {:<12.2} {:<9} {calls:<11} {wasted}",
        tree.sorted_runs()?,
        probes as f64 / wasted.misses as f64,
        wasted.misses,
    );
    Ok(wasted)
}

/// The operating system's count for this process, as a check on RocksDB's. Linux only.
fn read_calls() -> Option<u64> {
    let counters = std::fs::read_to_string("/proc/self/io").ok()?;
    let mut lines = counters.lines();
    lines.find_map(|line| line.strip_prefix("syscr: "))?.parse().ok()
}
