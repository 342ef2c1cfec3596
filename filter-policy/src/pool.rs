//! Scratch memory that a policy keeps from one table to the next.

use std::fmt;
use std::sync::{Arc, Mutex};

/// One for a flush and one for a compaction.
const MAX_IDLE: usize = 2;
/// Larger scratch is freed: beside a build of that size, allocating again costs little.
const MAX_IDLE_BYTES: usize = 4 << 20;

/// Idle scratch, shared by a policy and its builders.
#[derive(Default)]
pub(crate) struct Pool<T>(Arc<Mutex<Vec<T>>>);

impl<T: Default> Pool<T> {
    pub(crate) fn take(&self) -> T {
        let idle = self.0.lock().ok().and_then(|mut idle| idle.pop());
        idle.unwrap_or_default()
    }

    pub(crate) fn give_back(&self, scratch: T, bytes: usize) {
        if bytes <= MAX_IDLE_BYTES
            && let Ok(mut idle) = self.0.lock()
            && idle.len() < MAX_IDLE
        {
            idle.push(scratch);
        }
    }
}

impl<T> Clone for Pool<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Pool<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pool")
    }
}
