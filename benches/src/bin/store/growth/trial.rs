//! What a workload is given: its size, a store, ways to measure and ways to check.

use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fusekv_benches::engine::{
    Cursor, Engine, Entry, Features, Move, Setup, Side, Tuning, files_in,
};
use fusekv_benches::process::{IoCounters, Meter, answer, cpu_seconds};
use fusekv_benches::random::mix;
use serde::{Deserialize, Serialize};

/// One stage of one workload, in one engine and at one size.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Trial {
    pub(super) workload: String,
    pub(super) stage: usize,
    pub(super) side: Side,
    pub(super) n: u64,
    pub(super) scale: f64,
    pub(super) folder: PathBuf,
}

/// What a trial tells the process that times it out.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    Measuring,
    Cost(String, f64),
    Checking,
    Done,
}

pub(super) fn scaled(count: u64, scale: f64) -> u64 {
    ((count as f64 * scale) as u64).max(2)
}

impl Trial {
    /// A count that is the same at both sizes.
    pub(super) fn fixed(&self, count: u64) -> u64 {
        scaled(count, self.scale)
    }

    pub(super) fn defaults(&self) -> Setup {
        Setup::new(self.side, Tuning::Defaults)
    }

    pub(super) fn limited_to(&self, mib: usize) -> Setup {
        Setup::new(self.side, Tuning::MemoryLimit(mib << 20))
    }

    pub(super) fn open<E: Engine>(&self, setup: Setup) -> Result<E> {
        E::open(&self.folder.join("store"), setup)
    }

    /// Starts the time limit.
    pub(super) fn begin(&self) -> Result<()> {
        answer(&Message::Measuring)
    }

    pub(super) fn record(&self, measure: impl Into<String>, cost: f64) -> Result<()> {
        answer(&Message::Cost(measure.into(), cost))?;
        answer(&Message::Checking)
    }

    /// The CPU time of `work`, in microseconds for each of `count` operations.
    pub(super) fn micros(&self, count: u64, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        self.begin()?;
        let start = cpu_seconds();
        work()?;
        Ok((cpu_seconds() - start) * 1e6 / count as f64)
    }

    /// Records the CPU time of `count` calls of `work`.
    pub(super) fn time(
        &self,
        operation: &str,
        count: u64,
        work: impl FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        self.time_whole(operation, count, || (0..count).try_for_each(work))
    }

    /// The same, with the flushes and compactions that they cause.
    pub(super) fn time_settled(
        &self,
        store: &impl Engine,
        operation: &str,
        count: u64,
        work: impl FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let all = || (0..count).try_for_each(work).and_then(|()| store.settle());
        self.time_whole(operation, count, all)
    }

    /// Records the CPU time of `work`, which does `count` operations.
    pub(super) fn time_whole(
        &self,
        operation: &str,
        count: u64,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.record(format!("CPU µs per {operation}"), self.micros(count, work)?)
    }

    /// Records the bytes that `work` writes for each of `count` operations.
    pub(super) fn written(
        &self,
        operation: &str,
        count: u64,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.begin()?;
        let before = IoCounters::now()?.written_bytes;
        work()?;
        let bytes = IoCounters::now()?.written_bytes - before;
        self.record(format!("bytes written per {operation}"), bytes as f64 / count as f64)
    }

    /// Calls `work` for as long as it returns `true`, and records its longest call by the clock.
    pub(super) fn stall(
        &self,
        operation: &str,
        mut work: impl FnMut(u64) -> Result<bool>,
    ) -> Result<()> {
        self.begin()?;
        let (mut longest, mut round, mut goes_on) = (Duration::ZERO, 0, true);
        while goes_on {
            let start = Instant::now();
            goes_on = work(round)?;
            (longest, round) = (longest.max(start.elapsed()), round + 1);
        }
        self.record(format!("longest {operation}, ms"), longest.as_secs_f64() * 1e3)
    }

    /// Records the peak of anonymous resident memory that `work` adds.
    pub(super) fn memory<T>(&self, per: Per, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let meter = Meter::start()?;
        let result = work()?;
        self.record_size("resident", per, meter.take_peak_bytes()?).map(|()| result)
    }

