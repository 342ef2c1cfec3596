//! The contenders, and the settings that are tried for each.

use std::fmt;

use clap::ValueEnum;
use fusekv_benches::engine::{Config, Division, Side, Tuning};
use serde::{Deserialize, Serialize};

use crate::lab::LOAD_MEMTABLE_BYTES;
use crate::row::{MIB, Row, Tree};

const TABLE_BYTES: u64 = 8 << 20;
const ENTRY_SHARES: [f64; 5] = [0.0, 0.5, 0.75, 0.9, 0.98];
const BITS_PER_KEY: [f64; 6] = [2.0, 4.0, 7.0, 10.0, 14.0, 20.0];
const MEMTABLE_BYTES: [usize; 5] = [MIB, 2 * MIB, 4 * MIB, 8 * MIB, 12 * MIB];

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Contender {
    /// fusekv with `memory_limit` alone
    Fusekv,
    /// RocksDB with the best settings that a search finds for the row
    RocksdbTuned,
    /// RocksDB with a block cache, and whole indexes and Ribbon filters beside it
    Rocksdb,
    /// fjall, with whole or partitioned indexes and filters
    Fjall,
    /// fusekv with the best fixed division of memory that a search finds for the row
    FusekvFixed,
}

impl Contender {
    fn side(self) -> Side {
        match self {
            Self::Fusekv | Self::FusekvFixed => Side::Fusekv,
            Self::RocksdbTuned | Self::Rocksdb => Side::RocksdbRibbon,
            Self::Fjall => Side::Fjall,
        }
    }

    pub(crate) fn is_peer(self) -> bool {
        self.side() != Side::Fusekv
    }

    /// The steps that a search may take from any settings.
    pub(crate) fn steps(self, row: &Row) -> Vec<Step> {
        use Step::{Bits, EntryShare, LastLevelFilters, Memtable, Partitioned};
        let mut steps = match self {
            Self::Fusekv | Self::Rocksdb => return Vec::new(),
            Self::Fjall if row.is_large() => return Vec::new(),
            Self::Fjall => return vec![Partitioned],
            Self::RocksdbTuned => {
                vec![EntryShare(1), EntryShare(-1), LastLevelFilters, Partitioned]
            }
            Self::FusekvFixed => vec![EntryShare(1), EntryShare(-1)],
        };
        steps.extend([Bits(1), Bits(-1)]);
        if row.phase.workload.writes() {
            steps.extend([Memtable(1), Memtable(-1)]);
        }
        // A peer's filters and indexes are fixed when its store is loaded.
        if self.is_peer() && row.is_large() {
            steps.retain(|step| !matches!(step, Bits(_) | LastLevelFilters | Partitioned));
        }
        steps
    }

    /// `bytes` is what gets fitted to the row's memory: fusekv's limit, or else the caches.
    pub(crate) fn config(self, row: &Row, settings: Settings, bytes: usize) -> Config {
        let entry_cache_bytes = (bytes as f64 * settings.entry_share) as usize;
        let Settings { bits_per_key, last_level_filters, partitioned, .. } = settings;
        let division =
            Division { entry_cache_bytes, bits_per_key, last_level_filters, partitioned };
        Config {
            side: self.side(),
            memtable_bytes: settings.memtable_bytes,
            table_bytes: TABLE_BYTES,
            cache_bytes: bytes - entry_cache_bytes,
            compress: false,
            fixed_tree: row.data.tree == Tree::Settled,
            tuning: match self {
                Self::Fusekv => Tuning::MemoryLimit(bytes),
                _ => Tuning::Reads(division),
            },
        }
    }
}

/// All but the size of the caches, which follows from the memory.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// The share of the caches that holds single entries.
    entry_share: f64,
    bits_per_key: f64,
    last_level_filters: bool,
    partitioned: bool,
    memtable_bytes: usize,
}

/// A change of one setting: up or down its list of values, or to its other value.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Step {
    EntryShare(isize),
    Bits(isize),
    Memtable(isize),
    LastLevelFilters,
    Partitioned,
}

impl Settings {
    /// Where a search starts if no other row tells it better.
    pub(crate) const PLAIN: Self = Self {
        entry_share: 0.0,
        bits_per_key: 10.0,
        last_level_filters: true,
        partitioned: false,
        memtable_bytes: LOAD_MEMTABLE_BYTES,
    };

    /// The settings after `step`, unless it leaves a list.
    pub(crate) fn after(mut self, step: Step) -> Option<Self> {
        match step {
            Step::EntryShare(by) => self.entry_share = moved(&ENTRY_SHARES, self.entry_share, by)?,
            Step::Bits(by) => self.bits_per_key = moved(&BITS_PER_KEY, self.bits_per_key, by)?,
            Step::Memtable(by) => {
                self.memtable_bytes = moved(&MEMTABLE_BYTES, self.memtable_bytes, by)?;
            }
            Step::LastLevelFilters => self.last_level_filters ^= true,
            Step::Partitioned => self.partitioned ^= true,
        }
        Some(self)
    }
}

fn moved<T: Copy + PartialEq>(values: &[T], from: T, by: isize) -> Option<T> {
    let position = values.iter().position(|value| *value == from)?;
    values.get(position.checked_add_signed(by)?).copied()
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "entries {:.0}%, {} bits", 100.0 * self.entry_share, self.bits_per_key)?;
        if !self.last_level_filters {
            write!(f, " above the last level")?;
        }
        if self.partitioned {
            write!(f, ", partitioned")?;
        }
        if self.memtable_bytes != Self::PLAIN.memtable_bytes {
            write!(f, ", memtable {} MiB", self.memtable_bytes / MIB)?;
        }
        Ok(())
    }
}
