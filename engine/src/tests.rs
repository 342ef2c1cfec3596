//! The lower components on the simulated file system, with no store around them, for unit tests.
//!
//! A script is a list of writes: `a=1` puts, `a+1` appends, `-a` deletes and `a..c` deletes a
//! range. `|` takes a snapshot.

use std::path::Path;
use std::sync::Arc;

use crate::entry::{Kind, Sequence};
use crate::env::Env;
use crate::fs::Folder;
use crate::fs::sim::SimFileSystem;
use crate::jobs::{FlushJob, Jobs};
use crate::memory::{Memory, MemoryLimits};
use crate::memtable::Memtable;
use crate::options::Options;
use crate::read::ReadView;
use crate::settings::Settings;
use crate::snapshots::SnapshotPin;
use crate::stamp::Stamp;
use crate::table::cursor::{ScanContext, TableCursor};
use crate::versions::catalog::Catalog;
use crate::versions::change::Change;
use crate::versions::manifest::read_catalog;
use crate::versions::new_store::write_new_store;
use crate::versions::registry::Registry;
use crate::versions::scan_sampler::Sampling;
use crate::versions::tree::Tree;
use crate::versions::{Commit, TreeEdit, VersionSet};
use crate::wal::log::Log;
use crate::wal::operation::{Action, Operation};

pub(crate) struct Rig {
    pub(crate) fs: SimFileSystem,
    pub(crate) env: Arc<Env>,
    pub(crate) memory: Arc<Memory>,
    pub(crate) versions: Arc<VersionSet>,
    pub(crate) jobs: Arc<Jobs>,
    pub(crate) tree: Arc<Tree>,
    pub(crate) snapshots: Vec<SnapshotPin>,
}

pub(crate) fn folder_on(fs: &SimFileSystem) -> Folder {
    Folder::new(Arc::new(fs.clone()), Path::new("/store")).unwrap()
}

pub(crate) fn put<'a>(key: &'a [u8], value: &'a [u8]) -> Operation<'a> {
    Operation { action: Action::Put, keyspace: 0, key, value }
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(&Options::default())
    }

    pub(crate) fn with(options: &Options) -> Self {
        let fs = SimFileSystem::new();
        let settings =
            Settings { merge_operator: Some("fusekv.append".into()), ..Settings::default() };
        let keyspace = Change::Keyspace(0, "default".into(), settings);
        write_new_store(folder_on(&fs), |_, catalog| {
            catalog.apply_all([keyspace]);
            Ok(())
        })
        .unwrap();

        let (folder, limits) = (folder_on(&fs), MemoryLimits::new(options).unwrap());
        let (catalog, memory) =
            (read_catalog(&folder).unwrap(), Memory::new(limits, &folder, options));
        let env = Env::new(folder, 1, options.clock.clone());
        let (registry, sampling) = (Registry::new(options), Sampling::new(false));
        let versions =
            VersionSet::open(env.clone(), catalog, registry, sampling, memory.caches()).unwrap();
        let log = Log::create(env.folder(), 1).unwrap();
        versions.log(Commit::Rewrite(vec![Change::Log(1, log.state())])).unwrap();
        versions.logs().reset(log);
        let jobs = Jobs::new(env.clone(), versions.clone(), memory.clone(), options);
        let tree = versions.tree_named("default").unwrap();
        Self { fs, env, memory, versions, jobs, tree, snapshots: Vec::new() }
    }

    /// Runs `script` into a new sealed memtable.
    pub(crate) fn seal(&mut self, script: &str) -> Arc<Memtable> {
        let memtable = self.memory.new_memtable(64 * script.len() + 200).unwrap();
        self.tree.set_active(memtable.clone());
        for word in script.split_whitespace() {
            let mut stamped = Vec::new();
            let (action, key, value) =
                match word.find(['=', '+', '-', '.']).map(|at| word.split_at(at)) {
                    None => {
                        self.snapshots.push(self.env.snapshots().pin(self.env.clock()));
                        continue;
                    }
                    Some((key, rest)) => match rest.split_at(1) {
                        ("=", value) => (Action::Put, key, value.as_bytes()),
                        ("-", key) => (Action::Delete, key, &[][..]),
                        (".", end) => (Action::DeleteRange, key, &end.as_bytes()[1..]),
                        (_, operand) => {
                            Stamp { written_at: 0, ..Stamp::NONE }.encode(
                                Kind::Operand,
                                operand.as_bytes(),
                                &mut stamped,
                            );
                            (Action::Operand, key, &stamped[..])
                        }
                    },
                };
            let sequence = self.env.snapshots().last_sequence() + 1;
            memtable.apply(&Operation { action, ..put(key.as_bytes(), value) }, sequence);
            self.env.snapshots().publish(sequence);
        }
        self.tree.seal_active();
        memtable
    }

    /// Writes a table that is not installed yet.
    pub(crate) fn edit(&mut self, script: &str) -> TreeEdit {
        let memtable = self.seal(script);
        self.jobs.flusher().lock().write(&self.tree, vec![memtable]).unwrap()
    }

    pub(crate) fn enqueue(&mut self, script: &str) {
        let (memtable, tree) = (self.seal(script), self.tree.clone());
        self.jobs.flusher().enqueue(vec![FlushJob {
            tree,
            memtable,
            first_log: None,
            logged_to: (0, 0),
        }]);
    }

    pub(crate) fn flush(&mut self, script: &str) {
        self.enqueue(script);
        assert!(self.jobs.flusher().flush_oldest(|| true).unwrap());
    }

    pub(crate) fn compact(&self) {
        self.jobs.compactor().compact_range(&self.tree, Default::default()).unwrap();
    }

    pub(crate) fn read<T>(&self, read_at: Sequence, work: impl FnOnce(ReadView<'_>) -> T) -> T {
        work(ReadView::internal(&self.tree, &self.tree.current(), read_at))
    }

    /// What a power loss would leave of the manifest.
    pub(crate) fn durable_catalog(&self) -> Catalog {
        read_catalog(&folder_on(&self.fs.after_power_loss(0))).unwrap()
    }

    /// Each table's level, and its entries as a script with their sequence numbers.
    pub(crate) fn tables(&self) -> Vec<String> {
        let describe = |(level, table): (usize, &Arc<crate::versions::live_table::LiveTable>)| {
            let mut cursor = TableCursor::new(table.file.clone(), ScanContext::UNCOUNTED);
            let (mut text, mut has_entry) = (format!("L{level}"), cursor.seek(&[]).unwrap());
            while has_entry {
                let (key, kind) = (cursor.key().escape_ascii(), cursor.trailer().kind());
                let value = Stamp::split(kind, cursor.value()).1.escape_ascii();
                text += &match kind {
                    Kind::Delete => format!(" -{key}"),
                    Kind::Operand => format!(" {key}+{value}"),
                    _ => format!(" {key}={value}"),
                };
                text += &format!("@{}", cursor.trailer().sequence());
                has_entry = cursor.advance().unwrap();
            }
            text
        };
        self.tree.version().tables().map(describe).collect()
    }
}
