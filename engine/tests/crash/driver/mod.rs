//! Runs steps on a store and on the model side by side, while the injector does its worst.

mod folders;
mod recovery;
mod steps;

use std::collections::VecDeque;

use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Error, Result};
use rand::{RngExt, SeedableRng};

use crate::history::{Contents, Crash, Edit, History, assert_same};
use crate::injector::{self, Injector, Plan};
use crate::op::{DEFAULT, Durability, Ending, Op, Reaction};
use crate::reads::View;
use crate::support::{Rng, contents_of};
use folders::Displacement;
use recovery::Checkpoint;

/// Another device, for checkpoints that cannot link.
const OTHER_DEVICE: &str = "/backup";
/// How much of the trace a failure prints.
const TRACE_LINES: usize = 60;
const NO_DESCRIPTORS: &str = "Too many open files";

fn says(error: &Error, text: &str) -> bool {
    error.to_string().contains(text)
}

pub(crate) struct Driver {
    pub(crate) fs: SimFileSystem,
    pub(crate) injector: Injector,
    /// What to do about the next errors. After these, reactions are random.
    pub(crate) reactions: VecDeque<Reaction>,
    /// Keeps the store's options at their defaults, so that only the steps cause flushes.
    pub(crate) plain_options: bool,
    pub(crate) tally: Tally,
    rng: Rng,
    db: Option<Db>,
    secondary: Option<Db>,
    history: History,
    /// An open has returned, so the store must never again be missing.
    created: bool,
    disk_is_limited: bool,
    /// How many files the store may have open, until a call fails.
    open_file_limit: Option<u64>,
    may_lack_descriptors: bool,
    has_only_paths: bool,
    displacement: Option<Displacement>,
    may_lose_folder: bool,
    views: VecDeque<View>,
    checkpoint: Option<Checkpoint>,
    /// Numbers checkpoints, ingested tables and probes.
    serial: u32,
    /// How many crashes lie between the main run and this one.
    depth: u32,
    trace: VecDeque<String>,
}

/// What a run has been through.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Recoveries after a crash that were held against the oracle.
    pub(crate) crashes: u64,
    /// Calls that returned an error.
    pub(crate) errors: u64,
    /// Those of them that came of a panic in the file system.
    pub(crate) panics: u64,
    /// Those that came of a lack of descriptors.
    pub(crate) descriptor_shortages: u64,
    /// Calls that were made while the store's path led elsewhere.
    pub(crate) displaced_calls: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.crashes += other.crashes;
        self.errors += other.errors;
        self.panics += other.panics;
        self.descriptor_shortages += other.descriptor_shortages;
        self.displaced_calls += other.displaced_calls;
    }
}

impl Driver {
    /// An empty disk. The first step must be [`Op::Reopen`], which creates the store.
    pub(crate) fn new(seed: u64, plan: Plan) -> Self {
        crate::clock::set(0);
        let fs = SimFileSystem::new();
        let fs = if plan.has_only_paths { fs.paths_only() } else { fs };
        fs.mount(OTHER_DEVICE).unwrap();
        let empty = Contents::from([(DEFAULT.into(), Default::default())]);
        Self::on(fs, History::starting_from(empty), seed, plan)
    }

