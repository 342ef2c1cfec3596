//! Times: the sides take turns, and each round gives one ratio to Ribbon.

use std::time::Instant;

use crate::Plan;
use crate::tree::Tree;
use crate::workload::{Key, Result, Shape, absent_keys};

pub(crate) fn absent_gets(plan: &Plan, shape: Shape, rounds: usize, gets: usize) -> Result<()> {
    println!("\nRocksDB, gets of absent keys, {} tree, {plan}", shape.name);
    let trees = plan
        .sides()
        .into_iter()
        .map(|(_, filter)| Tree::with_shape(plan.keys, shape, plan.table_bytes, |_| filter));
    let trees = trees.collect::<Result<Vec<_>>>()?;
    let absent: Vec<Key> = absent_keys().take(rounds * gets).collect();
    compare(plan, rounds, gets, |side, round| {
        let keys = absent[round * gets..][..gets].iter().copied();
        crate::miss(&trees[side].db, keys)
    })
}

pub(crate) fn load(plan: &Plan, rounds: usize) -> Result<()> {
    println!("\nRocksDB, load in random order until compaction is done, {plan}");
    let shuffled = crate::shuffled(plan.keys);
    compare(plan, rounds, shuffled.len(), |side, _| {
        Tree::grown(&shuffled, plan.table_bytes, plan.sides()[side].1)
    })
}

/// Times `work(side, round)`, but not the drop of what it returns.
fn compare<T>(
    plan: &Plan,
    rounds: usize,
    operations: usize,
    mut work: impl FnMut(usize, usize) -> Result<T>,
) -> Result<()> {
    let names = plan.sides().map(|(name, _)| name);
    let mut nanos = vec![Vec::new(); names.len()];
    for round in 0..rounds {
        for turn in 0..names.len() {
            let side = (round + turn) % names.len();
            let start = Instant::now();
            let _kept = work(side, round)?;
            nanos[side].push(start.elapsed().as_nanos() as f64 / operations as f64);
        }
    }
    println!("filter                   ns per key (range of {rounds})    time against Ribbon");
    let ribbon = &nanos[Plan::RIBBON_SIDE];
    for (name, nanos) in names.iter().zip(&nanos) {
        let ratios = nanos.iter().zip(ribbon).map(|(side, ribbon)| side / ribbon);
        let ratios = median_and_range(ratios.collect(), 2);
        println!("{name:<24} {:<26} {ratios}", median_and_range(nanos.clone(), 0));
    }
    println!("target: both fuse-ring rows at most 1.00");
    Ok(())
}

fn median_and_range(mut values: Vec<f64>, decimals: usize) -> String {
    values.sort_by(f64::total_cmp);
    let [least, median, most] = [0, values.len() / 2, values.len() - 1].map(|i| values[i]);
    format!("{median:.decimals$} ({least:.decimals$}-{most:.decimals$})")
}
