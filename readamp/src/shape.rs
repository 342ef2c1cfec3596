//! The trees on which filters are compared.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::Error;

/// The sizes of a tree's sorted runs. Each run spans the whole key range, so a miss probes one
/// filter in each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Shape {
    /// Three runs of 1 : 10 : 100, as when compaction has caught up.
    #[default]
    Settled,
    /// Seven runs of 1 : 1 : 1 : 1 : 4 : 40 : 400, as under steady writes.
    Busy,
}

impl Shape {
    /// The names that [`FromStr`] accepts.
    pub const NAMES: &[&str] = &["settled", "busy"];

    /// Shares `keys` among the runs, newest first. Runs that would be empty are left out.
    pub(crate) fn run_sizes(self, keys: usize) -> Vec<usize> {
        let newer_weights: &[u64] = match self {
            Self::Settled => &[1, 10],
            Self::Busy => &[1, 1, 1, 1, 4, 40],
        };
        let oldest_weight = 10 * newer_weights[newer_weights.len() - 1];
        let total = newer_weights.iter().sum::<u64>() + oldest_weight;
        let share = |weight: &u64| (keys as u64 * weight / total) as usize;
        let mut sizes: Vec<usize> = newer_weights.iter().map(share).collect();
        sizes.push(keys - sizes.iter().sum::<usize>());
        sizes.retain(|&size| size > 0);
        sizes
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Settled => "settled",
            Self::Busy => "busy",
        })
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "settled" => Ok(Self::Settled),
            "busy" => Ok(Self::Busy),
            _ => Err(Error::InvalidSetting(format!(
                "unknown shape {name:?}: choose {}",
                Self::NAMES.join(" or ")
            ))),
        }
    }
}
