//! Reads the live logs back, and tells a torn tail from damage.

use std::collections::BTreeMap;

use super::log::{LogState, log_framing};
use super::logs::LogPosition;
use super::operation::{LogRecord, Operations};
use super::record::{FILE_HEADER_BYTES, Reach, Window, end_of_record};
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
    mut apply: impl FnMut(Sequence, Operations<'_>) -> Result<()>,
) -> Result<LoggedProgress> {
    // The logs read so far, and where their intact records end.
    let mut earlier = BTreeMap::new();
    // The first place where writes are missing. Nothing after it is applied.
    let mut gap: Option<LogPosition> = None;
    let (mut next_sequence, mut progress) = (0, LoggedProgress::new());
    for (&number, &log) in logs {
        let path = folder.path_of(StoreFile::Log(number));
        let (reach, len) = read_log(folder, (number, FILE_HEADER_BYTES), log, |span, record| {
            match record {
                LogRecord::Batch { first, .. } if first < next_sequence => {
                    return Err(Error::corruption(&path, span.start, "the record is out of order"));
                }
                LogRecord::Batch { first, operations } if gap.is_none() => {
                    next_sequence = first;
                    for operation in operations.clone() {
                        progress.entry(operation.keyspace).or_default();
                        next_sequence += 1;
                    }
                    apply(first, operations)?;
                }
                LogRecord::Batch { .. } => {}
                LogRecord::InTables { keyspace, sequence } => {
                    _ = progress.insert(keyspace, sequence)
                }
                LogRecord::Follows { number, len } => {
                    let short = earlier.get(&number).filter(|&&end| end < len);
                    gap = gap.or(short.map(|&end| (number, end)));
                }
            }
            Ok(())
        })?;
        if was_closed && len != log.synced {
            return Err(Error::corruption(&path, log.synced, "the log grew after it was closed"));
        }
        if let Some((torn, offset)) = gap
            && log.synced.max(reach.synced) > FILE_HEADER_BYTES
        {
            let reason = "a record is bad or missing, and a later log was synced";
            return Err(Error::corruption(&folder.path_of(StoreFile::Log(torn)), offset, reason));
        }
        if reach.intact_end < len {
            tracing::warn!(path = %path.display(), offset = reach.intact_end, "dropping a log's torn tail, or its padding");
            gap = gap.or(Some((number, reach.intact_end)));
        }
        earlier.insert(number, reach.intact_end);
    }
    Ok(progress)
}

/// Reads on from `position` in logs that a writer may be appending to, and moves it past each record
/// that `accept` takes. It stops at the first that is refused, or where a log has grown meanwhile.
pub(crate) fn follow(
    folder: &Folder,
    logs: &BTreeMap<u64, LogState>,
    position: &mut LogPosition,
    mut accept: impl FnMut(LogRecord<'_>) -> Result<bool>,
) -> Result<()> {
    let mut is_stopped = false;
    for (&number, &log) in logs.range(position.0..) {
        let mut bad_offset = None;
        loop {
            let from = (*position).max((number, FILE_HEADER_BYTES));
            let read = read_log(folder, from, log, |span, record| {
                is_stopped = is_stopped
                    || match record {
                        LogRecord::Follows { number, len } => {
                            logs.contains_key(&number) && *position < (number, len)
                        }
                        record => !accept(record)?,
                    };
                *position = if is_stopped { *position } else { (number, span.end) };
                Ok(())
            });
            match read {
                // The writer may have filled or cut off the log's padding under the read.
                Err(Error::Corruption { offset, .. })
                    if bad_offset.replace(offset) != Some(offset) => {}
                Err(error) => return Err(error),
                Ok(_) => break,
            }
        }
    }
    Ok(())
}

/// Hands `visit` the intact records from an offset on. Returns how far they go, and the log's length.
fn read_log(
    folder: &Folder,
    (number, offset): LogPosition,
    LogState { salt, synced }: LogState,
    mut visit: impl FnMut(std::ops::Range<u64>, LogRecord<'_>) -> Result<()>,
) -> Result<(Reach, u64)> {
    let (file, path) =
        (folder.open(StoreFile::Log(number))?, folder.path_of(StoreFile::Log(number)));
    let mut window = Window::over(&file)?;
    let header = file.read(0, FILE_HEADER_BYTES.min(window.len()))?;
    let framing = log_framing(number, salt).as_stated_in(&header, &path)?;
    if (framing.number, framing.salt) != (number, salt) {
        return Err(Error::corruption(&path, 0, "this is not the log that the manifest names"));
    }
    let reach = framing.read(&mut window, offset, |offset, payload, is_intact| match is_intact
        .then(|| LogRecord::decode(payload))
    {
        Some(Some(record)) => visit(offset..end_of_record(offset, payload), record),
        Some(None) => Err(Error::corruption(&path, offset, "the record does not parse")),
        None => Ok(()),
    })?;
    reach.check_reaches(synced, &path)?;
    Ok((reach, window.len()))
}
