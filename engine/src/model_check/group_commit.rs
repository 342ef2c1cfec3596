//! A writer's sync returns only once its record is durable, whoever did the syncing.

#[path = "../wal/logs.rs"]
mod logs;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use loom::sync::atomic::AtomicU64;

use crate::error::{Error, Result};
use logs::{LogSet, SyncedLog};

/// `loom`'s locks, with the signatures of `parking_lot`'s.
mod sync {
    use std::ops::{Deref, DerefMut};

    pub(super) struct Mutex<T>(loom::sync::Mutex<T>);
    pub(super) struct Guard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);
    pub(super) struct Condvar(loom::sync::Condvar);

    impl<T> Mutex<T> {
        pub(super) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(super) fn lock(&self) -> Guard<'_, T> {
            Guard(self.0.lock().ok())
        }
    }

    impl Condvar {
        pub(super) fn new() -> Self {
            Self(loom::sync::Condvar::new())
        }

        pub(super) fn wait<T>(&self, guard: &mut Guard<'_, T>) {
            guard.0 = self.0.wait(guard.0.take().unwrap()).ok();
        }

        pub(super) fn notify_all(&self) {
            self.0.notify_all();
        }
    }

    impl<T> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.0.as_ref().unwrap()
        }
    }

    impl<T> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.0.as_mut().unwrap()
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Disk {
    Sound,
    /// The first sync fails and drops its bytes. Later ones succeed without them.
    FailsOnce,
    /// The log takes its length after the sync for what is synced.
    Overclaims,
}

/// Each record is one byte long.
struct Log {
    number: u64,
    disk: Disk,
    written: AtomicU64,
    synced: AtomicU64,
    /// How far it is durable, and whether a sync has failed.
    device: sync::Mutex<(u64, bool)>,
}

impl SyncedLog for Log {
    fn number(&self) -> u64 {
        self.number
    }

    fn len(&self) -> u64 {
        self.written.load(Acquire)
    }

    fn synced(&self) -> u64 {
        self.synced.load(Acquire)
    }

    fn sync(&self, written: u64) -> Result<()> {
        let mut device = self.device.lock();
        match self.disk {
            Disk::FailsOnce if !std::mem::replace(&mut device.1, true) => {
                return Err(Error::Closed);
            }
            Disk::FailsOnce => {}
            Disk::Sound | Disk::Overclaims => device.0 = written,
        }
        drop(device);
        self.synced
            .store(if self.disk == Disk::Overclaims { self.len() } else { written }, Release);
        Ok(())
    }
}

/// Each writer appends a record and syncs. The last starts a new log first, if it `rotates`.
fn check(writers: usize, disk: Disk, rotates: bool) {
    let new_log = move |number| {
        let (written, synced, device) = (0.into(), 0.into(), sync::Mutex::new((0, false)));
        Arc::new(Log { number, disk, written, synced, device })
    };
    super::check(5 - writers, move || {
        let (logs, write_lock) =
            (Arc::new(LogSet::default()), Arc::new(sync::Mutex::new(Vec::new())));
        write_lock.lock().push(new_log(1));
        logs.push(write_lock.lock()[0].clone());
        let write = move |rotates: bool| {
            let mut live = write_lock.lock();
            if rotates {
                live.push(new_log(2));
                logs.push(live[1].clone());
            }
            let newest = &live[live.len() - 1];
            let position = (newest.number, newest.written.fetch_add(1, Release) + 1);
            let owed: Vec<_> = live.iter().map(|log| (log.clone(), log.len())).collect();
            drop(live);
            let is_synced = logs.sync_to(position).is_ok();
            assert_eq!(is_synced, disk != Disk::FailsOnce);
            let is_durable = owed.iter().all(|(log, len)| log.device.lock().0 >= *len);
            assert!(is_durable || !is_synced, "a synced write is not durable");
        };
        let others = (1..writers)
            .map(|_| write.clone())
            .map(|write| loom::thread::spawn(move || write(false)));
        let others: Vec<_> = others.collect();
        write(rotates);
        others.into_iter().for_each(|writer| writer.join().unwrap());
    });
}

#[test]
fn a_sync_covers_its_record_and_all_earlier_ones_and_nobody_waits_for_ever() {
    check(2, Disk::Sound, true);
    check(3, Disk::Sound, false);
}

#[test]
fn no_sync_vouches_for_what_a_failed_one_has_dropped() {
    check(2, Disk::FailsOnce, false);
}

#[test]
#[should_panic(expected = "a synced write is not durable")]
fn the_model_finds_a_sync_that_claims_a_later_record() {
    check(2, Disk::Overclaims, false);
}
