//! Turns a workload into operations, and knows the answer to each.

use anyhow::Result;
use fusekv_benches::random::{mix, shuffled};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use serde::{Deserialize, Serialize};

use crate::workload::{Phase, Workload};
use fusekv_benches::data::{Id, Loaded};

/// YCSB's default skew.
const ZIPF_EXPONENT: f64 = 0.99;

/// An operation, with the version that it must find or write. `None` stands for an absent key.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation {
    Get(Id, Option<u8>),
    Put(Id, u8),
    ReadModifyWrite(Id, u8),
    InsertIfAbsent(Id, Option<u8>),
    MultiGet { seed: u64, present_percent: u8 },
    Scan { rank: u64, entries: u32 },
}

/// One thread's work in one round.
pub(crate) type Script = Box<dyn Iterator<Item = Operation> + Send>;

/// What every engine is asked to do next. The same rounds give the same operations.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Round {
    pub(crate) workload: Workload,
    pub(crate) threads: u64,
    pub(crate) operations: u64,
}

/// What a store must hold.
pub(crate) struct Model {
    pub(crate) loaded: Loaded,
    /// By rank. Inserted keys are never overwritten.
    versions: Vec<u8>,
    load_position: u64,
    inserted: u64,
    rng: SmallRng,
}

impl Model {
    pub(crate) fn new(loaded: Loaded) -> Self {
        Self {
            loaded,
            versions: vec![0; loaded.count as usize],
            load_position: 0,
            inserted: 0,
            rng: SmallRng::seed_from_u64(1),
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        self.loaded.count + self.inserted
    }

    pub(crate) fn version(&self, rank: u64) -> u8 {
        self.versions[rank as usize]
    }

    /// A script for each thread. Afterwards the model is as the store will be after the round.
    ///
    /// For reads during writes, the last script is the writer's.
    pub(crate) fn scripts(&mut self, round: Round) -> Result<Vec<Script>> {
        if round.workload.phase() == Phase::Load {
            return Ok(self.load_scripts(round));
        }
        let has_writer = round.workload == Workload::ReadsDuringWrites;
        let mut thread = Thread {
            number: 0,
            count: round.threads + u64::from(has_writer),
            zipf: Zipf::new(self.loaded.count as f64, ZIPF_EXPONENT)?,
            inserted_before_round: self.inserted,
            first_insert: 0,
        };
        let mut scripts: Vec<Script> = Vec::new();
        for number in 0..thread.count {
            (thread.number, thread.first_insert) = (number, self.inserted);
            let operations: Vec<Operation> = (0..round.operations.div_ceil(round.threads))
                .map(|_| self.operation(round.workload, &thread))
                .collect();
            scripts.push(if has_writer && number < round.threads {
                Box::new(operations.into_iter().cycle())
            } else {
                Box::new(operations.into_iter())
            });
        }
        Ok(scripts)
    }

    /// The next part of the load, made as it is used so that it takes no memory.
    fn load_scripts(&mut self, round: Round) -> Vec<Script> {
        let (start, loaded) = (self.load_position, self.loaded);
        self.load_position += round.operations;
        let put = move |position| {
            let rank = match round.workload {
                Workload::SortedLoad => position,
                _ => shuffled(position, loaded.count),
            };
            Operation::Put(loaded.id(rank), 0)
        };
        (0..round.threads)
            .map(|thread| (start + thread..self.load_position).step_by(round.threads as usize))
            .map(|positions| Box::new(positions.map(put)) as Script)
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
        match (workload, percent) {
            (Workload::Miss, _) | (Workload::YcsbCMisses, ..50) => {
                Operation::Get(Id::absent(seed), None)
            }
            (Workload::Hit, _) => self.get(uniform),
            (Workload::MultiGet, _) => multi_get(10),
            (Workload::MultiMiss, _) => multi_get(0),
            (Workload::ShortScan, _) => scan(uniform, 100),
            (Workload::LongScan, _) => scan(uniform, 10_000),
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
                Operation::InsertIfAbsent(self.loaded.id(uniform), Some(self.version(uniform)))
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
        Operation::Get(self.loaded.id(rank), Some(self.version(rank)))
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
        *version = version.wrapping_add(1);
        *version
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
