//! The logs of a store that crashed. Each piece of the input is a record, or bytes between records.

use super::store::{self, Disk, NEXT_FILE};
use super::{MARK, pieces};
use crate::coding::FIRST_FORMAT;
use crate::fs::StoreFile;
use crate::merge_operator::{Append, MergeOperator};
use crate::settings::Settings;
use crate::versions::catalog::{Catalog, DEFAULT_KEYSPACE_NAME};
use crate::versions::change::Change;
use crate::versions::manifest::Manifest;
use crate::wal::log::{LogState, log_framing};
use crate::wal::operation::{Action, LogRecord, Operation};
use crate::wal::record::FILE_HEADER_BYTES;

const MAX_LOGS: usize = 3;
const SALT: u32 = 7;

/// If recovery takes the logs, the store is sound afterwards and a salvage finds the same in them.
pub fn run(input: &[u8]) {
    let mut logs = vec![log_framing(1, SALT).file_header(FIRST_FORMAT)];
    for piece in pieces(input) {
        if piece.first().is_some_and(|mode| mode & NEXT_FILE != 0) && logs.len() < MAX_LOGS {
            logs.push(log_framing(logs.len() as u64 + 1, SALT).file_header(FIRST_FORMAT));
        }
        let framing = log_framing(logs.len() as u64, SALT);
        store::append(logs.last_mut().unwrap(), framing, piece);
    }
    let (disk, mut catalog) = (Disk::new(), Catalog::default());
    catalog.is_stamped = true;
    let settings =
        Settings { merge_operator: Some(Append.name().to_owned()), ..Settings::default() };
    for (id, name) in (0..).zip([DEFAULT_KEYSPACE_NAME, store::KEYSPACE]) {
        catalog.apply_all([Change::Keyspace(id, name.to_owned(), settings.clone())]);
    }
    for (number, log) in (1..).zip(&logs) {
        disk.write(StoreFile::Log(number), log);
        catalog
            .apply_all([Change::Log(number, LogState { salt: SALT, synced: FILE_HEADER_BYTES })]);
    }
    Manifest::create(&disk.folder, catalog).unwrap();

    let salvaged = disk.salvage();
    match disk.open() {
        Ok(db) => assert_eq!(Some(store::contents(&db).unwrap()), salvaged),
        Err(_) => assert_eq!(salvaged, None),
    }
}

/// One log with every kind of operation, and the same followed by a second log.
pub fn seeds() -> Vec<Vec<u8>> {
    let batch = |first, operations: &[(Action, u32, &str, &str)]| {
        let operations = operations.iter().map(|&(action, keyspace, key, value)| Operation {
            action,
            keyspace,
            key: key.as_bytes(),
            value: value.as_bytes(),
        });
        let mut payload = Vec::new();
        LogRecord::encode_batch(&mut payload, first, operations);
        payload
    };
    let first = [
        batch(1, &[(Action::Put, 0, "a", "1"), (Action::Put, 1, "b", "2")]),
        batch(3, &[(Action::Delete, 0, "a", "")]),
        batch(4, &[(Action::DeleteRange, 1, "a", "c"), (Action::Put, 1, "bb", "3")]),
        batch(6, &[(Action::ExpiringPut, 0, "d", "\x7fold"), (Action::Operand, 0, "d", "\0\x7f+")]),
    ];
    let mut follows = Vec::new();
    LogRecord::encode_follows(&mut follows, 1, 166);
    let mut in_tables = Vec::new();
    LogRecord::encode_in_tables(&mut in_tables, 1, 0);
    let mut second =
        store::as_input(&[follows, batch(8, &[(Action::Put, 0, "c", "4")]), in_tables]);
    second[0] |= NEXT_FILE;
    let first = store::as_input(&first);
    vec![[&first[..], MARK, &second].concat(), first]
}
