//! Times: the sides take turns, and each round gives one ratio to Ribbon.

use std::time::Instant;

use anyhow::{Result, ensure};
use fusekv_benches::data::Id;
use fusekv_benches::engine::{Engine, Reader, Rocks};
use fusekv_benches::{Spread, Table, interleave};
use serde::Serialize;

use crate::tree::Tree;
use crate::{RIBBON, SIDES};

#[derive(Serialize)]
pub(crate) struct Row {
    filter: &'static str,
    nanos: Spread,
    over_ribbon: Spread,
}

pub(crate) fn absent_gets(trees: &[Tree], rounds: u64, gets: u64) -> Result<Vec<Row>> {
    trees.iter().try_for_each(Tree::warm_page_cache)?;
    Rocks::prepare_thread();
    compare("get of an absent key", rounds, gets, |side, round| {
        (round * gets..(round + 1) * gets).try_for_each(|seed| {
            trees[side].rocks.get(&Id::absent(seed).key(), |found| {
                ensure!(found.is_none(), "{} found an absent key", SIDES[side]);
                Ok(())
            })
        })
    })
}

/// Times `work(side, round)`, but not the drop of its result.
pub(crate) fn compare<T>(
    operation: &str,
    rounds: u64,
    operations: u64,
    work: impl Fn(usize, u64) -> Result<T>,
) -> Result<Vec<Row>> {
    let nanos = interleave(SIDES.len(), rounds as usize, |side, round| {
        let start = Instant::now();
        let _kept = work(side, round as u64)?;
        Ok(start.elapsed().as_nanos() as f64 / operations as f64)
    })?;
    let mut table = Table::new(["filter", &format!("ns per {operation}"), "over Ribbon"]);
    let rows = SIDES.into_iter().zip(&nanos).map(|(filter, own)| {
        let over_ribbon = Spread::of_ratios(own, &nanos[RIBBON]);
        let nanos = Spread::of(own.iter().copied());
        table.row([filter.to_owned(), nanos.to_string(), over_ribbon.to_string()]);
        Row { filter, nanos, over_ribbon }
    });
    let rows = rows.collect();
    println!("{table}");
    Ok(rows)
}
