//! Turns a workload into operations, and knows the answer to each.

use anyhow::Result;
use fusekv_benches::data::{Id, Key, Loaded};
use fusekv_benches::random::{mix, shuffled};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use serde::{Deserialize, Serialize};

use crate::workload::{Case, Phase, Workload};

/// YCSB's default skew.
const ZIPF_EXPONENT: f64 = 0.99;
const BATCH_ENTRIES: u64 = 1000;
/// The entries that are loaded for each synced put that follows.
const BULK_PER_SYNCED_PUT: u64 = 500;
/// A reader starts again if it runs out, and a cache of entries would then answer a short list.
const READS_PER_PACED_WRITE: u64 = 5;
const LARGE_VALUE_BYTES: usize = 10_000;
/// A counter's version is its top byte, so this operand moves it on by one.
pub(crate) const NEXT_VERSION: [u8; 8] = (1u64 << 56).to_le_bytes();

/// What the values of a store are.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Values {
    Usual,
    Large,
    Counters,
}

impl Values {
    /// Lends a key's value at `version` to `take`.
    #[inline]
    pub(crate) fn with<T>(self, id: Id, version: u8, take: impl FnOnce(&[u8]) -> T) -> T {
        match self {
            Self::Usual => take(&id.value(version)),
            Self::Large => take(&id.sized_value(version, LARGE_VALUE_BYTES)),
            Self::Counters => {
                let low_bytes = u128::from_be_bytes(id.key()) as u64 >> 8;
                take(&(u64::from(version) << 56 | low_bytes).to_le_bytes())
            }
        }
    }

    pub(crate) fn entry_bytes(self) -> u64 {
        size_of::<Key>() as u64 + self.with(Id::absent(0), 0, <[u8]>::len) as u64
    }
}

/// An operation, with the version that it must find or write. `None` stands for an absent key.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation {
    Get(Id, Option<u8>),
    Put(Id, u8),
    SyncedPut(Id),
    Delete(Id),
    Merge(Id),
    ReadModifyWrite(Id, u8),
    Transact(Id, u8),
    InsertIfAbsent(Id, Option<u8>),
    MultiGet {
        seed: u64,
        present_percent: u8,
    },
    Scan {
        rank: u64,
        entries: u32,
    },
    /// The keys from a position in the random load.
    LoadBatch {
        first: u64,
        entries: u16,
    },
}

/// One thread's work in one round.
pub(crate) type Script = Box<dyn Iterator<Item = Operation> + Send>;

/// What every engine is asked to do next. The same rounds give the same operations.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Round {
    pub(crate) case: Case,
    pub(crate) operations: u64,
}

/// What a store must hold.
pub(crate) struct Model {
    pub(crate) loaded: Loaded,
    pub(crate) values: Values,
    /// By rank. Inserted keys are never overwritten.
    versions: Vec<Option<u8>>,
    deletes: u64,
    load_position: u64,
    inserted: u64,
    rng: SmallRng,
}

