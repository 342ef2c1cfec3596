//! The write pipeline.

use super::{Share, WritePipeline};
use crate::error::Result;
use crate::fs::sim::Fault;
use crate::memtable::Memtable;
use crate::options::{Options, WriteOptions};
use crate::tests::{Rig, put};

fn pipeline(Rig { env, versions, memory, jobs, .. }: &Rig) -> WritePipeline {
    let write =
        WritePipeline::new(env.clone(), versions.clone(), memory.clone(), jobs.clone(), false);
    write.lock().reset(versions.logs().all().pop());
    write
}

/// A batch of two puts.
fn write(rig: &Rig, pipeline: &WritePipeline, options: WriteOptions) -> Result<()> {
    let operations = [put(b"a", &[1; 100]), put(b"b", &[2; 100])];
    let cost = operations.iter().map(Memtable::cost).sum();
    let shares = [Share { tree: &rig.tree, cost, has_requests: false }];
    pipeline.begin(&shares, options)?.commit(&shares, operations.into_iter(), options)
}

#[test]
fn a_write_costs_the_disk_only_what_its_options_ask_for() {
    let (rig, plain) = (Rig::new(), WriteOptions::default());
    let pipeline = pipeline(&rig);
    let calls = [plain.logged(false), plain, plain.sync(true)].map(|options| {
        let before = rig.fs.counts();
        write(&rig, &pipeline, options).unwrap();
        let after = rig.fs.counts();
        (after.bytes_written > before.bytes_written, after.syncs - before.syncs)
    });
    assert_eq!(calls, [(false, 0), (true, 0), (true, 1)]);
    assert_eq!(rig.env.snapshots().last_sequence(), 6);
}

#[test]
fn background_work_gives_way_to_a_synced_write_and_a_sync_and_to_no_other_write() {
    let (rig, plain) = (Rig::new(), WriteOptions::default());
    let (pipeline, turns) = (pipeline(&rig), rig.env.folder().turns());
    let pauses_after = |call: &dyn Fn() -> Result<()>| {
        turns.in_background(call).unwrap();
        turns.is_paused()
    };
    assert!(pauses_after(&|| write(&rig, &pipeline, plain.sync(true))));
    assert!(!pauses_after(&|| write(&rig, &pipeline, plain)));
    assert!(pauses_after(&|| pipeline.sync_logs()));
}

#[test]
fn a_write_that_the_log_refuses_is_never_seen_and_stops_later_ones() {
    let rig = Rig::new();
    let pipeline = pipeline(&rig);
    rig.fs.set_faults(|_| Some(Fault::Fail));
    assert!(write(&rig, &pipeline, WriteOptions::default()).is_err());
    rig.fs.clear_faults();
    assert!(write(&rig, &pipeline, WriteOptions::default()).is_err());
    assert_eq!(rig.env.snapshots().last_sequence(), 0);
    assert_eq!(rig.read(u64::MAX, |view| view.get(b"a").unwrap()), None);
}

#[test]
fn with_no_threads_a_writer_keeps_the_backlog_the_logs_and_level_0_bounded() {
    let rig = Rig::with(&Options::default().memtable_size(1 << 10));
    let pipeline = pipeline(&rig);
    for _ in 0..300 {
        write(&rig, &pipeline, WriteOptions::default()).unwrap();
        assert!(rig.jobs.flusher().backlog().0 <= 3 && rig.versions.logs().count() <= 4);
        assert!(rig.tree.level0_runs() <= 24);
    }
    assert!(rig.jobs.compactor().bytes_written() > 0 && pipeline.totals().stalls > 0);
}
