//! Reads the writes that only the logs hold.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::entries::Entry;
use super::source::{Source, damage_apart};
use crate::entry::{KeyspaceId, Sequence, Trailer};
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::range_delete::RangeDelete;
use crate::versions::catalog::Catalog;
use crate::wal::log::log_framing;
use crate::wal::operation::{LogRecord, Operations};
use crate::wal::replay::{LoggedProgress, replay};

/// One keyspace's share of the logs, in no order.
#[derive(Default)]
pub(super) struct LoggedWrites {
    pub(super) entries: Vec<Entry>,
    pub(super) range_deletes: Vec<RangeDelete>,
}

type Writes = BTreeMap<KeyspaceId, LoggedWrites>;

/// What recovery would replay, or else every good record of every log, with the damage that
/// stopped recovery. Last comes what the logs show of the manifest.
pub(super) fn read(
    source: &Source,
    catalog: &Catalog,
    is_catalog_whole: bool,
) -> Result<(Writes, Option<Error>, LoggedProgress)> {
    let (mut writes, mut damage) = (Writes::new(), None);
    if is_catalog_whole {
        let replayed = replay(&source.folder, &catalog.logs, catalog.is_closed, |first, batch| {
            add_batch(&mut writes, catalog, first, batch);
            Ok(())
        });
        match damage_apart(replayed)? {
            Ok(progress) => return Ok((writes, None, progress)),
            Err(cause) => damage = Some(cause),
        }
        writes.clear();
    }
    for &file in &source.files {
        let StoreFile::Log(named) = file else { continue };
        let bytes = source.readable_bytes(file)?;
        // A file may have taken another's name, or come from another store.
        let framing = log_framing(named, 0).as_found_in(&bytes);
        let named_log = catalog.logs.get(&framing.number);
        if named_log.map_or(is_catalog_whole, |log| log.salt != framing.salt) {
            continue;
        }
        let records = framing.scan(&bytes);
        for (_, payload) in records.intact.iter().chain(&records.stranded) {
            if let Some(LogRecord::Batch { first, operations }) = LogRecord::decode(payload) {
                add_batch(&mut writes, catalog, first, operations);
            }
        }
    }
    let progress = writes.keys().map(|&keyspace| (keyspace, 0)).collect();
    Ok((writes, damage, progress))
}

fn add_batch(writes: &mut Writes, catalog: &Catalog, first: Sequence, batch: Operations<'_>) {
    for (sequence, operation) in (first..).zip(batch) {
        let keyspace = catalog.keyspaces.get(&operation.keyspace);
        if keyspace.is_some_and(|keyspace| sequence <= keyspace.flushed) {
            continue;
        }
        let (key, value) = (operation.key, operation.value);
        let writes = writes.entry(operation.keyspace).or_default();
        let Some(trailer) = operation.action.kind().map(|kind| Trailer::new(sequence, kind)) else {
            writes.range_deletes.push(RangeDelete {
                start: key.into(),
                end: value.into(),
                sequence,
            });
            continue;
        };
        writes.entries.push(Entry {
            key: key.to_vec(),
            trailer,
            value: Bytes::copy_from_slice(value),
        });
    }
}
