//! Appending, syncing and replaying.

use std::collections::BTreeMap;

use super::log::{Log, LogAppender};
use super::operation::LogRecord;
use super::replay::replay;
use super::{LiveLogs, SyncedLog};
use crate::entry::Sequence;
use crate::error::{Error, Result};
use crate::fs::StoreFile;
use crate::fs::sim::SimFileSystem;
use crate::tests::{folder_on, put};

/// Two logs of three batches each, synced after the first `synced` batches.
fn write(fs: &SimFileSystem, synced: Sequence) -> LiveLogs {
    let (folder, logs) = (folder_on(fs), LiveLogs::default());
    folder.create_all().unwrap();
    let all = [1, 2].map(|number| Log::create(&folder, number).unwrap());
    for (index, log) in all.iter().enumerate() {
        let mut appender = LogAppender::new(log.clone(), all[..index].last().map(|log| &**log));
        logs.push(log.clone());
        for sequence in (3 * index as u64 + 1..).take(3) {
            let batch = [put(b"key", &[7; 700])].into_iter();
            appender.append(|out| LogRecord::encode_batch(out, sequence, batch)).unwrap();
            if sequence == synced {
                logs.sync().unwrap();
            }
        }
    }
    logs
}

fn replayed(fs: &SimFileSystem, logs: &LiveLogs) -> Result<Vec<Sequence>> {
    let states: BTreeMap<_, _> = logs.all().iter().map(|log| (log.number(), log.state())).collect();
    let mut found = Vec::new();
    replay(&folder_on(fs), &states, false, |first, _| {
        found.push(first);
        Ok(())
    })
    .map(|_| found)
}

#[test]
fn power_loss_leaves_a_prefix_that_holds_what_was_synced() {
    for synced in 0..=6 {
        let fs = SimFileSystem::new();
        let logs = write(&fs, synced);
        let lengths = (0..40).map(|seed| {
            let found = replayed(&fs.after_power_loss(seed), &logs).unwrap();
            assert!(found.iter().copied().eq(1..=found.len() as u64), "{found:?}");
            found.len() as u64
        });
        assert_eq!(lengths.min(), Some(synced));
    }
}

#[test]
fn a_bad_record_is_damage_if_it_was_synced_and_a_torn_tail_if_not() {
    for synced in [1, 2] {
        let fs = SimFileSystem::new();
        let (logs, path) = (write(&fs, synced), folder_on(&fs).path_of(StoreFile::Log(1)));
        let mut bytes = fs.read_file(&path).unwrap();
        bytes[1000] ^= 1;
        fs.overwrite_file(path, &bytes).unwrap();
        match replayed(&fs, &logs) {
            Ok(found) => assert_eq!((synced, found), (1, vec![1])),
            Err(error) => assert!(synced == 2 && matches!(error, Error::Corruption { .. })),
        }
    }
}

#[test]
fn a_log_is_needed_until_its_last_pin_is_released() {
    let logs = write(&SimFileSystem::new(), 0);
    [1, 1].into_iter().for_each(|number| logs.pin(number));
    assert_eq!([logs.oldest_needed(&[1]), logs.oldest_needed(&[1, 1])], [1, 2]);
    assert_eq!([logs.release(&[1], 1), logs.release(&[1], 2)], [vec![], vec![1]]);
}
