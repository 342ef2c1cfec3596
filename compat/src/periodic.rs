//! Periodic compaction. A table that no write ever overlaps is never rewritten, so without this a
//! TTL or a compaction filter would never see its values.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::error::{IoContext, Result};
use crate::family::Family;

/// A program that is restarted often must still get to look.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// A thread that compacts each table of its column families that is older than their period.
#[derive(Debug)]
pub(crate) struct PeriodicCompactor {
    families: Sender<Arc<Family>>,
    thread: JoinHandle<()>,
}

impl PeriodicCompactor {
    pub(crate) fn start(path: &Path) -> Result<Self> {
        let ((families, added), folder) = (mpsc::channel::<Arc<Family>>(), path.to_owned());
        let run = move || {
            let (mut watched, mut wait) = (Vec::new(), LONGEST_WAIT);
            loop {
                match added.recv_timeout(wait) {
                    Ok(family) => {
                        wait = family.period().map_or(wait, |period| wait.min(period / 2));
                        watched.push(Arc::downgrade(&family));
                    }
                    Err(RecvTimeoutError::Timeout) => watched.retain(|family| {
                        family.upgrade().map(|it| compact_old_tables(&folder, &it)).is_some()
                    }),
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        };
        let thread = thread::Builder::new().name("fusekv-periodic".to_owned()).spawn(run);
        Ok(Self { families, thread: thread.context("start a thread for", path)? })
    }

    pub(crate) fn watch(&self, family: Arc<Family>) {
        // The thread ends only when it is stopped.
        let _ = self.families.send(family);
    }

    /// The store has been closed, which ends any compaction.
    pub(crate) fn stop(self) {
        drop(self.families);
        let _ = self.thread.join();
    }
}

fn compact_old_tables(folder: &Path, family: &Family) {
    let Some(period) = family.period() else { return };
    for table in family.keyspace().keyspace_stats().tables {
        // A table that has gone with an earlier one has no file.
        let written = fs::metadata(folder.join(&table.file_name)).and_then(|it| it.modified());
        let is_old = written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age >= period));
        if is_old && !family.is_manual_only() {
            // A failure stops the store, and the next write reports it.
            if family.keyspace().compact_range(table.smallest_key..=table.largest_key).is_err() {
                return;
            }
        }
    }
}
