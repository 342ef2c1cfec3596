//! Crashes and faults while writers and background threads run at once.
//!
//! The seeded simulation runs one job at a time, so it never sees group commit, or a write that
//! lands in the middle of a flush. These runs do, at the price of not replaying exactly.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{Db, Error, Result};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};

use crate::history::Crash;
use crate::injector::random_fault;
use crate::ledger::{self, Acknowledged, Progress, WRITERS};
use crate::support::{OnFailure, Rng, STORE, open, options_on, pick, setting};

const BATCHES_PER_WRITER: usize = 250;

#[derive(Default)]
struct Run {
    returned: Acknowledged,
    synced: Acknowledged,
    /// A failed sync has dropped bytes from the page cache.
    lost_cache: AtomicBool,
    /// Each with what it must hold.
    wrecks: Mutex<Vec<(SimFileSystem, Crash, Progress)>>,
}

impl Run {
    fn crash(&self, fs: &SimFileSystem, crash: Crash) {
        // Read before the disk is copied, so that all of it is on the copy.
        let (returned, synced) = (self.returned.load(), self.synced.load());
        let disk = crash.strike(fs);
        let keeps_cache = crash == Crash::ProcessDeath && !self.lost_cache.load(SeqCst);
        let owed = if keeps_cache { returned } else { synced };
        self.wrecks.lock().push((disk, crash, owed));
    }

    fn write(&self, db: &Db, fs: &SimFileSystem, writer: usize, mut rng: Rng) {
        let synced_share = pick(&mut rng, &[0.0, 0.05, 0.5]);
        for _ in 0..BATCHES_PER_WRITER {
            let sync = rng.random_bool(synced_share);
            let progress = persist(db, || ledger::write_next(db, writer, &self.returned, sync));
            if sync {
                self.synced.raise(progress);
                if rng.random_bool(0.1) {
                    self.crash(fs, Crash::PowerLoss(0));
                }
            }
            match rng.random_range(0..200) {
                0 => persist(db, || db.default_keyspace().flush()),
                1 => persist(db, || db.compact()),
                _ => {}
            }
        }
    }
}

/// Resumes and tries again until the call succeeds.
fn persist<T>(db: &Db, call: impl Fn() -> Result<T>) -> T {
    let mut attempts = (0..1000).map(|_| db.resume().and_then(|()| call()));
    let outcome = call().or_else(|first| {
        assert!(matches!(first, Error::Io { .. }), "misreported: {first:?}");
        attempts.find(Result::is_ok).unwrap_or(Err(first))
    });
    outcome.expect("the store never resumes")
}

/// Returns how many crashes it checked.
fn run_with_threads(seed: u64) -> usize {
    let _context = OnFailure(format!("seed {seed} failed, with threads"));
    let (fs, run) = (SimFileSystem::new(), Arc::new(Run::default()));
    let fs = if seed % 3 == 2 { fs.paths_only() } else { fs };
    let options = ledger::with_small_files(options_on(&fs).background_threads(true));
    let db = Db::open(STORE, options).unwrap();
    let (disk, watched) = (fs.clone(), run.clone());
    fs.set_faults(move |call| {
        let rng = &mut Rng::seed_from_u64(seed << 32 | call.number);
        let is_sync = matches!(call.kind, CallKind::Sync | CallKind::SyncDir);
        if is_sync {
            // A sync takes long enough for other threads to get things done.
            (0..rng.random_range(0..4)).for_each(|_| thread::yield_now());
        }
        if rng.random_bool(if is_sync { 0.1 } else { 0.01 }) {
            watched.crash(&disk, Crash::random(rng));
        }
        let is_faulty = seed % 2 == 1 && rng.random_bool(if is_sync { 0.01 } else { 0.002 });
        let fault = is_faulty.then(|| random_fault(rng, call));
        watched.lost_cache.fetch_or(fault == Some(Fault::FailAndForget), SeqCst);
        fault
    });
    let mut rng = Rng::seed_from_u64(seed);
    thread::scope(|scope| {
        for writer in 0..WRITERS {
            let (run, db, fs, rng) = (&run, &db, &fs, Rng::from_rng(&mut rng));
            scope.spawn(move || run.write(db, fs, writer, rng));
        }
    });
    fs.clear_faults();
    ledger::audit(&db, run.returned.load());
    drop(db);
    let wrecks = run.wrecks.lock();
    let owes_writes = |(.., owed): &(_, _, Progress)| *owed != Progress::default();
    assert!(wrecks.iter().any(owes_writes), "no crash came after an acknowledged write");
    for (disk, crash, owed) in wrecks.iter() {
        let _context = OnFailure(format!("after {crash:?}"));
        ledger::audit(&open(disk), *owed);
    }
    wrecks.len()
}

#[test]
fn crashes_among_threads_lose_nothing() {
    let first_seed = setting("FUSEKV_SEED", 0);
    let seeds = first_seed..first_seed + setting("FUSEKV_THREADED_RUNS", 6);
    let crashes: usize = seeds.map(run_with_threads).sum();
    assert!(crashes > 0, "no seed was run");
    println!("threads: {crashes} crashes");
}
