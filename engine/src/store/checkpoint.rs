//! Copies a live store.

use std::path::Path;
use std::sync::Arc;

use crate::compaction::{Destination, Subject, write_memtables};
use crate::entry::Sequence;
use crate::env::{Env, FileNumbers};
use crate::error::Result;
use crate::fs::{Folder, StoreFile};
use crate::jobs::TableFactory;
use crate::memtable::Memtable;
use crate::snapshots::Snapshots;
use crate::table::caches::TableCaches;
use crate::versions::change::Change;
use crate::versions::new_store::write_new_store;
use crate::versions::tree::Tree;
use crate::versions::{Edit, Version, VersionSet};
use crate::write::WriteGuard;

/// A store at one moment. Holding it keeps its tables on disk.
pub(super) struct Checkpoint {
    keyspaces: Vec<Captured>,
    sequence: Sequence,
    /// The copy's own tables are numbered after those that it links.
    file_numbers: FileNumbers,
}

struct Captured {
    tree: Arc<Tree>,
    memtables: Vec<Arc<Memtable>>,
    version: Arc<Version>,
}

pub(super) fn capture(_: &WriteGuard<'_>, env: &Env, versions: &VersionSet) -> Result<Checkpoint> {
    let capture = |tree: Arc<Tree>| {
        let current = tree.current();
        current.check_open()?;
        let memtables = current.memtables().filter(|it| !it.is_empty()).cloned().collect();
        Ok(Captured { tree, memtables, version: current.tables.version.clone() })
    };
    let keyspaces = versions.trees().into_iter().map(capture).collect::<Result<_>>()?;
    let file_numbers = FileNumbers::after(env.file_numbers().peek());
    Ok(Checkpoint { keyspaces, sequence: env.snapshots().last_sequence(), file_numbers })
}

impl Checkpoint {
    pub(super) fn sequence(&self) -> Sequence {
        self.sequence
    }

    /// Whether its memtables may hold writes that are as old as `sequence`.
    pub(super) fn copies_from(&self, sequence: Sequence) -> bool {
        self.keyspaces.iter().any(|it| !it.memtables.is_empty() && it.version.flushed < sequence)
    }

    /// The copy has no log: what is in memtables becomes tables.
    pub(super) fn write_to(
        &self,
        path: &Path,
        source: &Folder,
        factory: &TableFactory,
    ) -> Result<()> {
        write_new_store(source.beside(path)?, |folder, catalog| {
            let caches = &TableCaches::standalone(folder.fs.clone());
            let destination = Destination { folder, caches, file_numbers: &self.file_numbers };
            for Captured { tree, memtables, version } in &self.keyspaces {
                for (_, table) in version.tables() {
                    folder.link_or_copy(source, StoreFile::Table(table.number))?;
                }
                let stored = Edit {
                    added: version.tables().map(|(level, table)| (level, table.clone())).collect(),
                    added_deletes: version.range_deletes.iter().cloned().collect(),
                    ..Edit::default()
                };
                let output = factory.for_flush(tree, memtables, destination);
                let subject = Subject { tree, version, incidents: source.incidents() };
                let recent = write_memtables(
                    output,
                    subject,
                    memtables,
                    Snapshots::default(),
                    self.sequence,
                )?;
                let (id, name) = (tree.id(), tree.name().to_owned());
                catalog.apply_all([Change::Keyspace(id, name, tree.settings())]);
                catalog.apply_all(stored.changes(id).into_iter().chain(recent.changes(id)));
            }
            Ok(())
        })
    }
}
