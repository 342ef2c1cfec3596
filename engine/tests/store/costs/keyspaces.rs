//! Keyspaces scale to thousands, and do not wait for each other.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use fusekv::fs::sim::{CallKind, SimFileSystem};
use fusekv::{CompactionFilter, Db, Decision, Keyspace, WriteBatch};

use super::*;
use crate::support::*;

fn keyspaces(db: &Db, count: u64) -> Vec<Keyspace> {
    (0..count).map(|n| db.keyspace(&n.to_string(), KeyspaceOptions::default()).unwrap()).collect()
}

#[test]
fn no_put_waits_for_more_than_a_few_files() {
    let (fs, created) = (SimFileSystem::new(), Arc::new(AtomicU64::new(0)));
    let db = open(on(&fs).memtable_size(256 << 10));
    let (all, counter) = (keyspaces(&db, 1000), created.clone());
    fs.set_faults(move |call| {
        counter.fetch_add(u64::from(call.kind == CallKind::Create), SeqCst);
        None
    });
    let files_of_each_put = (0..6000).map(|n| {
        all[n as usize % all.len()].put(number(n), noise(n, 500)).unwrap();
        created.swap(0, SeqCst)
    });
    let most = files_of_each_put.max().unwrap();
    assert!((1..=12).contains(&most), "{most}");
    assert!(files_ending(&fs, ".log").len() < 20);
}

#[test]
fn a_batch_and_a_flush_over_all_keyspaces_take_linear_work() {
    for flushes in [false, true] {
        assert_flat(60, |count| {
            let (db, mut batch) = (open(on(&SimFileSystem::new())), WriteBatch::new());
            keyspaces(&db, count).iter().for_each(|it| _ = batch.put(it, "k", "v"));
            let work = allocated(|| db.write(&batch).unwrap());
            (if flushes { allocated(|| db.flush().unwrap()) } else { work }) as f64 / count as f64
        });
    }
}

#[test]
fn a_new_keyspace_with_a_tiny_put_takes_little_memory_and_no_flush() {
    let db = open(on(&SimFileSystem::new()));
    let held = allocation_counter::measure(|| {
        for n in 0..100 {
            db.keyspace(&n.to_string(), KeyspaceOptions::default()).unwrap().put("k", "v").unwrap();
        }
    });
    assert!(held.bytes_max < 4 << 20, "{held:?}");
    assert_eq!(db.stats().tables + db.stats().pending_flushes, 0);
}

/// Holds the first compaction that meets the key `hold` between two waits on the barrier.
#[derive(Debug)]
struct Gate {
    barrier: Barrier,
    is_armed: AtomicBool,
}

impl CompactionFilter for Gate {
    fn decide(&self, _: &fusekv::CompactionContext, key: &[u8], _: &[u8]) -> Decision {
        if key == b"hold" && self.is_armed.swap(false, SeqCst) {
            self.barrier.wait();
            self.barrier.wait();
        }
        Decision::Keep
    }
}

/// Runs `meanwhile` while a manual compaction of the key `hold` stands still.
fn during_a_compaction(meanwhile: fn(&Db)) {
    must_finish(move || {
        let gate = Arc::new(Gate { barrier: Barrier::new(2), is_armed: false.into() });
        let options = tiny(&SimFileSystem::new()).background_threads(true).compaction_threads(1);
        let db = open(options.default_keyspace(tiny_tables().compaction_filter(gate.clone())));
        db.put("hold", "").and_then(|()| db.compact()).unwrap();
        gate.is_armed.store(true, SeqCst);
        std::thread::scope(|scope| {
            scope.spawn(|| db.compact_range("hold"..="hold").unwrap());
            gate.barrier.wait();
            meanwhile(&db);
            gate.barrier.wait();
        });
    });
}

#[test]
fn a_manual_compaction_holds_up_no_other_keyspace() {
    during_a_compaction(|db| {
        let other = db.keyspace("other", tiny_tables()).unwrap();
        fill(&other, scattered(5000));
        other.ingest([table_of(&other, 5000..5100)]).and_then(|()| other.compact()).unwrap();
        assert_holds(&other, 0..5100);
    });
}

#[test]
fn compactions_of_other_keys_run_beside_it_in_the_same_keyspace() {
    during_a_compaction(|db| {
        let before = db.stats().compaction_bytes_written;
        // Far more flushes than stop a writer that compaction does not keep up with.
        fill(db, scattered(5000));
        assert!(db.stats().compaction_bytes_written > before);
    });
}
