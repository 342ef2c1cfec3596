//! Moving, replacing and removing the folder of the open store.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use fusekv::fs::FileSystem;
use fusekv::fs::sim::SimFileSystem;
use fusekv::{Db, Error};

use super::Driver;
use crate::history::Crash;
use crate::op::Intruder;
use crate::support::{STORE, options_on, put_synced};

/// Where the store is while the intruder has its path.
const AWAY: &str = "/data/away";
/// Where the intruder is at other times.
const INTRUDER: &str = "/data/intruder";

type Files = Option<BTreeMap<OsString, Vec<u8>>>;

/// The store is away during each of its next calls, and back for the driver's checks between them.
pub(super) struct Displacement {
    calls_left: u32,
    intruder_files: Files,
    _intruder_handle: Option<Db>,
}

/// Also reads a disk that has halted.
fn files_in(fs: &SimFileSystem, folder: &str) -> Files {
    let names = fs.after_process_death().list(folder.as_ref()).ok()?.into_iter();
    let read = |name: OsString| (name.clone(), fs.read_file(Path::new(folder).join(name)).unwrap());
    Some(names.map(read).collect())
}

/// Does nothing unless the store is away.
pub(super) fn bring_back(fs: &SimFileSystem) {
    if files_in(fs, AWAY).is_some() {
        let _there_is_none = fs.move_folder(STORE, INTRUDER);
        fs.move_folder(AWAY, STORE).unwrap();
    }
}

impl Displacement {
    fn send_in_intruder(&self, fs: &SimFileSystem) {
        if self.intruder_files.is_some() {
            fs.move_folder(INTRUDER, STORE).unwrap();
        }
    }

    fn assert_intruder_unharmed(&self, fs: &SimFileSystem) {
        assert!(files_in(fs, STORE) == self.intruder_files, "the store changed another's folder");
    }
}

impl Driver {
    fn prepare_intruder(&mut self, intruder: Intruder, calls: u32) -> Displacement {
        self.displacement = None;
        self.fs.set_capacity(None);
        let _there_is_none = self.fs.remove_folder(INTRUDER);
        let open = || Db::open(INTRUDER, options_on(&self.fs)).unwrap();
        match intruder {
            Intruder::None => {}
            Intruder::Store => put_synced(&open(), "intruder", "intruder").unwrap(),
            Intruder::Copy | Intruder::OpenCopy => self.fs.copy_folder(STORE, INTRUDER).unwrap(),
        }
        Displacement {
            calls_left: calls,
            _intruder_handle: (intruder == Intruder::OpenCopy).then(open),
            intruder_files: files_in(&self.fs, INTRUDER),
        }
    }

    pub(super) fn displace(&mut self, intruder: Intruder, calls: u32) {
        self.displacement = Some(self.prepare_intruder(intruder, calls));
        // With a directory descriptor, no call may fail for it.
        self.may_lose_folder = self.has_only_paths;
    }

    /// Makes a call on the store, which is away from its path if a displacement is under way.
    pub(super) fn displaced<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let Some(displacement) = &mut self.displacement else { return call() };
        self.fs.move_folder(STORE, AWAY).unwrap();
        displacement.send_in_intruder(&self.fs);
        let result = call();
        displacement.assert_intruder_unharmed(&self.fs);
        bring_back(&self.fs);
        displacement.calls_left -= 1;
        self.displacement.take_if(|displacement| displacement.calls_left == 0);
        self.tally.displaced_calls += 1;
        result
    }

    /// Nothing is durable in a removed folder. The run goes on as if the process had died instead.
    pub(super) fn remove_folder(&mut self, intruder: Intruder) {
        let displacement = self.prepare_intruder(intruder, 0);
        let untouched = Crash::ProcessDeath.strike(&self.fs);
        self.fs.remove_folder(STORE).unwrap();
        displacement.send_in_intruder(&self.fs);
        self.views.clear();
        let db = self.db.take().expect("the store is open");
        for outcome in [put_synced(&db, "lost", "lost"), db.flush(), db.resume(), db.close()] {
            assert!(matches!(outcome, Err(Error::Io { .. })), "in a removed folder: {outcome:?}");
        }
        displacement.assert_intruder_unharmed(&self.fs);
        self.tally.displaced_calls += 1;
        self.go_on_from(untouched, Crash::ProcessDeath);
        self.recover();
    }
}
