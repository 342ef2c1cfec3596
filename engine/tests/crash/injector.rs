//! Decides at each I/O call whether it fails, and whether a crash at that moment is examined.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use fusekv::fs::sim::{Call, CallKind, Fault, SimFileSystem};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};

use crate::history::Crash;
use crate::support::{Rng, STORE, name_ends, pick};

/// What happens to a run. Calls are numbered across every process of the run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Plan {
    /// The disk has no directory descriptors, like a user's file system.
    pub(crate) has_only_paths: bool,
    pub(crate) crashes: Crashes,
    /// The chance that a call meets a random fault.
    pub(crate) fault_rate: f64,
    /// A fault that these calls meet for certain.
    pub(crate) fault_at: Option<(Range<u64>, Fault)>,
    /// A fault for the first call of this kind on a name that ends so.
    pub(crate) fault_on_first: Option<(CallKind, &'static str, Fault)>,
}

/// Which crashes are examined. Each is tried on a copy of the disk, while the run goes on.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum Crashes {
    #[default]
    None,
    /// A random one, with this chance at each call that changes the disk and after each step.
    Some(f64),
    /// At every call and after every step: process death, the harshest power loss and this many
    /// random ones.
    Everywhere(usize),
}

/// A crash that is yet to be examined.
pub(crate) struct Wreck {
    pub(crate) crash: Crash,
    pub(crate) disk: SimFileSystem,
    pub(crate) moment: String,
}

pub(crate) struct State {
    pub(crate) plan: Plan,
    rng: Rng,
    /// Off while the test itself uses the disk.
    pub(crate) armed: bool,
    /// The kind of each call that was made while armed.
    pub(crate) calls: Vec<CallKind>,
    pub(crate) wrecks: Vec<Wreck>,
    /// The faults that may explain an error, since the store was last opened or resumed.
    pub(crate) faults: Vec<String>,
    /// One of them dropped a log's bytes from the page cache.
    pub(crate) lost_cache: bool,
}

pub(crate) type Injector = Arc<Mutex<State>>;

/// The faults that differ from one another on a call of this kind.
pub(crate) fn faults_for(kind: CallKind) -> &'static [Fault] {
    use Fault::{DiskFull, Fail, FailAfterEffect, FailAndForget, Interrupted, Short};
    match kind {
        CallKind::Read => &[Fail, Short, Interrupted],
        CallKind::Write => &[DiskFull, FailAfterEffect, Short, Interrupted],
        CallKind::Sync => &[Fail, FailAndForget, FailAfterEffect],
        _ if changes_disk(kind) => &[Fail, FailAfterEffect],
        _ => &[Fail],
    }
}

/// Also draws from the faults that the sweeps leave out.
pub(crate) fn random_fault(rng: &mut Rng, call: &Call<'_>) -> Fault {
    if rng.random_bool(0.15) {
        Fault::Panic
    } else if call.kind == CallKind::SyncDir && call.path == Path::new(STORE) && rng.random() {
        // Not for the folders above: a store cannot make their names again.
        Fault::LoseNames
    } else {
        pick(rng, faults_for(call.kind))
    }
}

fn changes_disk(kind: CallKind) -> bool {
    use CallKind::{List, Open, Read, Size};
    !matches!(kind, List | Open | Read | Size)
}

pub(crate) fn new(plan: Plan, seed: u64) -> Injector {
    Arc::new(Mutex::new(State {
        plan,
        rng: Rng::seed_from_u64(seed),
        armed: false,
        calls: Vec::new(),
        wrecks: Vec::new(),
        faults: Vec::new(),
        lost_cache: false,
    }))
}

/// The disk then holds a handle to itself, until its faults are cleared.
pub(crate) fn attach(injector: &Injector, fs: &SimFileSystem) {
    let (injector, disk) = (injector.clone(), fs.clone());
    fs.set_faults(move |call| injector.lock().on_call(call, &disk));
}

impl State {
    fn on_call(&mut self, call: &Call<'_>, fs: &SimFileSystem) -> Option<Fault> {
        if !self.armed {
            return None;
        }
        let number = self.calls.len() as u64;
        let moment = || format!("call {number}, {:?} {}", call.kind, call.path.display());
        // Until a call changes the disk, all crashes have the same choices, so one more will do.
        if changes_disk(call.kind) {
            self.consider_crashing(fs, moment);
        } else if let Crashes::Everywhere(_) = self.plan.crashes {
            let crash = Crash::random(&mut self.rng);
            self.wreck(crash, fs, moment());
        }
        self.calls.push(call.kind);
        let fault = self.choose_fault(number, call)?;
        let harmless = matches!(fault, Fault::Short | Fault::Interrupted);
        if !harmless {
            self.faults.push(format!("{fault:?} at {}", moment()));
        }
        self.lost_cache |= fault == Fault::FailAndForget
            && call.kind == CallKind::Sync
            && name_ends(call.path, ".log");
        Some(fault)
    }

    fn choose_fault(&mut self, number: u64, call: &Call<'_>) -> Option<Fault> {
        let kind = call.kind;
        let is_due = |due: &mut (_, &str, _)| due.0 == kind && name_ends(call.path, due.1);
        if let Some((.., fault)) = self.plan.fault_on_first.take_if(is_due) {
            return Some(fault);
        }
        if let Some((calls, fault)) = &self.plan.fault_at {
            return calls.contains(&number).then_some(*fault);
        }
        // Reads far outnumber the rest, and teach less.
        let rate = self.plan.fault_rate * if changes_disk(kind) { 1.0 } else { 0.2 };
        if !self.rng.random_bool(rate) {
            None
        } else if self.rng.random_bool(0.2) {
            Some(Fault::Halt)
        } else {
            Some(random_fault(&mut self.rng, call))
        }
    }

    pub(crate) fn consider_crashing(&mut self, fs: &SimFileSystem, moment: impl Fn() -> String) {
        let rng = &mut self.rng;
        let crashes = match self.plan.crashes {
            Crashes::Some(rate) if rng.random_bool(rate) => vec![Crash::random(rng)],
            Crashes::Everywhere(count) => {
                let mut crashes = vec![Crash::ProcessDeath, Crash::PowerLoss(0)];
                crashes.extend((0..count).map(|_| Crash::PowerLoss(rng.random())));
                crashes
            }
            _ => return,
        };
        for crash in crashes {
            self.wreck(crash, fs, moment());
        }
    }

    fn wreck(&mut self, crash: Crash, fs: &SimFileSystem, moment: String) {
        let disk = crash.strike(fs);
        disk.set_capacity(None);
        self.wrecks.push(Wreck { crash, disk, moment });
    }
}
