//! Counts the reads of tables that reach the file system, by their cause.

use thread_local::ThreadLocal;

use crate::counters::Counter;

/// Why a file was read. [`ReadStats`](crate::ReadStats) describes each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Found,
    FalsePositive,
    Index,
    Scan,
    FilterLoad,
    Compaction,
    Other,
}

const CAUSES: usize = Cause::Other as usize + 1;

/// Read calls to the file system.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadCount {
    /// How many there were.
    pub calls: u64,
    /// The bytes that they asked for.
    pub bytes: u64,
}

impl ReadCount {
    pub(crate) fn one(bytes: u64) -> Self {
        Self { calls: 1, bytes }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self { calls: self.calls + other.calls, bytes: self.bytes + other.bytes }
    }
}

#[derive(Debug, Default)]
pub(crate) struct ReadCounts(ThreadLocal<Local>);

/// For each cause, calls and bytes.
#[derive(Debug, Default)]
#[repr(align(128))]
struct Local([(Counter, Counter); CAUSES]);

impl ReadCounts {
    #[inline]
    pub(crate) fn add(&self, cause: Cause, count: ReadCount) {
        let (calls, bytes) = &self.0.get_or_default().0[cause as usize];
        calls.add(count.calls);
        bytes.add(count.bytes);
    }

    pub(crate) fn get(&self, cause: Cause) -> ReadCount {
        let counts = self.0.iter().map(|local| &local.0[cause as usize]);
        let counts =
            counts.map(|(calls, bytes)| ReadCount { calls: calls.get(), bytes: bytes.get() });
        counts.fold(ReadCount::default(), ReadCount::plus)
    }
}
