//! Times: the sides take turns, and each round gives one ratio to Ribbon.

use std::time::Instant;

use crate::tree::Tree;
use crate::workload::{Key, Result, Shape, absent_keys};
use crate::{BITS_PER_KEY, Plan, RIBBON_SIDE, SIDES};

const TARGET: &str = "target: both fuse-ring rows at most 1.00";

pub(crate) fn absent_gets(trees: &[Tree; 4], rounds: usize, gets: usize) -> Result<()> {
    trees.iter().try_for_each(Tree::warm_page_cache)?;
    let absent: Vec<Key> = absent_keys().take(rounds * gets).collect();
    compare("get of an absent key", rounds, gets, |side, round| {
        crate::miss(&trees[side].db, absent[round * gets..][..gets].iter().copied())
    })?;
    println!("{TARGET}");
    Ok(())
}

/// Every side does the same writes, flushes and compactions.
pub(crate) fn load_of_equal_trees(plan: &Plan, shape: Shape, rounds: usize) -> Result<()> {
    let filters = plan.filters(BITS_PER_KEY);
    compare("key loaded", rounds, plan.keys.0 as usize, |side, _| {
        Tree::with_shape(plan.keys, shape, plan.table_bytes, |_| filters[side])
    })?;
    println!("{TARGET}");
    Ok(())
}

/// Until compaction is done, whose amount varies from load to load by more than any filter costs.
/// Returns the last tree of each side.
pub(crate) fn load_in_random_order(plan: &Plan, rounds: usize) -> Result<Vec<Tree>> {
    let shuffled = crate::shuffled(plan.keys);
    compare("key loaded", rounds, shuffled.len(), |side, _| {
        Tree::grown(&shuffled, plan.table_bytes, plan.filters(BITS_PER_KEY)[side])
    })
}

/// Times `work(side, round)`, but not the drop of its result. Returns each side's last result.
fn compare<T>(
    operation: &str,
    rounds: usize,
    operations: usize,
    mut work: impl FnMut(usize, usize) -> Result<T>,
) -> Result<Vec<T>> {
    let mut nanos = SIDES.map(|_| Vec::new());
    let mut results = SIDES.map(|_| None);
    for round in 0..rounds {
        for turn in 0..SIDES.len() {
            let side = (round + turn) % SIDES.len();
            let start = Instant::now();
            let result = work(side, round)?;
            nanos[side].push(start.elapsed().as_nanos() as f64 / operations as f64);
            results[side] = (round + 1 == rounds).then_some(result);
        }
    }
    println!("\nTime per {operation}: median and range of {rounds}");
    println!("filter                   ns                 against Ribbon");
    for (name, own) in SIDES.iter().zip(&nanos) {
        let ratios = own.iter().zip(&nanos[RIBBON_SIDE]).map(|(own, ribbon)| own / ribbon);
        let ratios = median_and_range(ratios.collect(), 2);
        println!("{name:<24} {:<18} {ratios}", median_and_range(own.clone(), 0));
    }
    Ok(results.into_iter().flatten().collect())
}

fn median_and_range(mut values: Vec<f64>, decimals: usize) -> String {
    values.sort_by(f64::total_cmp);
    let [least, median, most] = [0, values.len() / 2, values.len() - 1].map(|i| values[i]);
    format!("{median:.decimals$} ({least:.decimals$}-{most:.decimals$})")
}
