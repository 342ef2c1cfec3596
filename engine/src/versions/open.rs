//! Opens the tables that a catalog names.

use std::sync::Arc;

use super::catalog::KeyspaceRecord;
use super::change::TableRecord;
use super::edit::Edit;
use super::live_table::LiveTable;
use super::version::Version;
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};

/// The version that `keyspace` describes, with the tables that `open` gives.
pub(crate) fn open_version(
    folder: &Folder,
    keyspace: &KeyspaceRecord,
    mut open: impl FnMut(&TableRecord) -> Result<Arc<LiveTable>>,
) -> Result<Version> {
    let tables = keyspace.tables.values().map(|record| Ok((record.level, open(record)?)));
    let version = Version::default().edited(&Edit {
        added: tables.collect::<Result<_>>()?,
        added_deletes: keyspace.range_deletes.values().cloned().collect(),
        flushed: Some(keyspace.flushed),
        ..Edit::default()
    });
    if !version.runs.iter().all(|run| run.is_disjoint()) {
        let manifest = folder.path_of(StoreFile::Manifest);
        return Err(Error::corruption(&manifest, 0, "the tables of a level overlap"));
    }
    Ok(version)
}
