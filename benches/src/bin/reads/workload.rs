//! Runs a workload on an engine, and checks every answer.

use anyhow::{Context, Result, ensure};
use fusekv_benches::data::{Id, Loaded};
use fusekv_benches::engine::Engine;
use fusekv_benches::random::shuffled;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use serde::{Deserialize, Serialize};

use crate::row::Data;
use crate::twitter::Request;

const YCSB_EXPONENT: f64 = 0.99;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Workload {
    /// Gets, whose popular keys are neighbours or lie anywhere.
    Zipf { exponent: f64, adjacent: bool },
    /// Gets. No absent key is asked for twice.
    Uniform { absent_percent: u8 },
    /// Gets of loaded keys, one for each of the trace's objects.
    TwitterGets,
    /// Gets each object of the trace, and puts it at its own size if it is absent.
    TwitterPutIfAbsent,
    /// YCSB A and B: gets and overwrites.
    Updates { percent: u8 },
    /// YCSB D: 95% gets of recent keys, and 5% inserts.
    Latest,
    /// YCSB E: 95% scans of 1 to 100 entries, and 5% inserts.
    Scans,
    /// Gets a key, and puts it if it is absent, as 90% are.
    Dedup,
    /// Puts new keys, with values of this size.
    Inserts { value_bytes: usize },
}

impl Workload {
    pub(crate) fn writes(self) -> bool {
        !matches!(self, Self::Zipf { .. } | Self::Uniform { .. } | Self::TwitterGets)
    }

    pub(crate) fn needs_trace(self) -> bool {
        matches!(self, Self::TwitterGets | Self::TwitterPutIfAbsent)
    }
}

/// A workload, and its operations before and while reads are counted.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Phase {
    pub(crate) workload: Workload,
    pub(crate) warm_up: u64,
    pub(crate) measured: u64,
}

impl Phase {
    pub(crate) fn divided(self, divisor: u64) -> Self {
        Self { warm_up: self.warm_up / divisor, measured: self.measured / divisor, ..self }
    }
}

/// Knows what the store must hold. It has all its memory from the start, so none counts as the
/// engine's.
pub(crate) struct Client {
    data: Data,
    loaded: Loaded,
    /// By rank, how often each loaded key has been overwritten, from 255.
    versions: Vec<u8>,
    inserted: u64,
    trace: Vec<Request>,
    rng: SmallRng,
}

impl Client {
    /// Zero would leave the pages of `versions` untouched until they are written.
    pub(crate) const FIRST_VERSION: u8 = u8::MAX;

    pub(crate) fn new(data: Data, trace: Vec<Request>) -> Self {
        Self {
            data,
            loaded: Loaded::new(data.keys.max(1)),
            versions: vec![Self::FIRST_VERSION; data.keys as usize],
            inserted: 0,
            trace,
            rng: SmallRng::seed_from_u64(1),
        }
    }

    /// Runs the operations at these `positions`, which count from the start of the run.
    pub(crate) fn run(
        &mut self,
        engine: &impl Engine,
        workload: Workload,
        positions: std::ops::Range<u64>,
    ) -> Result<()> {
        let exponent = match workload {
            Workload::Zipf { exponent, .. } => exponent,
            _ => YCSB_EXPONENT,
        };
        let zipf = Zipf::new(self.loaded.count as f64, exponent)?;
        positions.into_iter().try_for_each(|position| self.step(engine, workload, zipf, position))
    }

