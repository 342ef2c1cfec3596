//! Runs a round against an engine, with a clock, and checks every answer.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use fusekv_benches::data::{Id, Key};
use fusekv_benches::engine::{Engine, Reader};
use fusekv_benches::process::IoCounters;
use fusekv_benches::random::{mix, shuffled};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::model::{Model, NEXT_VERSION, Operation, Round, Script, Values};
use crate::workload::{Phase, Workload};

pub(crate) const MULTI_GET_KEYS: usize = 32;
/// The writer beside the readers keeps one pace, so that a fast engine is not disturbed more.
pub(crate) const PACED_WRITES_PER_SECOND: u32 = 100_000;

/// One round of one engine.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Measurement {
    pub(crate) operations: u64,
    pub(crate) seconds: f64,
    pub(crate) p50_ns: u64,
    pub(crate) p99_ns: u64,
    pub(crate) p999_ns: u64,
    /// More than a little means that the page cache was not warm.
    pub(crate) disk_read_bytes: u64,
    pub(crate) read_calls: u64,
    /// The peak of anonymous resident memory, where that is limited.
    pub(crate) anonymous_bytes: Option<u64>,
}

/// Leaves the engine with no background work, so that the next engine has the machine alone.
pub(crate) fn measure(
    engine: &impl Engine,
    model: &mut Model,
    round: Round,
) -> Result<Measurement> {
    let workload = round.case.workload;
    if workload.syncs() {
        // Or the syncs would wait for what other engines have written.
        rustix::fs::sync();
    }
    let (bulk, mut scripts) = (model.bulk(round), model.scripts(round)?);
    let paced = scripts.pop_if(|_| workload == Workload::ReadsDuringWrites);
    let (model, stride, stop) = (&*model, round.case.latency_stride(), &AtomicBool::new(false));
    let driver = &Driver { engine, reader: engine, model };
    bulk.into_iter().try_for_each(|ids| driver.put_batch(ids.into_iter()))?;
    let run = |script| match workload.phase() {
        Phase::Read => {
            Driver { engine, reader: &engine.reader()?, model }.run_timed(script, stride, stop)
        }
        _ => driver.run_timed(script, stride, stop),
    };
    let io_before = IoCounters::now()?;
    let start = Instant::now();
    let results = thread::scope(|scope| {
        let threads: Vec<_> = scripts.into_iter().map(|it| scope.spawn(move || run(it))).collect();
        if let Some(script) = paced {
            let written = driver.run_paced(script);
            stop.store(true, Ordering::Relaxed);
            written?;
        }
        (threads.into_iter())
            .map(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?)
            .collect::<Result<Vec<_>>>()
    })?;
    let mut elapsed = start.elapsed();
    engine.settle()?;
    if workload.is_timed_until_settled() {
        elapsed = start.elapsed();
    }

    let mut latencies = new_histogram()?;
    for (_, histogram) in &results {
        latencies.add(histogram)?;
    }
    let (io, done) = (IoCounters::now()?, results.iter().map(|(done, _)| done).sum());
    Ok(Measurement {
        // A batch counts as its entries.
        operations: if workload == Workload::BatchLoad { round.operations } else { done },
        seconds: elapsed.as_secs_f64(),
        p50_ns: latencies.value_at_quantile(0.5),
        p99_ns: latencies.value_at_quantile(0.99),
        p999_ns: latencies.value_at_quantile(0.999),
        disk_read_bytes: io.disk_read_bytes - io_before.disk_read_bytes,
        read_calls: io.read_calls - io_before.read_calls,
        anonymous_bytes: None,
    })
}

/// Reads the whole store, and fails unless it holds exactly what the model does.
pub(crate) fn check_all(engine: &impl Engine, model: &Model) -> Result<()> {
    let found = Driver { engine, reader: engine, model }.scan(&[], 0, u64::MAX)?;
    let expected = model.entries();
    ensure!(found == expected, "found {found} entries of {expected}");
    Ok(())
}

/// Gets every loaded key.
pub(crate) fn get_all(engine: &impl Engine, model: &Model) -> Result<()> {
    let driver = Driver { engine, reader: &engine.reader()?, model };
    (0..model.loaded.count)
        .try_for_each(|rank| driver.get(model.loaded.id(rank), model.version(rank)))
}

fn new_histogram() -> Result<Histogram<u64>> {
    const HOUR_NS: u64 = 3_600_000_000_000;
    Ok(Histogram::new_with_max(HOUR_NS, 2)?)
}

struct Driver<'a, E, R> {
    engine: &'a E,
    reader: &'a R,
    model: &'a Model,
}

