//! The sections of the benchmark: which rows each compares, and the ratios between them.

mod comparison;
mod sweep;

use anyhow::Result;
use fusekv_benches::{Ratio, Spread};

use self::comparison::Comparison;
use crate::case::{Allocation, DEFAULT_POLICY, Keys, Side, Tree};
use crate::lab::Lab;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(crate) enum Section {
    /// Every engine and policy at 10 bits per key, on both fixed trees
    Headline,
    /// 90% of the misses in 10% of the key range
    Skewed,
    /// The word list, half of it held out
    Words,
    /// Tables of 64 MiB
    LargeTables,
    /// The tree that each engine grows on its own
    Grown,
    /// Direct I/O
    Direct,
    /// 2 to 20 bits per key on the settled tree, and the memory needed for equal reads
    SweepSettled,
    /// The same on the busy tree
    SweepBusy,
    /// The same on self-grown trees, with a fifth of the keys
    SweepGrown,
}

impl Section {
    /// Prints the section's tables, and returns its ratios.
    pub(crate) fn run(self, lab: &mut Lab) -> Result<Vec<Ratio>> {
        match self {
            Self::Headline => return on_fixed_trees(lab, headline),
            Self::Skewed => return on_fixed_trees(lab, skewed),
            Self::Words => return words(lab),
            Self::LargeTables => return on_fixed_trees(lab, large_tables),
            Self::Grown => grown(lab)?,
            Self::Direct => direct(lab)?,
            Self::SweepSettled => sweep::run(lab, lab.scene(Tree::Settled))?,
            Self::SweepBusy => sweep::run(lab, lab.scene(Tree::Busy))?,
            Self::SweepGrown => {
                // Each peer must grow a new tree for each budget.
                let mut scene = lab.scene(Tree::Grown);
                scene.data.keys = Keys::Generated(lab.keys / 5);
                sweep::run(lab, scene)?;
            }
        }
        Ok(Vec::new())
    }
}

fn on_fixed_trees(
    lab: &mut Lab,
    section: fn(&mut Lab, Tree) -> Result<Vec<Ratio>>,
) -> Result<Vec<Ratio>> {
    let mut ratios = Vec::new();
    for tree in Tree::FIXED {
        ratios.extend(section(lab, tree)?);
    }
    Ok(ratios)
}

fn every_side() -> Vec<Side> {
    let mut sides = vec![
        Side::RocksNone,
        Side::RocksBloom,
        Side::RocksRibbon,
        Side::RocksRibbonOurWidths,
        Side::Fjall,
        Side::policy("bloom"),
    ];
    for policy in ["fuse3", "fuse4", DEFAULT_POLICY] {
        sides.extend([Side::equal(policy), Side::policy(policy)]);
    }
    sides
}

/// RocksDB's two filters, then `more`, then ours without and with its allocation.
fn main_sides(more: impl IntoIterator<Item = Side>) -> Vec<Side> {
    let rocksdb = [Side::RocksBloom, Side::RocksRibbon];
    let ours = [Side::equal(DEFAULT_POLICY), Side::ours()];
    rocksdb.into_iter().chain(more).chain(ours).collect()
}

fn headline(lab: &mut Lab, tree: Tree) -> Result<Vec<Ratio>> {
    let rows = Comparison::print(lab, lab.scene(tree), &every_side())?;
    let ours = rows.of(&Side::ours())?;
    let tree = tree.name();
    let mut ratios = Vec::new();
    for side in [Side::RocksBloom, Side::RocksRibbon] {
        let peer = rows.of(&side)?;
        let name = format!("{tree}: wasted reads, {side} / ours");
        ratios.push(Ratio::new(name, peer.times(ours)));
        let memory = Spread::of([ours.filter_bits_per_key / peer.filter_bits_per_key]);
        let name = format!("{tree}: filter memory, ours / {side}");
        ratios.push(Ratio::new(name, memory));
    }
    let (wasted, limit) = (ours.per_thousand(), comparison::limit_per_thousand(ours));
    let distance = Spread::of([wasted.min, wasted.median, wasted.max].map(|reads| reads / limit));
    let name = format!("{tree}: wasted reads, ours / the limit");
    ratios.push(Ratio::new(name, distance));
    Ok(ratios)
}

fn skewed(lab: &mut Lab, tree: Tree) -> Result<Vec<Ratio>> {
    let mut scene = lab.scene(tree);
    scene.skewed = true;
    let by_shape = Side::allocated(DEFAULT_POLICY, Allocation::Shape);
    let rows = Comparison::print(lab, scene, &main_sides([by_shape.clone()]))?;
    let gain = rows.of(&by_shape)?.times(rows.of(&Side::ours())?);
    let name = format!("{}, skewed: wasted reads, by shape / by traffic", tree.name());
    Ok(vec![Ratio::new(name, gain)])
}

fn words(lab: &mut Lab) -> Result<Vec<Ratio>> {
    let mut scene = lab.scene(Tree::Settled);
    scene.data.keys = Keys::Words;
    let rows = Comparison::print(lab, scene, &every_side())?;
    let share = rows.of(&Side::policy("fuse4"))?.times(rows.of(&Side::policy("bloom"))?);
    let name = "word list: wasted reads, fuse4 / bloom";
    Ok(vec![Ratio::new(name, share)])
}

fn large_tables(lab: &mut Lab, tree: Tree) -> Result<Vec<Ratio>> {
    let mut scene = lab.scene(tree);
    scene.data.table_bytes = 64 << 20;
    Comparison::print(lab, scene, &main_sides([]))?;
    Ok(Vec::new())
}

fn grown(lab: &mut Lab) -> Result<()> {
    Comparison::print(lab, lab.scene(Tree::Grown), &main_sides([Side::Fjall])).map(drop)
}

fn direct(lab: &mut Lab) -> Result<()> {
    let mut scene = lab.scene(Tree::Settled);
    scene.direct_io = true;
    let sides = [Side::RocksBloom, Side::RocksRibbon, Side::ours()];
    Comparison::print(lab, scene, &sides).map(drop)
}
