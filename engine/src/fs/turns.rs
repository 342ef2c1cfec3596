//! Shares the disk between writers who wait for their syncs and the work in the background.
//!
//! A sync of the log waits behind whatever the disk is doing, and a table's sync or removal takes a
//! hundred times as long as its own. So a long call that has held writers up is followed by a pause
//! in such calls, for as long as the writers make use of it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A pause is this many times as long as the calls before it.
const PAUSE_FACTOR: u32 = 2;
const MAX_PAUSE: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_micros(250);
/// A pause ends after this many polls in a row have found no writer waiting.
const MAX_IDLE_POLLS: u32 = 3;

#[derive(Debug, Default)]
pub(crate) struct DiskTurns {
    syncs_begun: AtomicU64,
    syncs_ended: AtomicU64,
    paused_until: Mutex<Option<Instant>>,
}

impl DiskTurns {
    /// Makes a writer's call, at once.
    pub(crate) fn for_writer<T>(&self, sync: impl FnOnce() -> T) -> T {
        self.syncs_begun.fetch_add(1, Relaxed);
        let outcome = sync();
        self.syncs_ended.fetch_add(1, Relaxed);
        outcome
    }

    /// Makes a long call, after any pause. No lock is held during it.
    pub(crate) fn in_background<T>(&self, call: impl FnOnce() -> T) -> T {
        self.wait_for_turn();
        self.in_turn(call)
    }

    /// Makes a long call for which [`wait_for_turn`](Self::wait_for_turn) has been called.
    pub(crate) fn in_turn<T>(&self, call: impl FnOnce() -> T) -> T {
        let (start, ended_before) = (Instant::now(), self.syncs_ended.load(Relaxed));
        let outcome = call();
        if self.syncs_begun.load(Relaxed) > ended_before {
            let (now, mut until) = (Instant::now(), self.paused_until.lock());
            let left = until.map_or(Duration::ZERO, |until| until.saturating_duration_since(now));
            *until = Some(now + (left + (now - start) * PAUSE_FACTOR).min(MAX_PAUSE));
        }
        outcome
    }

    pub(crate) fn wait_for_turn(&self) {
        let Some(until) = *self.paused_until.lock() else { return };
        let mut idle_polls = 0;
        while Instant::now() < until {
            let is_idle = self.syncs_ended.load(Relaxed) >= self.syncs_begun.load(Relaxed);
            idle_polls = if is_idle { idle_polls + 1 } else { 0 };
            if idle_polls == MAX_IDLE_POLLS {
                break;
            }
            std::thread::sleep(POLL);
        }
        self.paused_until.lock().take_if(|latest| *latest == until);
    }

    #[cfg(test)]
    pub(crate) fn is_paused(&self) -> bool {
        self.paused_until.lock().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_call_that_overlaps_a_writers_sync_is_followed_by_a_pause() {
        let turns = DiskTurns::default();
        turns.for_writer(|| ());
        turns.in_background(|| ());
        assert!(!turns.is_paused());
        turns.in_background(|| turns.for_writer(|| ()));
        assert!(turns.is_paused());
        turns.in_background(|| ());
        assert!(!turns.is_paused());
        turns.for_writer(|| turns.in_background(|| ()));
        assert!(turns.is_paused());
    }

    #[test]
    fn a_pause_ends_when_no_writer_waits() {
        let turns = DiskTurns::default();
        let until = Instant::now() + Duration::from_secs(60);
        *turns.paused_until.lock() = Some(until);
        assert!(turns.in_background(Instant::now) < until);
        assert!(!turns.is_paused());
    }

    #[test]
    fn a_writer_gets_the_whole_pause_and_cannot_make_it_longer() {
        let turns = DiskTurns::default();
        turns.for_writer(|| {
            turns.in_background(|| std::thread::sleep(MAX_PAUSE));
            let until = turns.paused_until.lock().unwrap();
            assert!(until <= Instant::now() + MAX_PAUSE);
            assert!(turns.in_background(Instant::now) >= until);
        });
    }
}
