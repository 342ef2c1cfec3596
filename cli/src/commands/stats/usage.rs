//! Where the whole store's memory is, and what it has read since it was opened.

use std::io::{self, Write};

use fusekv::{MemoryStats, ReadCount, Stats};
use indicatif::HumanCount;
use serde::Serialize;

use crate::grid::write_grid;
use crate::text::size;

/// Parts in the order in which they are shown, under their names in JSON.
#[derive(Debug, Serialize)]
pub(super) struct Usage {
    memory_limit_bytes: Option<usize>,
    #[serde(serialize_with = "as_map")]
    memory_bytes: [(&'static str, usize); 6],
    #[serde(serialize_with = "as_map")]
    reads: [(&'static str, Reads); 8],
}

#[derive(Debug, Serialize)]
struct Reads {
    calls: u64,
    bytes: u64,
}

fn as_map<S: serde::Serializer>(
    parts: &[(&str, impl Serialize)],
    to: S,
) -> Result<S::Ok, S::Error> {
    to.collect_map(parts.iter().map(|(name, figure)| (name, figure)))
}

impl Usage {
    pub(super) fn new(stats: &Stats) -> Self {
        let MemoryStats { limit, memtables, filters, index, entries, blocks, scratch, .. } =
            stats.memory;
        let reads = [
            ("found", stats.reads.found),
            ("false_positives", stats.reads.false_positives),
            ("index", stats.reads.index),
            ("scans", stats.reads.scans),
            ("filter_loads", stats.reads.filter_loads),
            ("compaction", stats.reads.compaction),
            ("other", stats.reads.other),
            ("total", stats.reads.total()),
        ];
        Self {
            memory_limit_bytes: limit,
            memory_bytes: [
                ("filters", filters),
                ("index", index),
                ("entries", entries),
                ("blocks", blocks),
                ("memtables", memtables),
                ("scratch", scratch),
            ],
            reads: reads
                .map(|(cause, ReadCount { calls, bytes, .. })| (cause, Reads { calls, bytes })),
        }
    }

    pub(super) fn draw(&self, out: &mut impl Write) -> io::Result<()> {
        let used: usize = self.memory_bytes.iter().map(|(_, bytes)| bytes).sum();
        let limit = self
            .memory_limit_bytes
            .map_or("no limit".to_owned(), |bytes| format!("a limit of {}", size(bytes as u64)));
        let parts = self.memory_bytes.map(|(part, bytes)| format!("{part} {}", size(bytes as u64)));
        writeln!(out, "memory: {} with {limit}\n{}\n", size(used as u64), parts.join(", "))?;

        let mut rows = vec![["reads since the open", "calls", "size", ""].map(String::from)];
        rows.extend(self.reads.iter().map(|(cause, Reads { calls, bytes })| {
            [cause.replace('_', " "), HumanCount(*calls).to_string(), size(*bytes), String::new()]
        }));
        write_grid(out, &rows)?;
        writeln!(out)
    }
}