    /// Records the length of all of the store's files.
    pub(super) fn disk(&self, per: Per) -> Result<()> {
        let files = files_in(&self.folder.join("store"))?;
        self.record_size("left on disk", per, files.iter().map(|file| file.1).sum())
    }

    fn record_size(&self, what: &str, per: Per, bytes: u64) -> Result<()> {
        match per {
            Per::Store => self.record(format!("MiB {what}"), bytes as f64 / f64::from(1 << 20)),
            Per::Item(item) => {
                self.record(format!("bytes {what} per {item}"), bytes as f64 / self.n as f64)
            }
        }
    }

    pub(super) fn count_files(&self) -> Result<u64> {
        Ok(files_in(&self.folder.join("store"))?.len() as u64)
    }

    pub(super) fn files(&self) -> Result<()> {
        self.record("files left", self.count_files()? as f64)
    }
}

/// What a size is divided by.
#[derive(Clone, Copy)]
pub(super) enum Per {
    Store,
    /// The N things that the store must keep.
    Item(&'static str),
}

/// A numbered key, as a queue or a log has them.
pub(super) fn key(number: u64) -> [u8; 8] {
    number.to_be_bytes()
}

/// A value that does not compress.
pub(super) fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let (mut value, mut word) = (vec![0; bytes.next_multiple_of(8)], mix(seed));
    for chunk in value.chunks_exact_mut(8) {
        word = mix(word);
        chunk.copy_from_slice(&word.to_le_bytes());
    }
    value.truncate(bytes);
    value
}

pub(super) fn entry(number: u64, value_bytes: usize) -> ([u8; 8], Vec<u8>) {
    (key(number), noise(number, value_bytes))
}

pub(super) fn put(store: &impl Engine, number: u64, value_bytes: usize) -> Result<()> {
    store.put(&key(number), &noise(number, value_bytes))
}

/// Writes numbered entries, and compacts them.
pub(super) fn load(store: &impl Features, numbers: Range<u64>, value_bytes: usize) -> Result<()> {
    for start in numbers.clone().step_by(1000) {
        let batch = start..numbers.end.min(start + 1000);
        store.put_batch(batch.map(|number| entry(number, value_bytes)))?;
    }
    store.compact(store.keyspace(None)?)?;
    store.settle()
}

pub(super) fn check(found: Option<impl AsRef<[u8]>>, expected: &[u8]) -> Result<()> {
    ensure!(found.is_some_and(|found| found.as_ref() == expected), "a value is wrong or missing");
    Ok(())
}

pub(super) fn check_get(store: &impl Engine, entry: impl Entry) -> Result<()> {
    let (key, value) = entry.parts();
    store.get(key, |found| check(found, value))
}

/// Fails unless the move lands on `entry`.
pub(super) fn check_move(cursor: &mut impl Cursor, to: Move<'_>, entry: impl Entry) -> Result<()> {
    let found = cursor.go(to)?;
    let (key, wanted) = (found.map(|found| found.0), entry.parts());
    ensure!(
        found == Some(wanted),
        "wanted the entry of {:02x?}, found that of {key:02x?}",
        wanted.0
    );
    Ok(())
}

/// Fails unless a scan from this end, `First` or `Last`, gives just these entries.
pub(super) fn check_scan(
    store: &impl Features,
    end: Move<'_>,
    entries: impl IntoIterator<Item: Entry>,
) -> Result<()> {
    let onward = if matches!(end, Move::First) { Move::Next } else { Move::Previous };
    let (mut cursor, mut to) = (store.cursor()?, end);
    for entry in entries {
        check_move(&mut cursor, to, entry)?;
        to = onward;
    }
    ensure!(cursor.go(to)?.is_none(), "a scan found too many entries");
    Ok(())
}

/// Fails unless the store holds just these numbered entries.
pub(super) fn check_holds(
    store: &impl Features,
    numbers: impl Iterator<Item = u64>,
    value_bytes: usize,
) -> Result<()> {
    check_scan(store, Move::First, numbers.map(|number| entry(number, value_bytes)))
}
