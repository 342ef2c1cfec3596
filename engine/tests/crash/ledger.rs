//! A workload for several threads, whose whole state follows from how far each has come.
//!
//! Each writer numbers its batches. A batch sets one of the writer's slots, deletes another, and
//! records in a second keyspace how far every writer had come before it began. So a store can be
//! checked with no model beside it, even after its process was killed.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use fusekv::{Bytes, Db, KeyspaceOptions, Options, Result, WriteBatch, WriteOptions};

use crate::history::Entries;

pub(crate) const WRITERS: usize = 3;
const SLOTS: u64 = 40;
/// How many of a writer's slots are in use at a time.
const LIVE_SLOTS: u64 = 25;
const HEADS: &str = "heads";

/// For each writer, the number of its latest batch. The first is 1.
pub(crate) type Progress = [u64; WRITERS];

pub(crate) fn with_small_files(options: Options) -> Options {
    let keyspace = KeyspaceOptions::default().table_size(4 << 10);
    options.memtable_size(16 << 10).default_keyspace(keyspace)
}

fn slot(writer: usize, batch: u64) -> Bytes {
    format!("{:02}/{writer}", batch % SLOTS).into()
}

fn value(writer: usize, batch: u64) -> Bytes {
    let repeats = if batch.is_multiple_of(97) { 900 } else { batch % 30 };
    let text = format!("{writer}:{batch};");
    text.repeat(1 + repeats as usize).into()
}

/// How far each writer is known to have come.
#[derive(Default)]
pub(crate) struct Acknowledged([AtomicU64; WRITERS]);

impl Acknowledged {
    pub(crate) fn load(&self) -> Progress {
        self.0.each_ref().map(|batch| batch.load(SeqCst))
    }

    pub(crate) fn raise(&self, progress: Progress) {
        for (known, batch) in self.0.iter().zip(progress) {
            known.fetch_max(batch, SeqCst);
        }
    }
}

/// Writes the writer's next batch. Returns it with the batches that had returned before it began.
pub(crate) fn write_next(
    db: &Db,
    writer: usize,
    returned: &Acknowledged,
    sync: bool,
) -> Result<Progress> {
    let heads = db.keyspace(HEADS, KeyspaceOptions::default())?;
    let mut progress = returned.load();
    progress[writer] += 1;
    let number = progress[writer];
    let mut batch = WriteBatch::new();
    batch.put(db, slot(writer, number), value(writer, number));
    let head = progress.map(u64::to_le_bytes);
    batch.put(&heads, [writer as u8], head.as_flattened());
    batch.delete(db, slot(writer, number + SLOTS - LIVE_SLOTS));
    db.write_with(&batch, WriteOptions::default().sync(sync))?;
    returned.raise(progress);
    Ok(progress)
}

/// Checks that the store holds whole batches, a prefix of their order, and at least `owed`.
pub(crate) fn audit(db: &Db, owed: Progress) -> Progress {
    let heads = db.open_keyspace(HEADS).ok();
    let heads: [Progress; WRITERS] = std::array::from_fn(|writer| {
        let head = heads.as_ref().and_then(|h| h.get([writer as u8]).unwrap());
        let head = head.unwrap_or_else(|| vec![0; size_of::<Progress>()].into());
        std::array::from_fn(|at| u64::from_le_bytes(head.as_chunks().0[at]))
    });
    let found: Progress = std::array::from_fn(|writer| heads[writer][writer]);
    let holds = |progress: &Progress| found.iter().zip(progress).all(|(have, need)| have >= need);
    assert!(holds(&owed), "lost writes: found {found:?}, owed {owed:?}");
    assert!(heads.iter().all(holds), "not a prefix: {heads:?}");

    let mut expected = Entries::new();
    for (writer, &latest) in found.iter().enumerate() {
        let live = latest.saturating_sub(LIVE_SLOTS) + 1..=latest;
        expected.extend(live.map(|batch| (slot(writer, batch), value(writer, batch))));
    }
    let entries: Entries = db.iter().map(Result::unwrap).collect();
    assert!(entries == expected, "the slots are not those of {found:?}");
    found
}
