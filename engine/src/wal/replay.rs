//! Reads the live logs back, and tells a torn tail from damage.

use std::collections::BTreeMap;

use super::log::{LogState, log_framing};
use super::operation::{LogRecord, Operations};
use super::record::FILE_HEADER_BYTES;
use crate::entry::{KeyspaceId, Sequence};
use crate::error::{Error, Result};
use crate::fs::{Folder, StoreFile};

/// What the logs show that the manifest once held: keyspaces, each with a sequence number up to
/// which its writes were in tables.
pub(crate) type LoggedProgress = BTreeMap<KeyspaceId, Sequence>;

/// Hands each batch of the longest intact prefix of the write order to `apply`.
///
/// `logs` are the live ones, by number. In a store that `was_closed`, each ends where it is known
/// to be synced. On an error, discard what was applied.
pub(crate) fn replay(
    folder: &Folder,
    logs: &BTreeMap<u64, LogState>,
    was_closed: bool,
    mut apply: impl FnMut(Sequence, Operations<'_>),
) -> Result<LoggedProgress> {
    // The logs read so far, and where their intact records end.
    let mut earlier = BTreeMap::new();
    // The first place where writes are missing. Nothing after it is applied.
    let mut gap: Option<(u64, u64)> = None;
    let (mut next_sequence, mut progress) = (0, LoggedProgress::new());
    for (&number, &LogState { salt, synced: known_synced }) in logs {
        let path = folder.path_of(StoreFile::Log(number));
        let bytes = folder.read(StoreFile::Log(number))?;
        let framing = log_framing(number, salt).as_stated_in(&bytes, &path)?;
        if (framing.number, framing.salt) != (number, salt) {
            return Err(Error::corruption(&path, 0, "this is not the log that the manifest names"));
        }
        let records = framing.scan(&bytes);
        records.check_reaches(known_synced, &path)?;
        if was_closed && bytes.len() as u64 != known_synced {
            return Err(Error::corruption(&path, known_synced, "the log grew after it was closed"));
        }
        for &(offset, payload) in &records.intact {
            match LogRecord::decode(payload) {
                Some(LogRecord::Batch { first, .. }) if first < next_sequence => {
                    return Err(Error::corruption(&path, offset, "the record is out of order"));
                }
                Some(LogRecord::Batch { first, operations }) if gap.is_none() => {
                    next_sequence = first;
                    for operation in operations.clone() {
                        progress.entry(operation.keyspace).or_default();
                        next_sequence += 1;
                    }
                    apply(first, operations)
                }
                Some(LogRecord::Batch { .. }) => {}
                Some(LogRecord::InTables { keyspace, sequence }) => {
                    progress.insert(keyspace, sequence);
                }
                Some(LogRecord::Follows { number, len }) => {
                    let short = earlier.get(&number).filter(|&&end| end < len);
                    gap = gap.or(short.map(|&end| (number, end)));
                }
                None => return Err(Error::corruption(&path, offset, "the record does not parse")),
            }
        }
        if let Some((torn, offset)) = gap
            && known_synced.max(records.synced) > FILE_HEADER_BYTES
        {
            let reason = "a record is bad or missing, and a later log was synced";
            return Err(Error::corruption(&folder.path_of(StoreFile::Log(torn)), offset, reason));
        }
        let is_torn = records.intact_end < bytes.len() as u64;
        if is_torn {
            tracing::warn!(path = %path.display(), offset = records.intact_end, "dropping a torn log tail");
            gap = gap.or(Some((number, records.intact_end)));
        }
        earlier.insert(number, records.intact_end);
    }
    Ok(progress)
}
