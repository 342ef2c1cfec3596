//! Everything that a workload can do.

use std::fmt;

use fusekv::{BackgroundJob, Bytes};

use crate::history::{Change, Crash};

pub(crate) const DEFAULT: &str = "default";

/// A keyspace's name. The driver skips a step on a keyspace that a crash has taken away.
pub(crate) type Name = &'static str;

/// A key with its value, or with none for a deletion.
pub(crate) type Entry = (Bytes, Option<Bytes>);

#[derive(Debug, Clone)]
pub(crate) enum Op {
    /// A single edit goes through its own method, several go in a batch.
    Write(Change, Durability),
    /// Commits the change after a scan of each of its keyspaces.
    Transact(Change, Durability),
    /// Moves the clock to this time.
    Wait(u64),
    /// Has a secondary catch up.
    Follow,
    PutIfAbsent(Name, Bytes, Bytes),
    /// With whether the expected value is the true one.
    CompareAndSwap(Name, Entry, bool),
    /// The entries of each table, in order.
    Ingest(Name, Vec<Vec<Entry>>),
    /// Tables that may overlap, for any keyspaces.
    IngestAll(Vec<(Name, Vec<Entry>)>),
    Sync,
    /// One keyspace, or all.
    Flush(Option<Name>),
    Compact(Option<Name>),
    CompactRange(Name, Bytes, Bytes),
    Job(BackgroundJob),
    Settle,
    PauseCompaction(bool),
    /// Creates it or changes its options, which the seed picks.
    Keyspace(Name, u64),
    DropKeyspace(Name),
    Checkpoint {
        other_device: bool,
    },
    /// Sets the budget or the allocation or rebalances, as the seed picks.
    TuneFilters(u64),
    Resume,
    /// Leaves this many bytes free, until a call fails.
    FillDisk(u64),
    /// Allows this many open files, until a call fails.
    LimitOpenFiles(u64),
    /// Renames the store's folder for this many calls, or until one fails.
    Displace(Intruder, u32),
    RemoveFolder(Intruder),
    /// Takes a snapshot and opens an iterator, and keeps both.
    HoldView(Name),
    ReleaseView,
    /// Reads that the seed picks, now and through the views that are held.
    Read(Name, u64),
    /// Opens again with other options.
    Reopen(Ending),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    Unlogged,
    Logged,
    Synced,
}

/// What takes the path of a store whose folder is gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intruder {
    None,
    Store,
    Copy,
    /// A copy that another writer has open.
    OpenCopy,
}

/// How a process lets go of the store.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ending {
    Close,
    Drop,
    Crash(Crash),
}

/// What a program does about an error.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Reaction {
    /// Tries a synced write, and resumes only if that is refused.
    CarryOn,
    Resume,
    Reopen(Ending),
}

impl Op {
    /// Whether every keyspace that the step needs passes `exists`.
    pub(crate) fn is_possible(&self, exists: impl Fn(&str) -> bool) -> bool {
        match self {
            Self::Write(change, _) | Self::Transact(change, _) => {
                change.iter().all(|(name, _)| exists(name))
            }
            Self::IngestAll(tables) => tables.iter().all(|(name, _)| exists(name)),
            Self::PutIfAbsent(name, ..)
            | Self::CompareAndSwap(name, ..)
            | Self::Ingest(name, _)
            | Self::Flush(Some(name))
            | Self::Compact(Some(name))
            | Self::CompactRange(name, ..)
            | Self::DropKeyspace(name)
            | Self::HoldView(name)
            | Self::Read(name, _) => exists(name),
            _ => true,
        }
    }
}

impl fmt::Display for Op {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.200}", format!("{self:?}"))
    }
}
