//! Random workloads.

use std::collections::BTreeMap;

use fusekv::{BackgroundJob, Bytes};
use rand::{RngExt, SeedableRng};

use crate::clock;
use crate::history::{Change, Crash, Edit};
use crate::op::{DEFAULT, Durability, Ending, Entry, Intruder, Name, Op, Reaction};
use crate::support::{Rng, pick};

const KEYSPACES: [Name; 3] = [DEFAULT, "left", "right"];

type Maker = fn(&mut Generator) -> Op;

/// Each kind of step, with its usual weight.
const STEPS: &[(u32, Maker)] = &[
    (60, |g| Op::Write(g.change(1), g.durability())),
    (30, |g| Op::Write(g.change(8), g.durability())),
    (4, |g| Op::Transact(g.change(4), g.durability())),
    (5, |g| g.wait()),
    (4, |_| Op::Follow),
    (2, |g| Op::IngestAll((0..3).map(|_| (g.name(), g.table())).collect())),
    (3, |g| Op::PutIfAbsent(g.name(), g.key(), g.value())),
    (4, |g| Op::CompareAndSwap(g.name(), g.entry(), g.flip())),
    (3, |g| g.ingest()),
    (3, |_| Op::Sync),
    (5, |g| Op::Flush(g.name_or_all())),
    (1, |g| Op::Compact(g.name_or_all())),
    (2, |g| g.compact_range()),
    (8, |_| Op::Job(BackgroundJob::Flush)),
    (8, |_| Op::Job(BackgroundJob::Compaction)),
    (4, |_| Op::Job(BackgroundJob::Housekeeping)),
    (1, |_| Op::Settle),
    (1, |g| Op::PauseCompaction(g.rng.random_bool(0.3))),
    (4, |g| Op::Keyspace(g.name(), g.rng.random())),
    (1, |g| Op::DropKeyspace(pick(&mut g.rng, &KEYSPACES[1..]))),
    (1, |g| g.checkpoint()),
    (2, |g| Op::TuneFilters(g.rng.random())),
    (1, |_| Op::Resume),
    (1, |g| Op::FillDisk(g.rng.random_range(0..3000))),
    (1, |g| Op::LimitOpenFiles(g.rng.random_range(0..10))),
    (2, |g| Op::Displace(g.intruder(), g.rng.random_range(1..20))),
    (1, |g| Op::RemoveFolder(g.intruder())),
    (3, |g| Op::HoldView(g.name())),
    (2, |_| Op::ReleaseView),
    (15, |g| Op::Read(g.name(), g.rng.random())),
    (2, |g| Op::Reopen(Ending::random(&mut g.rng))),
];

