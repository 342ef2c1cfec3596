//! A tree's keys, and scans of it whose answers are known.

use std::collections::BTreeMap;

use fusekv::filter::hash_key;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::IndexedRandom;

use super::Workload;
use super::scan_keys::Generator;
use crate::{Error, Prefixes, ScanPattern, Shape};

/// One prefix in this many is held out of the store, with all its keys.
const HELD_OUT_DIVISOR: u64 = 10;
/// A tree may have no scan of the kind that is wanted. This many draws in a row show it.
const MOST_DRAWS: usize = 10_000;
/// A scan reads at most this many rows, as a page of results would.
pub const MOST_ROWS: usize = 100;

/// The keys from `start` up to, but not including, `end`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Scan {
    /// The first key that may be found.
    pub start: Vec<u8>,
    /// `None` after a prefix of only 0xFF.
    pub end: Option<Vec<u8>>,
    /// Whether these are all the keys that begin with `start`.
    pub is_prefix: bool,
    /// The rows that it must find, up to [`MOST_ROWS`].
    pub rows: usize,
}

impl Scan {
    pub(super) fn range(start: &[u8], end: &[u8]) -> Self {
        Self { start: start.into(), end: Some(end.into()), is_prefix: false, rows: 0 }
    }

    pub(super) fn prefix(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte != u8::MAX);
        let end = last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
        Self { start: prefix.into(), end, is_prefix: true, rows: 0 }
    }
}

#[derive(Debug)]
enum Source {
    Generated(Generator),
    /// The distinct prefixes that are absent and present, each in groups of one length or depth.
    Listed([Vec<Vec<Vec<u8>>>; 2]),
}

/// The same seed gives the same keys and scans.
#[derive(Debug)]
pub struct ScanWorkload {
    tree: Workload,
    source: Source,
}

impl ScanWorkload {
    /// About `count` keys of `pattern`.
    pub fn generated(
        pattern: ScanPattern,
        count: usize,
        shape: Shape,
        seed: u64,
    ) -> Result<Self, Error> {
        let generator = Generator { pattern, keys: count as u64, seed };
        let mut keys: Vec<_> = (0..count as u64).map(|number| generator.key(number)).collect();
        keys.sort_unstable();
        keys.dedup();
        let tree = Workload::grouped(&keys, generator.group(), shape, seed)?;
        Ok(Self { tree, source: Source::Generated(generator) })
    }

    /// The keys of a list, less those of the `prefixes` that are held out to be scanned in vain.
    pub fn given(
        keys: &[Vec<u8>],
        prefixes: Prefixes,
        shape: Shape,
        seed: u64,
    ) -> Result<Self, Error> {
        let is_held_out = |prefix: &[u8]| {
            (hash_key(prefix) ^ hash_key(&seed.to_le_bytes())).is_multiple_of(HELD_OUT_DIVISOR)
        };
        let mut keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
        keys.sort_unstable();
        keys.dedup();
        let mut lists = [BTreeMap::<_, Vec<Vec<u8>>>::new(), BTreeMap::new()];
        keys.retain(|key| {
            let is_kept = !prefixes.of(key).any(is_held_out);
            for (group, prefix) in prefixes.of(key).enumerate() {
                if is_kept || is_held_out(prefix) {
                    let list = lists[usize::from(is_kept)].entry(group).or_default();
                    list.extend(
                        list.last().is_none_or(|last| last != prefix).then(|| prefix.to_vec()),
                    );
                }
            }
            is_kept
        });
        if lists.iter().any(BTreeMap::is_empty) {
            return Err(Error::InvalidSetting(format!(
                "the keys have too few distinct prefixes ({prefixes}) to hold out one in {HELD_OUT_DIVISOR}"
            )));
        }
        let source = Source::Listed(lists.map(|groups| groups.into_values().collect()));
        Ok(Self { tree: Workload::grouped(&keys, 1, shape, seed)?, source })
    }

    /// The stored keys.
    pub fn tree(&self) -> &Workload {
        &self.tree
    }

    /// Scans that find rows, or scans that find none. Each `stream` has others. They end early only
    /// if the tree has hardly any of that kind.
    pub fn scans(&self, wants_rows: bool, stream: u64) -> impl Iterator<Item = Scan> {
        let mut random = Random::seed_from_u64(2 * stream + u64::from(wants_rows));
        std::iter::from_fn(move || {
            let mut drawn = (0..MOST_DRAWS).filter_map(|_| self.draw(wants_rows, &mut random));
            drawn.find(|scan| (scan.rows > 0) == wants_rows)
        })
    }

    fn draw(&self, wants_rows: bool, random: &mut Random) -> Option<Scan> {
        let scan = match &self.source {
            Source::Generated(generator) => generator.scan(wants_rows, random),
            Source::Listed(lists) => {
                Scan::prefix(lists[usize::from(wants_rows)].choose(random)?.choose(random)?)
            }
        };
        let rows = self.tree.count_between(&scan.start, scan.end.as_deref()).min(MOST_ROWS);
        Some(Scan { rows, ..scan })
    }
}