    fn step(
        &mut self,
        engine: &impl Engine,
        workload: Workload,
        zipf: Zipf<f64>,
        position: u64,
    ) -> Result<()> {
        let (seed, dice): (u64, u8) = (self.rng.random(), self.rng.random_range(0..100));
        let keys = self.loaded.count;
        // The most popular key is 0.
        let mut popularity = || self.rng.sample(zipf) as u64 - 1;
        match workload {
            Workload::Uniform { absent_percent } if dice < absent_percent => {
                check(engine, Id::absent(seed), None)
            }
            Workload::Dedup if dice < 90 => self.insert_if_absent(engine, self.data.value_bytes),
            Workload::Uniform { .. } | Workload::Dedup => {
                self.get(engine, self.loaded.any_rank(seed))
            }
            Workload::Updates { percent } if dice < percent => {
                let rank = shuffled(popularity(), keys);
                self.overwrite(engine, rank)
            }
            Workload::Zipf { adjacent: true, .. } => {
                let rank = popularity();
                self.get(engine, rank)
            }
            Workload::Zipf { .. } | Workload::Updates { .. } => {
                let rank = shuffled(popularity(), keys);
                self.get(engine, rank)
            }
            Workload::Latest if dice >= 5 => {
                let age = popularity();
                self.get_recent(engine, age)
            }
            Workload::Scans if dice >= 5 => {
                let rank = shuffled(popularity(), keys);
                self.scan(engine, rank, seed % 100 + 1)
            }
            Workload::Latest | Workload::Scans => self.insert(engine, self.data.value_bytes),
            Workload::Inserts { value_bytes } => self.insert(engine, value_bytes),
            Workload::TwitterGets => {
                self.get(engine, shuffled(u64::from(self.request(position)?.object) % keys, keys))
            }
            Workload::TwitterPutIfAbsent => {
                let request = self.request(position)?;
                let (object, bytes) = (u64::from(request.object), request.value_bytes as usize);
                if object == self.inserted {
                    return self.insert_if_absent(engine, bytes);
                }
                check(engine, Id::inserted(object), Some((0, bytes)))
            }
        }
    }

    fn request(&self, position: u64) -> Result<Request> {
        self.trace.get(position as usize).copied().context("the trace is too short")
    }

    fn get(&self, engine: &impl Engine, rank: u64) -> Result<()> {
        let expected = (self.versions[rank as usize], self.data.value_bytes);
        check(engine, self.loaded.id(rank), Some(expected))
    }

    /// Gets the `age`th newest key.
    fn get_recent(&self, engine: &impl Engine, age: u64) -> Result<()> {
        match age.checked_sub(self.inserted) {
            Some(age) => self.get(engine, shuffled(self.loaded.count - 1 - age, self.loaded.count)),
            None => {
                let id = Id::inserted(self.inserted - 1 - age);
                check(engine, id, Some((0, self.data.value_bytes)))
            }
        }
    }

    fn overwrite(&mut self, engine: &impl Engine, rank: u64) -> Result<()> {
        let (id, version) = (self.loaded.id(rank), &mut self.versions[rank as usize]);
        *version = version.wrapping_add(1);
        engine.put(&id.key(), &id.sized_value(*version, self.data.value_bytes))
    }

    fn insert(&mut self, engine: &impl Engine, bytes: usize) -> Result<()> {
        let id = Id::inserted(self.inserted);
        self.inserted += 1;
        engine.put(&id.key(), &id.sized_value(0, bytes))
    }

    fn insert_if_absent(&mut self, engine: &impl Engine, bytes: usize) -> Result<()> {
        check(engine, Id::inserted(self.inserted), None)?;
        self.insert(engine, bytes)
    }

    /// Reads `entries` from the loaded key of `rank` on. Inserted keys lie between the loaded ones.
    fn scan(&self, engine: &impl Engine, mut rank: u64, entries: u64) -> Result<()> {
        let mut found = 0;
        engine.scan(&self.loaded.id(rank).key(), |key, value| {
            let (id, mut version) = (Id::of(key)?, 0);
            if !id.is_inserted() {
                ensure!(id == self.loaded.id(rank), "a scan skipped to {key:02x?}");
                version = self.versions[rank as usize];
                rank += 1;
            }
            id.check(Some(version), Some(value))?;
            found += 1;
            Ok(found < entries)
        })?;
        ensure!(found == entries || rank == self.loaded.count, "a scan ended early");
        Ok(())
    }
}

/// Gets a key, which must have the `expected` version and size, or be absent.
fn check(engine: &impl Engine, id: Id, expected: Option<(u8, usize)>) -> Result<()> {
    let expected = expected.map(|(version, bytes)| id.sized_value(version, bytes));
    engine.get(&id.key(), |found| {
        ensure!(found == expected.as_deref(), "key {:02x?} has a wrong value", id.key());
        Ok(())
    })
}
