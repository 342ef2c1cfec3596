//! Small things that the tests share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fusekv::fs::FileSystem;
use fusekv::fs::sim::{CallKind, Fault, SimFileSystem};
use fusekv::{Db, Options, WriteOptions};
use rand::RngExt;

use crate::clock::SimClock;
use crate::history::{Contents, Crash};

/// The same on every platform, so that a seed replays anywhere.
pub(crate) type Rng = rand::rngs::Xoshiro256PlusPlus;

/// Two folders deep, because a store must make both durable.
pub(crate) const STORE: &str = "/data/store";

/// The manifest's name in calls on the open file, which was created under it and then renamed.
pub(crate) const OPEN_MANIFEST: &str = "manifest.tmp";

pub(crate) fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())].clone()
}

pub(crate) fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

/// Prints a message if it is dropped by a panic.
pub(crate) struct OnFailure(pub(crate) String);

impl Drop for OnFailure {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}

impl Crash {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        match rng.random_range(0..8) {
            0 | 1 => Self::ProcessDeath,
            2 => Self::PowerLoss(0),
            _ => Self::PowerLoss(rng.random()),
        }
    }

    pub(crate) fn strike(self, fs: &SimFileSystem) -> SimFileSystem {
        match self {
            Self::ProcessDeath => fs.after_process_death(),
            Self::PowerLoss(seed) => fs.after_power_loss(seed),
        }
    }
}

pub(crate) fn options_on(fs: &SimFileSystem) -> Options {
    let options = Options::default().file_system(Arc::new(fs.clone()));
    options.background_threads(false).clock(Arc::new(SimClock))
}

pub(crate) fn open(fs: &SimFileSystem) -> Db {
    Db::open(STORE, options_on(fs)).unwrap()
}

pub(crate) fn put_synced(db: &Db, key: &str, value: impl AsRef<[u8]>) -> fusekv::Result<()> {
    db.writer(WriteOptions::default().sync(true)).put(key, value)
}

pub(crate) fn contents_of(db: &Db) -> Contents {
    let entries = |name: String| {
        let entries = db.open_keyspace(&name).unwrap().iter().map(Result::unwrap);
        (name, entries.collect())
    };
    db.keyspace_names().into_iter().map(entries).collect()
}

/// The keys of the default keyspace, as text.
pub(crate) fn keys_of(db: &Db) -> Vec<String> {
    let keys = db.iter().map(|entry| entry.unwrap().0.to_vec());
    keys.map(|key| String::from_utf8(key).unwrap()).collect()
}

pub(crate) fn name_ends(path: &Path, ending: &str) -> bool {
    path.to_string_lossy().ends_with(ending)
}

/// The store's files whose names end so, oldest first.
pub(crate) fn files_ending(fs: &SimFileSystem, ending: &str) -> Vec<PathBuf> {
    let names = fs.list(STORE.as_ref()).unwrap().into_iter();
    let mut paths: Vec<_> = names.map(|name| Path::new(STORE).join(name)).collect();
    paths.retain(|path| name_ends(path, ending));
    paths.sort();
    paths
}

/// Makes each call of this kind, on a name that ends so, meet `fault`.
pub(crate) fn fail_calls(fs: &SimFileSystem, kind: CallKind, ending: &'static str, fault: Fault) {
    fs.set_faults(move |call| (call.kind == kind && name_ends(call.path, ending)).then_some(fault));
}
