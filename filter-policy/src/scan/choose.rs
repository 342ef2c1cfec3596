//! Finds the few shapes that would have skipped the most of a sample of scans. A pure function.
//!
//! Each scan proposes the shapes that fit its bounds. The most popular are tried on all the scans,
//! and then taken greedily, each for what it saves beyond those taken before it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::cells::{Alphabet, Span};
use super::range::ScanRange;
use super::shape::ScanShape;

const MAX_SHAPES: usize = 6;
const MAX_CANDIDATES: usize = 96;
/// The chance that an absent cell passes, on average over a tree: its small runs get many bits.
const PASS_RATE: f64 = 1.0 / 1024.0;
/// A shape must save this share of the scans.
const MIN_GAIN: f64 = 0.03;
/// A shape whose filters exist is credited this share more, so that noise does not replace it.
const HELD_BONUS: f64 = 0.02;
/// Ranges propose cells that end up to this many bits after what their keys have in common.
const MAX_WINDOW_BITS: u16 = 20;

/// A scan of a table that had no key in its range.
#[derive(Debug, Clone)]
pub struct EmptyScan {
    range: ScanRange<'static>,
    /// The table's keys on either side of the range, if it was read.
    neighbours: Option<[Vec<u8>; 2]>,
    skipped_by: Vec<ScanShape>,
}

impl EmptyScan {
    /// The table was read in vain. It has the keys `before` and `after` on either side of the range.
    pub fn read(range: ScanRange<'_>, before: &[u8], after: &[u8]) -> Self {
        let neighbours = Some([before.to_vec(), after.to_vec()]);
        Self { range: range.into_owned(), neighbours, skipped_by: Vec::new() }
    }

    /// The table was skipped. Its filters of these `shapes` each said that the range is empty.
    pub fn skipped(range: ScanRange<'_>, shapes: Vec<ScanShape>) -> Self {
        Self { range: range.into_owned(), neighbours: None, skipped_by: shapes }
    }

    /// Whether a filter of `shape` would be likely to skip this scan, going by its neighbours alone.
    pub fn suits(&self, shape: ScanShape) -> bool {
        Trial::new(shape, std::slice::from_ref(self)).cells[0].is_some()
    }

    fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.neighbours.iter().flatten().map(Vec::as_slice).chain([&*self.range.start])
    }

    /// How many cells `shape` asks for, if it would find them all empty.
    fn cells_to_skip(&self, shape: ScanShape, alphabet: &Alphabet) -> Option<usize> {
        let span = Span::new(shape, alphabet, &self.range)?;
        let is_empty = match &self.neighbours {
            Some(keys) => !keys.iter().any(|key| span.holds_cell_of(key)),
            // Cells that lie within empty cells are empty.
            None => (self.skipped_by.iter())
                .filter_map(|&other| Span::new(other, alphabet, &self.range))
                .any(|other| other.depth_bits() <= span.depth_bits()),
        };
        if is_empty { span.count() } else { None }
    }

    /// The shapes whose cells are this scan's prefix, or a few parts of its range.
    fn propose(&self, mut vote: impl FnMut(ScanShape)) {
        let shared = self.range.common_prefix();
        let is_prefix = self.range == ScanRange::prefix(shared);
        let is_delimiter = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
        // An entity's name ends at one of the last delimiters. Its time may hold more of them.
        let mut seen = [false; 128];
        let delimiters = (shared.iter().enumerate().rev())
            .filter(|(_, byte)| is_delimiter(byte))
            .filter(|(_, byte)| !std::mem::replace(&mut seen[usize::from(**byte)], true));
        let anchors = delimiters.take(4).filter_map(|(at, &byte)| {
            let count = shared.iter().filter(|&&other| other == byte).count();
            Some((ScanShape::delimiter(byte, count.try_into().ok()?), at + 1))
        });
        for (anchor, len) in [(ScanShape::bits(0), 0)].into_iter().chain(anchors) {
            let Ok(bits) = u16::try_from(8 * (shared.len() - len)) else { continue };
            let extra_bits = 0..=if is_prefix { 0 } else { MAX_WINDOW_BITS };
            extra_bits.for_each(|extra| vote(anchor.plus_bits(bits).plus_bits(extra)));
        }
    }
}

/// A shape that [`choose_shapes`] found worth its memory.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ShapeChoice {
    /// The shape.
    pub shape: ScanShape,
    /// The share of the scans that it skips, and that no other chosen shape skips better.
    pub share: f64,
    /// The mean number of cells that those scans ask for.
    pub cells: f64,
}

