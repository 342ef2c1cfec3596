//! The lookups to count: those of a trace or key list, or made up from a share of misses.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::Result;
use fusekv_trace::{Action, Format, Options, Reader};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::database::{Family, sample};

/// The most lookups of one family that are replayed from a file.
const MAX_REPLAYED: usize = 1_000_000;
/// The live keys from which lookups are made up.
const SAMPLED_KEYS: usize = 50_000;
/// The figures for a share of misses are those of so many lookups.
const MADE_UP_LOOKUPS: f64 = 1e6;
/// A made-up miss stands for so many neighbours. They read the same tables, and each gets its own
/// answer from a filter, which makes rare false positives countable.
const NEIGHBOURS: u8 = 16;

#[derive(Clone)]
pub(super) struct Lookup {
    pub(super) key: Vec<u8>,
    /// How many of the workload's lookups this stands for.
    pub(super) weight: f64,
    made_up_miss: bool,
}

impl Lookup {
    /// The keys that share the weight equally.
    pub(super) fn keys(&self) -> impl ExactSizeIterator<Item = Vec<u8>> {
        (0..if self.made_up_miss { NEIGHBOURS } else { 1 }).map(|neighbour| {
            let mut key = self.key.clone();
            key.last_mut().into_iter().for_each(|last| *last ^= neighbour);
            key
        })
    }
}

/// A uniform sample of a stream of keys.
struct Reservoir {
    keys: Vec<Vec<u8>>,
    capacity: usize,
    offered: usize,
    random: Xoshiro256PlusPlus,
}

impl Reservoir {
    fn new(capacity: usize) -> Self {
        Self { keys: Vec::new(), capacity, offered: 0, random: SeedableRng::seed_from_u64(0) }
    }

    fn offer(&mut self, key: &[u8]) {
        self.offered += 1;
        if self.keys.len() < self.capacity {
            self.keys.push(key.to_vec());
        } else if let Some(slot) = self.keys.get_mut(self.random.random_range(0..self.offered)) {
            key.clone_into(slot);
        }
    }

    fn into_lookups(self) -> Vec<Lookup> {
        let weight = self.offered as f64 / self.keys.len() as f64;
        let mut weights = BTreeMap::new();
        self.keys.into_iter().for_each(|key| *weights.entry(key).or_default() += weight);
        weights
            .into_iter()
            .map(|(key, weight)| Lookup { key, weight, made_up_miss: false })
            .collect()
    }
}

/// The gets of a trace or key list.
pub(super) struct Recorded {
    /// By the number of the family.
    lookups: HashMap<u32, Vec<Lookup>>,
    /// Only RocksDB's traces say which family a get is for.
    names_families: bool,
    pub(super) seeks: u64,
    pub(super) writes: u64,
}

impl Recorded {
    pub(super) fn read(path: &Path, options: &Options) -> Result<Self> {
        let reader = Reader::open(path, options)?;
        let names_families = reader.format() == Format::RocksDb;
        let mut samples = HashMap::new();
        let (mut seeks, mut writes) = (0, 0);
        for operation in reader {
            let operation = operation?;
            let mut offer = |key: &[u8]| {
                let sample = samples.entry(operation.column_family);
                sample.or_insert_with(|| Reservoir::new(MAX_REPLAYED)).offer(key);
            };
            match &operation.action {
                Action::Get { key, .. } => offer(key),
                Action::MultiGet { keys } => keys.iter().for_each(|key| offer(key)),
                Action::Seek { .. } => seeks += 1,
                _ => writes += 1,
            }
        }
        anyhow::ensure!(!samples.is_empty(), "it holds no gets");
        let lookups = samples.into_iter().map(|(id, keys)| (id, keys.into_lookups())).collect();
        Ok(Self { lookups, names_families, seeks, writes })
    }

    pub(super) fn lookups(&self, family_id: u32) -> Vec<Lookup> {
        let id = if self.names_families { family_id } else { 0 };
        self.lookups.get(&id).cloned().unwrap_or_default()
    }

    /// The gets in families other than `known`.
    pub(super) fn gets_outside(&self, known: &[u32]) -> f64 {
        let outside = self.lookups.iter().filter(|(id, _)| !known.contains(id));
        outside.flat_map(|(_, lookups)| lookups).map(|lookup| lookup.weight).sum()
    }
}

/// Hits are spread evenly over the live keys, and each miss lies just after one of them.
pub(super) fn made_up(family: &Family, misses: f64, scan_bytes: u64) -> Result<Vec<Lookup>> {
    let mut live = Reservoir::new(SAMPLED_KEYS);
    let mut level_bytes = BTreeMap::new();
    for table in &family.tables {
        *level_bytes.entry(table.level).or_insert(0) += table.bytes;
    }
    match level_bytes.iter().max_by_key(|(_, bytes)| **bytes) {
        Some((largest, _)) if level_bytes.values().sum::<u64>() > scan_bytes => {
            let run = family.tables.iter().filter(|table| table.level == *largest);
            for table in sample(run, scan_bytes) {
                family.live_keys(Some(table), |key| live.offer(key))?;
            }
        }
        _ => family.live_keys(None, |key| live.offer(key))?,
    }

    let each = MADE_UP_LOOKUPS / live.keys.len() as f64;
    let mut lookups = Vec::new();
    // A small family lends each key to several misses.
    let rounds = SAMPLED_KEYS.checked_div(live.keys.len()).unwrap_or(0);
    for key in live.keys {
        lookups.extend((0..rounds as u32).map(|round| Lookup {
            key: [&key[..], b"\0miss", &round.to_be_bytes(), &[0]].concat(),
            weight: each * misses / rounds as f64,
            made_up_miss: true,
        }));
        lookups.push(Lookup { key, weight: each * (1.0 - misses), made_up_miss: false });
    }
    lookups.retain(|lookup| lookup.weight > 0.0);
    Ok(lookups)
}
