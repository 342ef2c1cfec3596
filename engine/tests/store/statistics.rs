//! Statistics and `tracing` events, against what the disk saw.

use std::cell::RefCell;
use std::fmt::{Debug, Write};

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Compression, FilterBudget, KeyspaceOptions};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber, field::Field};

use crate::support::*;

#[test]
fn sizes_and_amplification_match_the_disk() {
    let fs = SimFileSystem::new();
    let keyspace = KeyspaceOptions::default().compression(Compression::None).table_size(32 << 10);
    let db = open(on(&fs).memtable_size(32 << 10).default_keyspace(keyspace));
    fill(&db, scattered(8000).chain(scattered(8000)));
    db.flush().unwrap();
    db.settle().unwrap();
    let stats = db.stats();

    let paths = files_ending(&fs, ".sst");
    let on_disk: usize = paths.iter().map(|path| fs.read_file(path).unwrap().len()).sum();
    assert_eq!((stats.tables, stats.table_bytes), (paths.len(), on_disk as u64));
    assert_eq!(sum_levels(&db, |level| level.bytes), stats.table_bytes);
    assert_eq!(sum_levels(&db, |level| level.entries), stats.entries);
    assert_eq!(stats.read_amplification, stats.levels.iter().map(|level| level.runs).sum());

    let user_bytes: usize = (0..8000).map(|n| 2 * (key(n).len() + value(n).len())).sum();
    assert_eq!(stats.user_bytes_written, user_bytes as u64);
    let counted =
        stats.log_bytes_written + stats.flush_bytes_written + stats.compaction_bytes_written;
    let share = counted as f64 / fs.counts().bytes_written as f64;
    assert!((0.95..=1.0).contains(&share), "only the manifest is left out: {share}");
    assert!(stats.write_amplification > 2.0);

    db.compact().unwrap();
    let compacted = db.stats();
    assert_eq!((compacted.entries, compacted.read_amplification), (8000, 1));
    let truth = stats.table_bytes as f64 / compacted.table_bytes as f64;
    assert!(
        (stats.space_amplification - truth).abs() < 0.1 && compacted.space_amplification == 1.0
    );
}

#[test]
fn read_counters_match_the_disk_and_the_expected_false_positives() {
    const MISSES: u32 = 20_000;
    let fs = SimFileSystem::new();
    let db = open(on(&fs).cache_size(0).filter_budget(FilterBudget::BitsPerKey(5.0)));
    db.ingest([table_of(&db, 0..=MISSES)]).unwrap();
    assert_eq!(db.iter().count(), MISSES as usize + 1);
    let level = || db.stats().levels.into_iter().find(|level| level.tables > 0).unwrap();
    let (before, disk_before) = (level(), fs.counts());
    (0..MISSES).for_each(|number| assert_eq!(get(&db, absent_key(number)), None));
    let (after, disk) = (level(), fs.counts());

    assert_eq!(after.filter_probes, u64::from(MISSES));
    assert_eq!(after.filter_negatives + after.false_positives, after.filter_probes);
    assert_eq!(after.blocks_read - before.blocks_read, disk.reads - disk_before.reads);
    assert_eq!(after.bytes_read - before.bytes_read, disk.bytes_read - disk_before.bytes_read);
    let surprise = after.false_positives as f64 / after.expected_false_positives;
    assert!((0.85..1.15).contains(&surprise), "{after:?}");
    assert!(after.memory_bits_per_key() <= 5.0 && after.disk_bits_per_key() > 15.0);

    let table = &tables(&db)[0];
    assert_eq!(
        (table.absent_probes, table.false_positives),
        (after.filter_probes, after.false_positives)
    );
}

#[test]
fn the_cache_counts_its_hits_and_misses() {
    let db = open(on(&SimFileSystem::new()));
    fill(&db, 0..10);
    db.flush().unwrap();
    assert_holds(&db, 0..10);
    let cache = db.stats().data_cache;
    assert_eq!((cache.misses, cache.hits), (1, 10));
}

thread_local! {
    static EVENTS: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Notes each event for the thread that emitted it. It is installed for the whole process, since
/// `tracing` caches whether an event is wanted, and other tests may reach the event first.
struct Recorder;

impl Subscriber for Recorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("fusekv")
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            EVENTS.with_borrow_mut(|text| write!(text, "{field}={value:?} ")).unwrap();
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn flush_compaction_and_recovery_emit_events() {
    tracing::subscriber::set_global_default(Recorder).unwrap();
    let assert_event = |word: &str| {
        let events = EVENTS.take().to_lowercase();
        assert!(events.contains(word), "no {word:?} in {events:?}");
    };
    let fs = SimFileSystem::new();
    let db = open(on(&fs));
    for _ in 0..2 {
        fill(&db, 0..100);
        db.flush().unwrap();
        assert_event("flush");
    }
    db.compact().unwrap();
    assert_event("compact");
    fill(&db, 0..100);
    drop(open(on(&fs.after_process_death())));
    assert_event("recover");
}
