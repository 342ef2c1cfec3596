//! The simulation's time, in seconds. A run and all the runs that its crashes start share a thread.

use std::cell::Cell;
use std::time::{Duration, SystemTime};

thread_local!(static NOW: Cell<u64> = const { Cell::new(0) });

#[derive(Debug)]
pub(crate) struct SimClock;

impl fusekv::Clock for SimClock {
    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(now())
    }
}

pub(crate) fn now() -> u64 {
    NOW.get()
}

pub(crate) fn set(seconds: u64) {
    NOW.set(seconds);
}

/// What an expiring value starts with. Operands are appended, so a merged value keeps it.
pub(crate) fn mark_of(deadline: u64) -> String {
    format!("t{deadline:05}")
}

pub(crate) fn deadline_of(value: &[u8]) -> Option<u64> {
    str::from_utf8(value.strip_prefix(b"t")?.get(..5)?).ok()?.parse().ok()
}

pub(crate) fn is_alive(value: &[u8], at: u64) -> bool {
    deadline_of(value).is_none_or(|deadline| at < deadline)
}
