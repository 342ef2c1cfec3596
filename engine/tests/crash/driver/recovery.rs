//! Opening the store again, and holding what it finds against the oracle.

use std::mem;

use fusekv::fs::FileSystem;
use fusekv::fs::sim::{Fault, SimFileSystem};
use fusekv::{Db, Error, Options, Result};
use rand::RngExt;

use super::{Driver, OTHER_DEVICE, folders};
use crate::history::{Contents, Crash, Edit, History, assert_same};
use crate::injector::{self, Crashes, Plan, Wreck};
use crate::op::{DEFAULT, Durability, Ending, Op};
use crate::options::store_options;
use crate::support::{STORE, contents_of, files_ending, options_on};

/// The chance of a second crash at each change that a recovery makes to the disk.
const NESTED_CRASH_RATE: f64 = 0.01;

/// The latest checkpoint, finished or not.
#[derive(Clone)]
pub(super) struct Checkpoint {
    path: String,
    history: History,
    finished: bool,
}

/// Ends the process that uses `fs`: the store's destructor gets nothing done.
pub(super) fn halt(fs: &SimFileSystem) {
    fs.set_faults(|_| Some(Fault::Halt));
}

/// What a crash leaves is not damage: it verifies, and a salvage finds what a recovery does.
fn check_as_undamaged(fs: &SimFileSystem, recovered: &Contents) {
    fusekv::verify(STORE, &options_on(fs)).expect("verify");
    let report = fusekv::salvage(STORE, "/salvaged", &options_on(fs)).expect("salvage");
    assert!(report.losses.is_empty(), "{report:?}");
    let copy = Db::open("/salvaged", options_on(fs).read_only(true)).expect("the salvaged store");
    assert_same(&contents_of(&copy), recovered, "a salvage finds something else");
}

impl Driver {
    pub(super) fn reopen(&mut self, ending: Ending) {
        self.views.clear();
        let db = self.db.take();
        match (ending, db) {
            (Ending::Crash(crash), db) => {
                self.crash(crash);
                drop(db);
            }
            (Ending::Close, Some(db)) => match self.exposed(move || db.close()) {
                Ok(()) => self.history.flush(|_| true),
                Err(error) => self.account_for(&error),
            },
            (_, db) => self.exposed(move || drop(db)),
        }
        self.recover();
    }

    fn crash(&mut self, crash: Crash) {
        self.go_on_from(crash.strike(&self.fs), crash);
    }

    /// Ends the process, and takes the disk that `crash` has left.
    pub(super) fn go_on_from(&mut self, next: SimFileSystem, crash: Crash) {
        self.note(format!("  {crash:?}"));
        halt(&mem::replace(&mut self.fs, next));
        self.secondary = None;
        injector::attach(&self.injector, &self.fs);
        self.tally.crashes += 1;
        if crash != Crash::ProcessDeath {
            self.history.lose_cache();
        }
    }

    /// Opens the store, as often as it takes, and starts a new history from what it holds.
    pub(super) fn recover(&mut self) {
        self.displacement = None;
        let mut seen_read_only = None;
        let is_atomic = !self.plain_options && self.rng.random_bool(0.3);
        let db = loop {
            if self.fs.is_halted() {
                let crash = Crash::random(&mut self.rng);
                self.crash(crash);
            }
            self.admit_lost_cache();
            self.injector.lock().faults.clear();
            if self.created && self.rng.random_bool(0.15) {
                seen_read_only = Some(self.open_read_only());
            }
            let options = self.options().create_if_missing(!self.created).atomic_flush(is_atomic);
            match self.exposed(|| Db::open(STORE, options)) {
                Ok(db) if !self.fs.is_halted() => break db,
                Ok(_) => {}
                Err(error) => self.account_for(&error),
            }
            seen_read_only = None;
            self.fs.set_capacity(None);
        };
        let found = contents_of(&db);
        self.insist_on_prefix(&found);
        if let Some(seen) = seen_read_only {
            assert_same(&seen, &found, "a read-only open sees something else");
        }
        // What an open has shown is durable, or a later synced write could not vouch for it.
        self.history = History::starting_from(found).with_atomic_flushes(is_atomic);
        self.created = true;
        let mut injector = self.injector.lock();
        injector.lost_cache = false;
        // With no room for a manifest, the inputs of the last compaction must stay.
        let stats = db.stats();
        if injector.faults.is_empty()
            && self.open_file_limit.is_none()
            && stats.stopped_by.is_none()
        {
            let tables = files_ending(&self.fs_unwatched(), ".sst").len();
            assert_eq!(tables, stats.tables, "tables leaked");
        }
        drop(injector);
        self.db = Some(db);
        self.check_checkpoint();
    }

    /// A copy of the disk that the injector knows nothing of, and that is not full.
    fn fs_unwatched(&self) -> SimFileSystem {
        let copy = self.fs.after_process_death();
        copy.set_capacity(None);
        copy
    }