/// Up to six shapes that would skip most of `scans`, beside those of `fixed` that would skip any.
///
/// Filters of the `fixed` shapes exist whatever is chosen. Those of the `held` shapes exist now, so
/// they are preferred to others that are about as good.
pub fn choose_shapes(
    scans: &[EmptyScan],
    fixed: &[ScanShape],
    held: &[ScanShape],
) -> Vec<ShapeChoice> {
    let try_all = |shapes: &[ScanShape]| -> Vec<_> {
        shapes.iter().map(|&shape| Trial::new(shape, scans)).collect()
    };
    let (mut chosen, mut candidates) = (try_all(fixed), try_all(held));
    let total = scans.len() as f64;
    // Trying new shapes is the costly part, and pointless while the known ones skip nearly all.
    let is_missed = |&at: &usize| chosen.iter().chain(&candidates).all(|it| it.cells[at].is_none());
    if (0..scans.len()).filter(is_missed).count() as f64 >= MIN_GAIN * total {
        let mut proposed = popular_shapes(scans);
        proposed.retain(|shape| !fixed.contains(shape) && !held.contains(shape));
        candidates.extend(try_all(&proposed));
    }

    while chosen.len() < fixed.len() + MAX_SHAPES {
        let waste: Vec<_> = (0..scans.len())
            .map(|at| chosen.iter().map(|trial| trial.waste(at)).fold(1.0, f64::min))
            .collect();
        let gain = |trial: &Trial| {
            let saved = waste.iter().enumerate().map(|(at, waste)| waste - trial.waste(at));
            let bonus = if held.contains(&trial.shape) { HELD_BONUS } else { 0.0 };
            saved.map(|saved| saved.max(0.0)).sum::<f64>() / total + bonus
        };
        let best = (candidates.iter().map(gain).enumerate())
            .filter(|&(_, gain)| gain >= MIN_GAIN)
            .min_by(|&(a, gain_a), &(b, gain_b)| {
                let [a, b] = [a, b].map(|index| preference(candidates[index].shape));
                gain_b.total_cmp(&gain_a).then(a.cmp(&b))
            });
        let Some((best, _)) = best else { break };
        chosen.push(candidates.swap_remove(best));
    }
    share_out(&chosen, scans.len())
}

/// Among shapes that save as much, the first is likeliest to suit scans outside the sample, and
/// then to have the fewest cells.
fn preference(shape: ScanShape) -> impl Ord {
    (shape.bits > 0, shape.count > 0, shape.bits, shape)
}

fn popular_shapes(scans: &[EmptyScan]) -> Vec<ScanShape> {
    let mut votes = BTreeMap::<_, usize>::new();
    scans.iter().for_each(|scan| scan.propose(|shape| *votes.entry(shape).or_default() += 1));
    // A range proposes many shapes and a prefix few, so prefixes must not be crowded out.
    let is_whole = |shape: &ScanShape| shape.bits.is_multiple_of(8);
    let least = (MIN_GAIN * scans.len() as f64 / 2.0) as usize;
    let mut shapes = Vec::from_iter(votes.into_iter().filter(|&(_, votes)| votes >= least));
    shapes.sort_by_key(|&(shape, votes)| {
        (Reverse(if is_whole(&shape) { 4 * votes } else { votes }), preference(shape))
    });
    shapes.into_iter().take(MAX_CANDIDATES).map(|(shape, _)| shape).collect()
}

/// Credits each scan to the chosen shape that asks for the fewest cells, and then to the coarsest.
fn share_out(chosen: &[Trial], scans: usize) -> Vec<ShapeChoice> {
    let mut sums = vec![(0, 0); chosen.len()];
    for at in 0..scans {
        let skipping = chosen.iter().enumerate().filter_map(|(index, trial)| {
            Some((trial.cells[at]?.max(1), trial.shape.count, trial.shape.bits, index))
        });
        if let Some((cells, .., index)) = skipping.min() {
            sums[index] = (sums[index].0 + 1, sums[index].1 + cells);
        }
    }
    let used = chosen.iter().zip(sums).filter(|(_, (skipped, _))| *skipped > 0);
    used.map(|(trial, (skipped, cells))| ShapeChoice {
        shape: trial.shape,
        share: f64::from(skipped) / scans as f64,
        cells: cells as f64 / f64::from(skipped),
    })
    .collect()
}

/// One shape, tried on every scan.
struct Trial {
    shape: ScanShape,
    /// See [`EmptyScan::cells_to_skip`].
    cells: Vec<Option<usize>>,
}

impl Trial {
    fn new(shape: ScanShape, scans: &[EmptyScan]) -> Self {
        let mut alphabet = Alphabet::default();
        let cells = scans.iter().flat_map(EmptyScan::keys).filter_map(|key| shape.cell(key));
        cells.for_each(|cell| alphabet.add(&cell));
        Self {
            shape,
            cells: scans.iter().map(|scan| scan.cells_to_skip(shape, &alphabet)).collect(),
        }
    }

    /// The chance that scan `at` would read the table all the same.
    fn waste(&self, at: usize) -> f64 {
        self.cells[at].map_or(1.0, |cells| cells.max(1) as f64 * PASS_RATE)
    }
}