    fn on(fs: SimFileSystem, history: History, seed: u64, plan: Plan) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let has_only_paths = plan.has_only_paths;
        let injector = injector::new(plan, rng.random());
        injector::attach(&injector, &fs);
        Self {
            fs,
            injector,
            reactions: VecDeque::new(),
            plain_options: false,
            tally: Tally::default(),
            rng,
            db: None,
            secondary: None,
            history,
            created: false,
            disk_is_limited: false,
            open_file_limit: None,
            may_lack_descriptors: false,
            has_only_paths,
            displacement: None,
            may_lose_folder: false,
            views: VecDeque::new(),
            checkpoint: None,
            serial: 0,
            depth: 0,
            trace: VecDeque::new(),
        }
    }

    pub(crate) fn db(&self) -> Db {
        self.db.clone().expect("the store is open")
    }

    /// Takes one step. Whatever goes wrong in it, the store is open and usable afterwards.
    pub(crate) fn run(&mut self, op: &Op) {
        if !op.is_possible(|name| self.history.current().contains_key(name)) {
            return;
        }
        self.note(op.to_string());
        let result = self.apply(op);
        self.carries_on_after(result);
        self.injector.lock().consider_crashing(&self.fs, || "the end of the step".into());
        self.examine_wrecks();
    }

    /// Returns true if all went well, and otherwise deals with the error or the crash.
    fn carries_on_after(&mut self, result: Result<()>) -> bool {
        if let Err(error) = &result {
            self.account_for(error);
        }
        if self.fs.is_halted() {
            let crash = Crash::random(&mut self.rng);
            self.reopen(Ending::Crash(crash));
            return false;
        }
        if result.is_err() {
            self.react();
        }
        result.is_ok()
    }

    /// Makes a call on the store with the injector armed, and examines the crashes during it.
    fn exposed<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let (fs, injector, limit) = (self.fs.clone(), self.injector.clone(), self.open_file_limit);
        let result = self.displaced(|| {
            fs.set_open_file_limit(limit);
            injector.lock().armed = true;
            let result = call();
            injector.lock().armed = false;
            fs.set_open_file_limit(None);
            result
        });
        self.examine_wrecks();
        result
    }

    fn note(&mut self, line: String) {
        if self.trace.len() == TRACE_LINES {
            self.trace.pop_front();
        }
        self.trace.push_back(line);
    }

    fn account_for(&mut self, error: &Error) {
        let faults = self.injector.lock().faults.clone();
        self.note(format!("  failed: {error}; faults: {faults:?}"));
        self.tally.errors += 1;
        self.tally.panics += u64::from(says(error, "simulated panic"));
        self.tally.descriptor_shortages += u64::from(says(error, NO_DESCRIPTORS));
        self.insist_on_cause(error);
        (self.open_file_limit, self.displacement) = (None, None);
    }

    /// Insists that the test caused `error`.
    fn insist_on_cause(&self, error: &Error) {
        let has_faults = !self.injector.lock().faults.is_empty();
        let is_caused = has_faults
            || (self.disk_is_limited && error.is_disk_full())
            || (self.may_lack_descriptors && says(error, NO_DESCRIPTORS))
            || (self.may_lose_folder && says(error, "moved, removed or replaced"));
        assert!(is_caused, "an error with no cause: {error:?}");
        assert!(matches!(error, Error::Io { .. }), "misreported: {error:?}");
    }

    /// Deals with an error as a program might, until the store takes writes again.
    fn react(&mut self) {
        // Reads go on, and see the failed call whole or not at all.
        let took_effect = self.failed_call_took_effect();
        let reaction = self.reactions.pop_front();
        let reaction = reaction.unwrap_or_else(|| Reaction::random(&mut self.rng));
        self.note(format!("  {reaction:?}"));
        if self.rng.random() {
            self.fs.set_capacity(None);
        }
        match reaction {
            Reaction::Reopen(ending) => self.reopen(ending),
            Reaction::Resume => self.resume(),
            Reaction::CarryOn => {
                // A store that accepts a synced write vouches for all that it shows.
                self.fs.set_capacity(None);
                let (key, value) = self.probe();
                let options = steps::write_options(Durability::Synced);
                if self.db().writer(options).put(&key, &value).is_err() {
                    return self.resume();
                }
                self.injector.lock().faults.clear();
                self.decide_failed_call(took_effect);
                let change = vec![(DEFAULT, Edit::Put(key, value))];
                self.history.begin(&change, true);
                self.history.confirm();
                self.history.sync();
            }
        }
    }

    fn probe(&mut self) -> (fusekv::Bytes, fusekv::Bytes) {
        self.serial += 1;
        ("probe".into(), format!("p{}", self.serial).into())
    }

    fn resume(&mut self) {
        // With no new fault, it must succeed.
        let earlier = std::mem::take(&mut self.injector.lock().faults);
        let db = self.db();
        let result = self.exposed(move || db.resume());
        if let Err(error) = &result {
            self.insist_on_cause(error);
            // The store goes on reporting the failure that stopped it.
            self.injector.lock().faults.extend(earlier);
        }
        if self.carries_on_after(result) {
            self.injector.lock().lost_cache = false;
            let took_effect = self.failed_call_took_effect();
            self.decide_failed_call(took_effect);
        }
    }

    fn failed_call_took_effect(&self) -> bool {
        let seen = contents_of(&self.db());
        let took_effect = seen != *self.history.current();
        if took_effect {
            let whole = self.history.current_if_confirmed();
            assert_same(&seen, &whole, "reads after an error are wrong");
        }
        took_effect
    }

    /// Once writes are accepted again, a failed call may no longer come or go.
    fn decide_failed_call(&mut self, took_effect: bool) {
        match took_effect {
            true => self.history.confirm(),
            false => self.history.retract(),
        }
        self.forget_views_of_dropped_keyspaces();
    }

    fn forget_views_of_dropped_keyspaces(&mut self) {
        let current = self.history.current();
        self.views.retain(|view| current.contains_key(view.name));
    }

    /// Compares everything, then cuts the power and compares again.
    pub(crate) fn finish(&mut self) -> Tally {
        let seen = contents_of(&self.db());
        assert_same(&seen, self.history.current(), "the last scan is wrong");
        self.injector.lock().plan = Plan::default();
        let crash = Crash::random(&mut self.rng);
        self.run(&Op::Reopen(Ending::Crash(crash)));
        self.tally
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- latest steps, {} crashes deep ---", self.depth);
            self.trace.iter().for_each(|line| eprintln!("{line}"));
        }
        recovery::halt(&self.fs);
    }
}