    fn options(&mut self) -> Options {
        match self.plain_options {
            true => options_on(&self.fs),
            false => store_options(&mut self.rng, &self.fs),
        }
    }

    fn open_read_only(&mut self) -> Contents {
        let media = self.fs_unwatched();
        media.set_read_only(true);
        let db = Db::open(STORE, options_on(&media).read_only(true));
        let found = contents_of(&db.expect("a read-only open"));
        self.insist_on_prefix(&found);
        if self.rng.random_bool(0.3) {
            check_as_undamaged(&self.fs_unwatched(), &found);
        }
        found
    }

    /// A secondary sees what the death of the writer would leave.
    pub(super) fn follow(&mut self) {
        let options = options_on(&self.fs).secondary(true);
        let secondary = self.secondary.take();
        let secondary = secondary.unwrap_or_else(|| Db::open(STORE, options).expect("a secondary"));
        secondary.catch_up().expect("catching up");
        self.insist_on_prefix(&contents_of(&secondary));
        self.secondary = Some(secondary);
    }

    /// Power loss has already lowered what is owed to what it may leave.
    fn insist_on_prefix(&self, found: &Contents) {
        if let Err(complaint) = self.history.admits(Crash::ProcessDeath, found) {
            panic!("{complaint}");
        }
    }

    fn admit_lost_cache(&mut self) {
        if self.injector.lock().lost_cache {
            self.history.lose_cache();
        }
    }

    /// Recovers from each crash that the injector has set aside, in a run of its own.
    pub(super) fn examine_wrecks(&mut self) {
        self.admit_lost_cache();
        let wrecks = mem::take(&mut self.injector.lock().wrecks);
        for wreck in wrecks {
            self.examine(wreck);
        }
    }

    fn examine(&mut self, wreck: Wreck) {
        folders::bring_back(&wreck.disk);
        let mut plan = Plan { has_only_paths: self.has_only_paths, ..Plan::default() };
        if self.depth < 2 {
            plan.crashes = Crashes::Some(NESTED_CRASH_RATE);
        }
        let mut run = Self::on(wreck.disk, self.history.clone(), self.rng.random(), plan);
        run.created = self.created;
        run.checkpoint = self.checkpoint.clone();
        run.serial = self.serial;
        run.depth = self.depth + 1;
        run.note(format!("{:?} at {}", wreck.crash, wreck.moment));
        if wreck.crash != Crash::ProcessDeath {
            run.history.lose_cache();
        }
        run.tally.crashes += 1;
        run.recover();

        // The store must also be fit to go on with.
        let (key, value) = run.probe();
        let change = vec![(DEFAULT, Edit::Put(key, value))];
        run.run(&Op::Write(change, Durability::Synced));
        if wreck.crash == Crash::ProcessDeath {
            // That write may rest on nothing that the dead process left unsynced.
            run.run(&Op::Reopen(Ending::Crash(Crash::PowerLoss(0))));
        }
        if run.rng.random_bool(0.2) {
            run.run(&Op::Flush(None));
            run.run(&Op::Settle);
        }
        if run.rng.random_bool(0.3) {
            run.finish();
        }
        self.tally += run.tally;
    }

    pub(super) fn make_checkpoint(&mut self, other_device: bool) -> Result<()> {
        if let Some(old) = self.checkpoint.take() {
            for name in self.fs.list(old.path.as_ref()).unwrap_or_default() {
                let path = std::path::Path::new(&old.path).join(name);
                self.fs.remove_file(&path).unwrap();
            }
        }
        self.serial += 1;
        let parent = if other_device { OTHER_DEVICE } else { "/data" };
        let path = format!("{parent}/checkpoint-{}", self.serial);
        let mut history = self.history.clone();
        history.flush(|_| true);
        let checkpoint = Checkpoint { path: path.clone(), history, finished: false };
        self.checkpoint = Some(checkpoint.clone());
        let db = self.db();
        self.exposed(|| db.checkpoint(&path))?;
        self.checkpoint = Some(Checkpoint { finished: true, ..checkpoint });
        Ok(())
    }

    /// A checkpoint holds all that was written before it. Until it is finished it may instead
    /// refuse to open.
    fn check_checkpoint(&mut self) {
        let Some(checkpoint) = &self.checkpoint else {
            return;
        };
        let options = options_on(&self.fs_unwatched()).create_if_missing(false);
        match Db::open(&checkpoint.path, options.read_only(self.rng.random())) {
            Ok(db) => {
                let expected = checkpoint.history.current();
                assert_same(&contents_of(&db), expected, "the checkpoint is wrong");
            }
            Err(Error::NotAStore { .. }) if !checkpoint.finished => {}
            Err(Error::Corruption { reason, .. })
                if !checkpoint.finished && reason == "the file is missing" => {}
            Err(error) => panic!("{} does not open: {error}", checkpoint.path),
        }
        if self.rng.random() {
            self.checkpoint = None;
        }
    }
}
