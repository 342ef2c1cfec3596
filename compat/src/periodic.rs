//! Periodic compaction. A table that no write ever overlaps is never rewritten, so without this a
//! TTL or a compaction filter would never see its values.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{IoContext, Result};
use crate::family::Family;
use crate::request::Cause;

/// How late a table with a long period may be compacted.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// A thread that compacts each table of its column families that is older than their period.
#[derive(Debug)]
pub(crate) struct PeriodicCompactor {
    orders: Sender<Order>,
    thread: JoinHandle<()>,
}

enum Order {
    Watch(Arc<Family>),
    /// Look at every column family, and then answer.
    Look(Sender<()>),
}

impl PeriodicCompactor {
    pub(crate) fn start(path: &Path) -> Result<Self> {
        let ((orders, received), folder) = (mpsc::channel(), path.to_owned());
        let thread = thread::Builder::new().name("fusekv-periodic".to_owned());
        let thread = thread.spawn(move || run(&folder, &received));
        Ok(Self { orders, thread: thread.context("start a thread for", path)? })
    }

    /// Looks at `family` at once, since a program may not run for long, and then by its period.
    pub(crate) fn watch(&self, family: Arc<Family>) {
        // The thread ends only when it is stopped.
        let _ = self.orders.send(Order::Watch(family));
    }

    /// The answer comes when the tables that are old by now have been compacted.
    pub(crate) fn look(&self) -> Receiver<()> {
        let (done, answer) = mpsc::channel();
        let _ = self.orders.send(Order::Look(done));
        answer
    }

    /// The store has been closed, which ends any compaction.
    pub(crate) fn stop(self) {
        drop(self.orders);
        let _ = self.thread.join();
    }
}

fn run(folder: &Path, orders: &Receiver<Order>) {
    let mut watched = BTreeMap::<u32, Weak<Family>>::new();
    let mut next_look = Instant::now() + LONGEST_WAIT;
    loop {
        let waiting = match orders.recv_timeout(next_look.saturating_duration_since(Instant::now()))
        {
            Ok(Order::Watch(family)) => {
                watched.insert(family.keyspace().id(), Arc::downgrade(&family));
                compact_old_tables(folder, &family);
                next_look = next_look.min(Instant::now() + wait_for(&family));
                continue;
            }
            Ok(Order::Look(done)) => Some(done),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let mut wait = LONGEST_WAIT;
        watched.retain(|_, family| family.strong_count() > 0);
        for family in watched.values().filter_map(Weak::upgrade) {
            compact_old_tables(folder, &family);
            wait = wait.min(wait_for(&family));
        }
        next_look = Instant::now() + wait;
        let _ = waiting.map(|done| done.send(()));
    }
}

fn wait_for(family: &Family) -> Duration {
    family.period().map_or(LONGEST_WAIT, |period| LONGEST_WAIT.min(period / 2))
}

fn compact_old_tables(folder: &Path, family: &Family) {
    for table in family.keyspace().keyspace_stats().tables {
        let Some(period) = family.period().filter(|_| !family.is_manual_only()) else { return };
        // A table that has gone with an earlier one has no file.
        let written = fs::metadata(folder.join(&table.file_name)).and_then(|it| it.modified());
        let is_old = written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age >= period));
        let (first, last) = (&*table.smallest_key, &*table.largest_key);
        // A failure stops the store, and the next write reports it.
        if is_old && family.compact(Some(first), Some(last), Cause::Age).is_err() {
            return;
        }
    }
}
