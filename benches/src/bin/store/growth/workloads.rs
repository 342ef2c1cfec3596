//! The list of workloads. `docs/benchmarks/store.md` describes each.

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use fusekv_benches::engine::{Features, Fusekv, Move};

use super::trial::Trial;
use super::{dead_entries, keyspaces, memory, small_work, snapshots, space, updates};

type Stage = fn(&Trial) -> Result<()>;

pub(super) struct Workload {
    pub(super) name: &'static str,
    pub(super) n: u64,
    /// Each runs in a new process, on the same folder.
    pub(super) stages: Vec<Stage>,
}

pub(super) fn names() -> PossibleValuesParser {
    PossibleValuesParser::new(all::<Fusekv>().iter().map(|workload| workload.name))
}

pub(super) fn all<E: Features>() -> Vec<Workload> {
    let staged = |name, n, stages: &[Stage]| Workload { name, n, stages: stages.into() };
    let row = |name, n, stage: Stage| staged(name, n, &[stage]);
    vec![
        row("old-versions", 30_000, dead_entries::old_versions::<E>),
        row("queue", 1_000, dead_entries::queue::<E>),
        row("long-queue", 200_000, dead_entries::queue::<E>),
        row("pop-first", 200_000, |trial| dead_entries::pops::<E>(trial, Move::First)),
        row("pop-last", 200_000, |trial| dead_entries::pops::<E>(trial, Move::Last)),
        row("priority-queue", 20_000, dead_entries::priority_queue::<E>),
        row("deleted-tail", 30_000, dead_entries::deleted_tail::<E>),
        row("trimmed-log", 10_000, dead_entries::trimmed_log::<E>),
        row("expiring-window", 200_000, dead_entries::expiring_window::<E>),
        row("nested-ranges", 1_000, snapshots::nested_ranges::<E>),
        row("idle-ranges", 100_000, snapshots::idle_ranges::<E>),
        row("many-snapshots", 10_000, snapshots::many::<E>),
        row("held-iterator", 100_000, snapshots::held_iterator::<E>),
        row("checkpoints", 30, snapshots::checkpoints::<E>),
        row("secondary", 3_000, snapshots::secondary::<E>),
        row("deleted-values", 30_000, |trial| space::deleted_values::<E>(trial, 1000)),
        row("deleted-small-values", 200_000, |trial| space::deleted_values::<E>(trial, 20)),
        row("released-snapshot", 20_000, space::released_snapshot::<E>),
        row("long-keys", 5_000, space::long_keys::<E>),
        row("tiny-flushes", 10_000, small_work::tiny_flushes::<E>),
        row("brief-opens", 10_000, small_work::brief_opens::<E>),
        row("large-neighbour", 400_000, small_work::large_neighbour::<E>),
        row("ascending-ingests", 300, |trial| {
            small_work::ingests::<E>(trial, |_, at, row| 10 * at + row)
        }),
        row("descending-ingests", 100, |trial| {
            small_work::ingests::<E>(trial, |n, at, row| 10 * (n - 1 - at) + row)
        }),
        row("interleaved-ingests", 100, |trial| {
            small_work::ingests::<E>(trial, |n, at, row| n * row + at)
        }),
        row("many-tables", 2_000, small_work::many_tables::<E>),
        row("flush-beside-misses", 200_000, small_work::flush_beside_misses::<E>),
        row("keyspace-writes", 100, keyspaces::steady_writes::<E>),
        row("keyspace-flush", 150, keyspaces::batch_and_flush::<E>),
        row("new-keyspaces", 10, keyspaces::creation::<E>),
        row("keyspace-churn", 50, keyspaces::churn::<E>),
        row("put-beside-compact", 50_000, keyspaces::put_beside_compact::<E>),
        row("ingest-beside-compact", 50_000, keyspaces::ingest_beside_compact::<E>),
        row("put-beside-ingest", 50_000, keyspaces::put_beside_ingest::<E>),
        row("3mb-values", 20, |trial| memory::large_values::<E>(trial, 64, 3_000_000)),
        row("10mb-values", 10, |trial| memory::large_values::<E>(trial, 256, 10_000_000)),
        row("many-threads", 100, memory::many_threads::<E>),
        staged(
            "closed-log",
            15_000,
            &[
                |it| memory::write_log::<E>(it).map(drop),
                memory::open_read_only::<E>,
                memory::reopen::<E>,
            ],
        ),
        staged(
            "crashed-log",
            15_000,
            &[|it| memory::write_log::<E>(it).map(std::mem::forget), memory::reopen::<E>],
        ),
        row("merged-counter", 30_000, updates::merged_counter::<E>),
        row("appended-list", 20_000, updates::appended_list::<E>),
        row("hot-transactions", 20_000, updates::hot_transactions::<E>),
        row("large-transaction", 20_000, updates::large_transaction::<E>),
    ]
}
