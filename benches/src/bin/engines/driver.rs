//! Runs a round against an engine, with a clock, and checks every answer.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use fusekv_benches::process::IoCounters;
use fusekv_benches::random::mix;
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::model::{Model, Operation, Round, Script};
use crate::workload::Workload;
use fusekv_benches::data::{Id, Key};
use fusekv_benches::engine::Engine;

const MULTI_GET_KEYS: usize = 32;
/// The writer beside the readers keeps one pace, so that a fast engine is not disturbed more.
pub(crate) const PACED_WRITES_PER_SECOND: u32 = 100_000;

/// One round of one engine.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Measurement {
    pub(crate) operations: u64,
    pub(crate) seconds: f64,
    pub(crate) p50_ns: u64,
    pub(crate) p99_ns: u64,
    pub(crate) p999_ns: u64,
    /// More than a little means that the page cache was not warm.
    pub(crate) disk_read_bytes: u64,
}

impl Measurement {
    pub(crate) fn per_second(&self) -> f64 {
        self.operations as f64 / self.seconds
    }
}

/// Leaves the engine with no background work, so that the next engine has the machine alone.
pub(crate) fn measure(
    engine: &impl Engine,
    model: &mut Model,
    round: Round,
) -> Result<Measurement> {
    let mut scripts = model.scripts(round)?;
    let paced = scripts.pop_if(|_| round.workload == Workload::ReadsDuringWrites);
    let driver = &Driver { engine, model };
    let stop = &AtomicBool::new(false);
    let stride = round.workload.latency_stride();
    let io_before = IoCounters::now()?;
    let start = Instant::now();
    let results = thread::scope(|scope| {
        let threads: Vec<_> = (scripts.into_iter())
            .map(|script| scope.spawn(move || driver.run_timed(script, stride, stop)))
            .collect();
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
    if round.workload.is_timed_until_settled() {
        elapsed = start.elapsed();
    }

    let mut latencies = new_histogram()?;
    for (_, histogram) in &results {
        latencies.add(histogram)?;
    }
    Ok(Measurement {
        operations: results.iter().map(|(operations, _)| operations).sum(),
        seconds: elapsed.as_secs_f64(),
        p50_ns: latencies.value_at_quantile(0.5),
        p99_ns: latencies.value_at_quantile(0.99),
        p999_ns: latencies.value_at_quantile(0.999),
        disk_read_bytes: IoCounters::now()?.disk_read_bytes - io_before.disk_read_bytes,
    })
}

/// Reads the whole store, and fails unless it holds exactly what the model does.
pub(crate) fn check_all(engine: &impl Engine, model: &Model) -> Result<()> {
    let found = Driver { engine, model }.scan(&[], 0, u64::MAX)?;
    let expected = model.entries();
    ensure!(found == expected, "found {found} entries of {expected}");
    Ok(())
}

fn new_histogram() -> Result<Histogram<u64>> {
    const HOUR_NS: u64 = 3_600_000_000_000;
    Ok(Histogram::new_with_max(HOUR_NS, 2)?)
}

struct Driver<'a, E> {
    engine: &'a E,
    model: &'a Model,
}

impl<E: Engine> Driver<'_, E> {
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

    fn run(&self, operation: Operation) -> Result<()> {
        let get = |id: Id, version| self.engine.get(&id.key(), |found| id.check(version, found));
        let put = |id: Id, version| self.engine.put(&id.key(), &id.value(version));
        match operation {
            Operation::Get(id, version) | Operation::InsertIfAbsent(id, version @ Some(_)) => {
                get(id, version)
            }
            Operation::InsertIfAbsent(id, None) => get(id, None).and_then(|()| put(id, 0)),
            Operation::Put(id, version) => put(id, version),
            Operation::ReadModifyWrite(id, version) => {
                get(id, Some(version.wrapping_sub(1))).and_then(|()| put(id, version))
            }
            Operation::MultiGet { seed, present_percent } => self.multi_get(seed, present_percent),
            Operation::Scan { rank, entries } => {
                let from = self.model.loaded.id(rank).key();
                self.scan(&from, rank, entries.into()).map(drop)
            }
        }
    }

    fn multi_get(&self, seed: u64, present_percent: u8) -> Result<()> {
        let wanted: [(Id, Option<u8>); MULTI_GET_KEYS] = std::array::from_fn(|i| {
            let seed = mix(seed.wrapping_add(i as u64));
            if seed % 100 < u64::from(present_percent) {
                let rank = self.model.loaded.any_rank(seed);
                (self.model.loaded.id(rank), Some(self.model.version(rank)))
            } else {
                (Id::absent(seed), None)
            }
        });
        let keys: [Key; MULTI_GET_KEYS] = wanted.map(|(id, _)| id.key());
        let mut wanted = wanted.iter();
        self.engine.multi_get(&keys, |found| {
            let (id, version) = wanted.next().ok_or_else(|| anyhow!("too many answers"))?;
            id.check(*version, found)
        })?;
        ensure!(wanted.len() == 0, "a multi-get gave too few answers");
        Ok(())
    }

    /// Reads up to `limit` entries at or after `from`, where the first loaded key has `rank`.
    /// Inserted keys may lie between the loaded ones, and only [`check_all`] notices a lost one.
    fn scan(&self, from: &[u8], mut rank: u64, limit: u64) -> Result<u64> {
        let loaded = self.model.loaded;
        let (mut found, mut previous) = (0, None);
        self.engine.scan(from, |key, value| {
            let id = Id::of(key)?;
            ensure!(previous < Some(id), "a scan went backwards at {key:02x?}");
            previous = Some(id);
            if id.is_inserted() {
                id.check(Some(0), Some(value))?;
            } else {
                let is_next = rank < loaded.count && id == loaded.id(rank);
                ensure!(is_next, "a scan skipped to {key:02x?}");
                id.check(Some(self.model.version(rank)), Some(value))?;
                rank += 1;
            }
            found += 1;
            Ok(found < limit)
        })?;
        ensure!(found == limit || rank == loaded.count, "a scan ended early");
        Ok(found)
    }
}