/// An endless workload. Each seed has its own mix and leaves some kinds of step out, because an
/// even mix seldom piles up enough of one thing: unflushed memtables, say, or range deletions.
pub(crate) struct Generator {
    rng: Rng,
    makers: Vec<Maker>,
    key_count: u32,
    synced_share: f64,
    unlogged_share: f64,
    range_share: f64,
    merge_share: f64,
    expiring_share: f64,
    values_made: u32,
    now: u64,
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut makers = vec![STEPS[0].1; 20];
        for &(weight, maker) in STEPS {
            let weight = weight * pick(&mut rng, &[0, 1, 1, 1, 3]);
            makers.extend((0..weight).map(|_| maker));
        }
        Self {
            makers,
            key_count: pick(&mut rng, &[6, 40, 150]),
            synced_share: pick(&mut rng, &[0.0, 0.05, 0.3, 0.9]),
            unlogged_share: pick(&mut rng, &[0.0, 0.0, 0.1, 0.5]),
            range_share: pick(&mut rng, &[0.0, 0.02, 0.1]),
            merge_share: pick(&mut rng, &[0.0, 0.0, 0.2, 0.8]),
            expiring_share: pick(&mut rng, &[0.0, 0.0, 0.3, 1.0]),
            values_made: 0,
            now: 0,
            rng,
        }
    }

    /// Some other keyspaces come first, so that most batches have them to span.
    pub(crate) fn steps(mut self) -> impl Iterator<Item = Op> {
        let keyspaces = KEYSPACES.map(|name| Op::Keyspace(name, self.rng.random()));
        let rest = std::iter::repeat_with(move || pick(&mut self.rng, &self.makers)(&mut self));
        keyspaces.into_iter().chain(rest)
    }

    fn flip(&mut self) -> bool {
        self.rng.random()
    }

    fn name(&mut self) -> Name {
        // Uneven, so that one keyspace is nearly idle and holds on to old logs.
        KEYSPACES[pick(&mut self.rng, &[0, 0, 0, 0, 1, 1, 1, 2])]
    }

    fn name_or_all(&mut self) -> Option<Name> {
        self.rng.random_bool(0.7).then(|| self.name())
    }

    fn key(&mut self) -> Bytes {
        key(self.rng.random_range(0..self.key_count))
    }

    /// Unique unless empty, so that an older value is never taken for a newer one.
    fn value(&mut self) -> Bytes {
        self.values_made += 1;
        let mut value = format!("v{}", self.values_made).into_bytes();
        let padding = match self.rng.random_range(0..200) {
            0..4 => return Bytes::new(),
            4 => self.rng.random_range(0..70_000),
            5..25 => self.rng.random_range(0..1500),
            _ => self.rng.random_range(0..80),
        };
        let start = value.len();
        value.resize(start + padding, 0);
        if self.flip() {
            self.rng.fill(&mut value[start..]);
        }
        value.into()
    }

    fn entry(&mut self) -> Entry {
        (self.key(), self.rng.random_bool(0.75).then(|| self.value()))
    }

    fn range(&mut self) -> (Bytes, Bytes) {
        let (one, other) = (self.key(), self.key());
        (one.clone().min(other.clone()), one.max(other))
    }

    fn edit(&mut self) -> Edit {
        if self.rng.random_bool(self.range_share) {
            let (start, end) = self.range();
            let has_end = self.rng.random_bool(0.8);
            return if has_end { Edit::DeleteRange(start, end) } else { Edit::DeleteFrom(end) };
        }
        match self.entry() {
            (key, Some(value)) if self.rng.random_bool(self.merge_share) => {
                Edit::Merge(key, value.slice(..value.len().min(40)), self.now)
            }
            (key, Some(value)) if self.rng.random_bool(self.expiring_share) => {
                let mark = clock::mark_of(self.now + self.rng.random_range(1..8));
                Edit::Put(key, [mark.as_bytes(), &value].concat().into())
            }
            (key, Some(value)) => Edit::Put(key, value),
            (key, None) => Edit::Delete(key),
        }
    }

    fn change(&mut self, max_edits: usize) -> Change {
        let count = self.rng.random_range(1..=max_edits);
        (0..count).map(|_| (self.name(), self.edit())).collect()
    }

    fn durability(&mut self) -> Durability {
        if self.rng.random_bool(self.unlogged_share) {
            Durability::Unlogged
        } else if self.rng.random_bool(self.synced_share) {
            Durability::Synced
        } else {
            Durability::Logged
        }
    }

    fn wait(&mut self) -> Op {
        self.now += self.rng.random_range(1..4);
        Op::Wait(self.now)
    }

    fn table(&mut self) -> Vec<Entry> {
        let count = self.rng.random_range(1..12);
        Vec::from_iter((0..count).map(|_| self.entry()).collect::<BTreeMap<_, _>>())
    }

    fn ingest(&mut self) -> Op {
        let entries = self.table();
        let tables = entries.chunks(self.rng.random_range(3..12));
        Op::Ingest(self.name(), tables.map(<[_]>::to_vec).collect())
    }

    fn compact_range(&mut self) -> Op {
        let (start, end) = self.range();
        Op::CompactRange(self.name(), start, end)
    }

    fn intruder(&mut self) -> Intruder {
        pick(&mut self.rng, &[Intruder::None, Intruder::Store, Intruder::Copy, Intruder::OpenCopy])
    }

    fn checkpoint(&mut self) -> Op {
        let other_device = self.flip();
        Op::Checkpoint { other_device }
    }
}

/// The key with this number. The first few are the awkward ones.
pub(crate) fn key(number: u32) -> Bytes {
    match number {
        0 => Bytes::new(),
        1 => Bytes::from_static(b"\xff\xff"),
        2 => Bytes::from_static(b"b"),
        3 => vec![b'b'; 300].into(),
        _ => format!("{}{}", char::from(b'a' + (number % 4) as u8), number / 4).into(),
    }
}

impl Ending {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        match rng.random_range(0..5) {
            0 => Self::Close,
            1 => Self::Drop,
            _ => Self::Crash(Crash::random(rng)),
        }
    }
}

impl Reaction {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        match rng.random_range(0..3) {
            0 => Self::CarryOn,
            1 => Self::Resume,
            _ => Self::Reopen(Ending::random(rng)),
        }
    }
}