impl Model {
    pub(crate) fn new(loaded: Loaded, values: Values) -> Self {
        Self {
            loaded,
            values,
            versions: vec![Some(0); loaded.count as usize],
            deletes: 0,
            load_position: 0,
            inserted: 0,
            rng: SmallRng::seed_from_u64(1),
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        self.versions.iter().flatten().count() as u64 + self.inserted
    }

    pub(crate) fn version(&self, rank: u64) -> Option<u8> {
        self.versions[rank as usize]
    }

    /// The new keys that are loaded before the round's clock starts, batch by batch.
    pub(crate) fn bulk(&mut self, round: Round) -> Vec<Vec<Id>> {
        let is_due = round.case.workload == Workload::SyncedAfterLoad;
        let count = if is_due { round.operations * BULK_PER_SYNCED_PUT } else { 0 };
        let batch = |_| (0..BATCH_ENTRIES).map(|_| self.insert()).collect();
        (0..count.div_ceil(BATCH_ENTRIES)).map(batch).collect()
    }

    /// A script for each thread. Afterwards the model is as the store will be after the round.
    ///
    /// For reads during writes, the last script is the writer's.
    pub(crate) fn scripts(&mut self, round: Round) -> Result<Vec<Script>> {
        let Case { workload, threads, .. } = round.case;
        if workload.phase() == Phase::Load {
            return Ok(self.load_scripts(round));
        }
        let has_writer = workload == Workload::ReadsDuringWrites;
        let mut thread = Thread {
            number: 0,
            count: threads + u64::from(has_writer),
            zipf: Zipf::new(self.loaded.count as f64, ZIPF_EXPONENT)?,
            inserted_before_round: self.inserted,
            first_insert: 0,
        };
        let mut scripts: Vec<Script> = Vec::new();
        for number in 0..thread.count {
            (thread.number, thread.first_insert) = (number, self.inserted);
            let outlasts_writer = has_writer && number < threads;
            let times = if outlasts_writer { READS_PER_PACED_WRITE } else { 1 };
            let operations: Vec<Operation> = (0..round.operations.div_ceil(threads) * times)
                .map(|_| self.operation(workload, &thread))
                .collect();
            scripts.push(if outlasts_writer {
                Box::new(operations.into_iter().cycle())
            } else {
                Box::new(operations.into_iter())
            });
        }
        Ok(scripts)
    }

    /// The next part of the load, made as it is used so that it takes no memory.
    fn load_scripts(&mut self, round: Round) -> Vec<Script> {
        let (Case { workload, threads, .. }, loaded) = (round.case, self.loaded);
        let (start, end) = (self.load_position, self.load_position + round.operations);
        self.load_position = end;
        let stride = if workload == Workload::BatchLoad { BATCH_ENTRIES } else { 1 };
        let write = move |first: u64| match workload {
            Workload::SortedLoad => Operation::Put(loaded.id(first), 0),
            Workload::RandomLoad => Operation::Put(loaded.id(shuffled(first, loaded.count)), 0),
            _ => Operation::LoadBatch { first, entries: stride.min(end - first) as u16 },
        };
        (0..threads)
            .map(|thread| (start + thread * stride..end).step_by((threads * stride) as usize))
            .map(|positions| Box::new(positions.map(write)) as Script)
            .collect()
    }

    fn operation(&mut self, workload: Workload, thread: &Thread) -> Operation {
        let seed: u64 = self.rng.random();
        let percent = self.rng.random_range(0..100);
        let uniform = self.loaded.any_rank(seed);
        // The most popular key is 0.
        let popularity = self.rng.sample(thread.zipf) as u64 - 1;
        let popular = thread.own(self.loaded.any_rank(popularity), self.loaded);
        let multi_get = |present_percent| Operation::MultiGet { seed, present_percent };
        let scan = |rank, entries| Operation::Scan { rank, entries };
        if let Some(entries) = workload.scan_entries() {
            return scan(if workload == Workload::FullScan { 0 } else { uniform }, entries);
        }
        match (workload, percent) {
            (Workload::Miss, _) | (Workload::YcsbCMisses, ..50) => {
                Operation::Get(Id::absent(seed), None)
            }
            (Workload::Hit, _) => self.get(uniform),
            (Workload::MultiGet, _) => multi_get(10),
            (Workload::MultiMiss, _) => multi_get(0),
            (Workload::MultiHit, _) => multi_get(100),
            (Workload::SyncedPut | Workload::SyncedAfterLoad, _) => {
                Operation::SyncedPut(self.insert())
            }
            (Workload::Delete, _) => Operation::Delete(self.delete()),
            (Workload::Merge, ..90) => {
                self.overwrite(popular);
                Operation::Merge(self.loaded.id(popular))
            }
            (Workload::Transaction, _) => {
                Operation::Transact(self.loaded.id(popular), self.overwrite(popular))
            }
            (Workload::YcsbA, ..50) | (Workload::YcsbB, ..5) => {
                Operation::Put(self.loaded.id(popular), self.overwrite(popular))
            }
            (Workload::YcsbF, ..50) => {
                Operation::ReadModifyWrite(self.loaded.id(popular), self.overwrite(popular))
            }
            (Workload::YcsbD | Workload::YcsbE, ..5) => Operation::Put(self.insert(), 0),
            (Workload::YcsbD, _) => self.get_recent(popularity, thread),
            (Workload::YcsbE, _) => scan(popular, (mix(seed) % 100) as u32 + 1),
            (Workload::Dedup, ..90) => Operation::InsertIfAbsent(self.insert(), None),
            (Workload::Dedup, _) => {
                Operation::InsertIfAbsent(self.loaded.id(uniform), self.version(uniform))
            }
            (Workload::ReadsDuringWrites, _) => {
                let rank = thread.own(uniform, self.loaded);
                if thread.number + 1 == thread.count {
                    Operation::Put(self.loaded.id(rank), self.overwrite(rank))
                } else {
                    self.get(rank)
                }
            }
            _ => self.get(popular),
        }
    }

    fn get(&self, rank: u64) -> Operation {
        Operation::Get(self.loaded.id(rank), self.version(rank))
    }

    /// Gets the `age`th newest key, of those that this thread is sure to find.
    fn get_recent(&self, age: u64, thread: &Thread) -> Operation {
        let own = self.inserted - thread.first_insert;
        let Some(age) = age.checked_sub(own) else {
            return Operation::Get(Id::inserted(self.inserted - 1 - age), Some(0));
        };
        let Some(age) = age.checked_sub(thread.inserted_before_round) else {
            return Operation::Get(Id::inserted(thread.inserted_before_round - 1 - age), Some(0));
        };
        self.get(shuffled(self.loaded.count - 1 - age, self.loaded.count))
    }

    fn overwrite(&mut self, rank: u64) -> u8 {
        let version = &mut self.versions[rank as usize];
        *version.insert(version.map_or(0, |version| version.wrapping_add(1)))
    }

    fn delete(&mut self) -> Id {
        let rank = shuffled(self.deletes % self.loaded.count, self.loaded.count);
        self.deletes += 1;
        self.versions[rank as usize] = None;
        self.loaded.id(rank)
    }

    fn insert(&mut self) -> Id {
        self.inserted += 1;
        Id::inserted(self.inserted - 1)
    }
}

/// The thread that a script is being written for.
struct Thread {
    number: u64,
    count: u64,
    zipf: Zipf<f64>,
    inserted_before_round: u64,
    first_insert: u64,
}

impl Thread {
    /// A key near `rank` that no other thread overwrites, so that its version is known.
    fn own(&self, rank: u64, loaded: Loaded) -> u64 {
        let groups = loaded.count / self.count;
        (rank / self.count).min(groups - 1) * self.count + self.number
    }
}
