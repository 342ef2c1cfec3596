//! Panics on demand, for tests that run the callbacks inside RocksDB.

use std::cell::Cell;

thread_local! {
    /// Callbacks on this thread until one panics.
    pub static COUNTDOWN: Cell<Option<u32>> = const { Cell::new(None) };
}

pub(crate) fn panic_if_due() {
    let left = COUNTDOWN.get();
    COUNTDOWN.set(left.and_then(|left| left.checked_sub(1)));
    assert_ne!(left, Some(0), "injected");
}