impl<E: Engine, R: Reader> Driver<'_, E, R> {
    fn run_timed(
        &self,
        script: Script,
        stride: u64,
        stop: &AtomicBool,
    ) -> Result<(u64, Histogram<u64>)> {
        E::prepare_thread();
        let mut latencies = new_histogram()?;
        let (mut done, mut next_timed) = (0, 0);
        for operation in script.take_while(|_| !stop.load(Ordering::Relaxed)) {
            let start = (done == next_timed).then(Instant::now);
            self.run(operation)?;
            if let Some(start) = start {
                latencies.saturating_record(start.elapsed().as_nanos() as u64);
                next_timed += stride;
            }
            done += 1;
        }
        Ok((done, latencies))
    }

    fn run_paced(&self, script: Script) -> Result<()> {
        const BURST: u32 = 100;
        E::prepare_thread();
        let start = Instant::now();
        for (done, operation) in (1..).zip(script) {
            self.run(operation)?;
            if done % BURST == 0 {
                let due = Duration::from_secs(1) * done / PACED_WRITES_PER_SECOND;
                thread::sleep(due.saturating_sub(start.elapsed()));
            }
        }
        Ok(())
    }

    /// Fails unless `found` is the key's value at `version`, or both are `None`.
    #[inline(always)]
    fn check(&self, id: Id, version: Option<u8>, found: Option<&[u8]>) -> Result<()> {
        let is_right = match version {
            Some(version) => self.model.values.with(id, version, |value| found == Some(value)),
            None => found.is_none(),
        };
        ensure!(
            is_right,
            "key {:02x?}: expected version {version:?}, found {found:02x?}",
            id.key()
        );
        Ok(())
    }

    fn get(&self, id: Id, version: Option<u8>) -> Result<()> {
        self.reader.get(&id.key(), |found| self.check(id, version, found))
    }

    fn put_batch(&self, ids: impl Iterator<Item = Id>) -> Result<()> {
        match self.model.values {
            Values::Usual => self.engine.put_batch(ids.map(|id| (id.key(), id.value(0)))),
            other => {
                self.engine.put_batch(ids.map(|id| (id.key(), other.with(id, 0, <[u8]>::to_vec))))
            }
        }
    }

    fn run(&self, operation: Operation) -> Result<()> {
        let Self { engine, model: Model { loaded, values, .. }, .. } = *self;
        let get = |id, version| self.get(id, version);
        let put = |id: Id, version| values.with(id, version, |value| engine.put(&id.key(), value));
        match operation {
            Operation::Get(id, version) | Operation::InsertIfAbsent(id, version @ Some(_)) => {
                get(id, version)
            }
            Operation::InsertIfAbsent(id, None) => get(id, None).and_then(|()| put(id, 0)),
            Operation::Put(id, version) => put(id, version),
            Operation::ReadModifyWrite(id, version) => {
                get(id, Some(version.wrapping_sub(1))).and_then(|()| put(id, version))
            }
            Operation::SyncedPut(id) => values.with(id, 0, |it| engine.put_synced(&id.key(), it)),
            Operation::Delete(id) => engine.delete(&id.key()),
            Operation::Merge(id) => engine.merge(&id.key(), &NEXT_VERSION),
            Operation::Transact(id, version) => values.with(id, version, |value| {
                let before = Some(version.wrapping_sub(1));
                engine.update(&id.key(), |found| self.check(id, before, found).map(|()| value))
            }),
            Operation::LoadBatch { first, entries } => {
                let positions = first..first + u64::from(entries);
                self.put_batch(
                    positions.map(|position| loaded.id(shuffled(position, loaded.count))),
                )
            }
            Operation::MultiGet { seed, present_percent } => self.multi_get(seed, present_percent),
            Operation::Scan { rank, entries } => {
                let from = loaded.id(rank).key();
                self.scan(&from, rank, entries.into()).map(drop)
            }
        }
    }

    fn multi_get(&self, seed: u64, present_percent: u8) -> Result<()> {
        let wanted: [(Id, Option<u8>); MULTI_GET_KEYS] = std::array::from_fn(|i| {
            let seed = mix(seed.wrapping_add(i as u64));
            if seed % 100 < u64::from(present_percent) {
                let rank = self.model.loaded.any_rank(seed);
                (self.model.loaded.id(rank), self.model.version(rank))
            } else {
                (Id::absent(seed), None)
            }
        });
        let keys: [Key; MULTI_GET_KEYS] = wanted.map(|(id, _)| id.key());
        let mut wanted = wanted.iter();
        self.reader.multi_get(&keys, |found| {
            let (id, version) = wanted.next().ok_or_else(|| anyhow!("too many answers"))?;
            self.check(*id, *version, found)
        })?;
        ensure!(wanted.len() == 0, "a multi-get gave too few answers");
        Ok(())
    }

    /// Reads up to `limit` entries at or after `from`, where the first loaded key has `rank`.
    /// Inserted keys may lie between the loaded ones, and only [`check_all`] notices a lost one.
    fn scan(&self, from: &[u8], mut rank: u64, limit: u64) -> Result<u64> {
        let loaded = self.model.loaded;
        let is_live = |rank: &u64| self.model.version(*rank).is_some();
        let next_live = |rank| (rank..loaded.count).find(is_live).unwrap_or(loaded.count);
        let (mut found, mut previous) = (0, None);
        self.reader.scan(from, |key, value| {
            let id = Id::of(key)?;
            ensure!(previous < Some(id), "a scan went backwards at {key:02x?}");
            previous = Some(id);
            if id.is_inserted() {
                self.check(id, Some(0), Some(value))?;
            } else {
                rank = next_live(rank);
                let is_next = rank < loaded.count && id == loaded.id(rank);
                ensure!(is_next, "a scan skipped to {key:02x?}");
                self.check(id, self.model.version(rank), Some(value))?;
                rank += 1;
            }
            found += 1;
            Ok(found < limit)
        })?;
        ensure!(found == limit || next_live(rank) == loaded.count, "a scan ended early");
        Ok(found)
    }
}
