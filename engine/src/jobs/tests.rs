//! The flusher and the compactor.

use super::{BackgroundJob, Scope};
use crate::fs::sim::{CallKind, Fault};
use crate::tests::Rig;

#[test]
fn memtables_are_flushed_oldest_first_and_only_as_far_as_asked() {
    let mut rig = Rig::new();
    rig.enqueue("a=1");
    let first = rig.jobs.flusher().last_ticket();
    rig.enqueue("a=2");
    rig.jobs.flusher().flush_through(first, None).unwrap();
    assert_eq!((rig.tables(), rig.jobs.flusher().backlog().0), (vec!["L0 a=1@1".into()], 1));
    assert_eq!([(); 2].map(|()| rig.jobs.run(BackgroundJob::Flush).unwrap()), [true, false]);
    assert_eq!(rig.tables(), ["L0 a=2@2", "L0 a=1@1"]);
    assert_eq!(rig.durable_catalog().keyspaces[&0].flushed, 2);
}

#[test]
fn a_failed_flush_stops_the_store_and_keeps_its_memtable() {
    let mut rig = Rig::new();
    rig.enqueue("a=1");
    let is_table = |path: &std::path::Path| path.extension().is_some_and(|it| it == "sst");
    rig.fs.set_faults(move |call| {
        (call.kind == CallKind::Sync && is_table(call.path)).then_some(Fault::Fail)
    });
    assert!(rig.jobs.run(BackgroundJob::Flush).is_err() && rig.env.health().check().is_err());
    assert_eq!(rig.read(1, |view| view.get(b"a").unwrap()).unwrap(), "1");
    assert_eq!((rig.jobs.flusher().backlog().0, rig.versions.unused_files().len()), (1, 0));
}

#[test]
fn level_0_is_compacted_at_four_runs_unless_that_is_paused_or_held() {
    let mut rig = Rig::new();
    let compact = |rig: &Rig| rig.jobs.run(BackgroundJob::Compaction).unwrap();
    for script in ["a=1", "a=2", "a=3", "a=4"] {
        assert!(!compact(&rig));
        rig.flush(script);
    }
    let queue = rig.jobs.compactions();
    queue.set_paused(true);
    assert!(!compact(&rig));
    queue.set_paused(false);
    let hold = queue.hold(Scope::Keyspace(0));
    assert!(!compact(&rig));
    drop(hold);
    assert!(compact(&rig));
    assert_eq!(rig.tables(), ["L6 a=4@4"]);
}

#[test]
fn a_table_that_a_range_deletion_covers_is_dropped_unread() {
    let mut rig = Rig::new();
    rig.flush("b=1 c=1");
    rig.flush("a..d");
    let reads = rig.fs.counts().reads;
    assert!(rig.jobs.run(BackgroundJob::Compaction).unwrap());
    assert_eq!((rig.tables().len(), rig.fs.counts().reads), (0, reads));
}
