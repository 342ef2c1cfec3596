//! What one row measures.

use std::fmt;

use fusekv::FilterAllocation;
use fusekv_readamp::Shape;
use fusekv_readamp::parts::Traffic;
use serde::{Deserialize, Serialize};

pub(crate) const DEFAULT_POLICY: &str = "fuse-ring";
pub(crate) const DEFAULT_BITS: f64 = 10.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Keys {
    Generated(usize),
    Words,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Tree {
    Settled,
    Busy,
    /// Whatever the engine makes of the same writes in random order.
    Grown,
}

impl Tree {
    pub(crate) const FIXED: [Self; 2] = [Self::Settled, Self::Busy];

    pub(crate) fn shape(self) -> Shape {
        match self {
            Self::Settled | Self::Grown => Shape::Settled,
            Self::Busy => Shape::Busy,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Settled => "settled",
            Self::Busy => "busy",
            Self::Grown => "self-grown",
        }
    }
}

/// The data in a store.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Data {
    pub(crate) keys: Keys,
    pub(crate) tree: Tree,
    pub(crate) table_bytes: usize,
    pub(crate) seed: u64,
}

/// All that the rows of one table share.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scene {
    #[serde(flatten)]
    pub(crate) data: Data,
    pub(crate) skewed: bool,
    pub(crate) direct_io: bool,
}

impl Scene {
    pub(crate) fn traffic(&self) -> Traffic {
        if self.skewed { Traffic::Skewed } else { Traffic::Uniform }
    }
}

impl fmt::Display for Scene {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.data.keys {
            Keys::Generated(count) => write!(f, "{}M keys", count as f64 / 1e6)?,
            Keys::Words => write!(f, "word list")?,
        }
        let (tree, mebibytes) = (self.data.tree.name(), self.data.table_bytes >> 20);
        write!(f, ", {tree} tree, {mebibytes} MiB tables")?;
        if self.skewed {
            write!(f, ", 90% of misses in 10% of the key range")?;
        }
        if self.direct_io {
            write!(f, ", direct I/O")?;
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Allocation {
    Traffic,
    Shape,
    Equal,
}

impl From<Allocation> for FilterAllocation {
    fn from(allocation: Allocation) -> Self {
        match allocation {
            Allocation::Traffic => Self::Traffic,
            Allocation::Shape => Self::Shape,
            Allocation::Equal => Self::Equal,
        }
    }
}

/// An engine and its filter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Side {
    Fusekv {
        policy: String,
        allocation: Allocation,
    },
    RocksNone,
    RocksBloom,
    RocksRibbon,
    /// Each run gets the bits per key that fusekv's default gave it.
    RocksRibbonOurWidths,
    Fjall,
}

impl Side {
    /// fusekv as users get it.
    pub(crate) fn ours() -> Self {
        Self::policy(DEFAULT_POLICY)
    }

    pub(crate) fn policy(name: &str) -> Self {
        Self::allocated(name, Allocation::Traffic)
    }

    pub(crate) fn equal(name: &str) -> Self {
        Self::allocated(name, Allocation::Equal)
    }

    pub(crate) fn allocated(name: &str, allocation: Allocation) -> Self {
        let policy = name.to_owned();
        Self::Fusekv { policy, allocation }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fusekv { policy, allocation } => match allocation {
                Allocation::Traffic => write!(f, "fusekv {policy}"),
                Allocation::Shape => write!(f, "fusekv {policy}/shape"),
                Allocation::Equal => write!(f, "fusekv {policy}/equal"),
            },
            Self::RocksNone => f.write_str("RocksDB, no filter"),
            Self::RocksBloom => f.write_str("RocksDB Bloom"),
            Self::RocksRibbon => f.write_str("RocksDB Ribbon"),
            Self::RocksRibbonOurWidths => f.write_str("RocksDB Ribbon, our widths"),
            Self::Fjall => f.write_str("fjall"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Case {
    #[serde(flatten)]
    pub(crate) scene: Scene,
    pub(crate) side: Side,
    /// In real bits of memory, for every engine.
    pub(crate) budget_bits_per_key: f64,
}
