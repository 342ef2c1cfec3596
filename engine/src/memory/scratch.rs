//! The memory of a job that writes tables.

use std::sync::Arc;

use super::shares::Shares;
use crate::reservation::Reservation;

/// Smaller values fit in the buffers that every job has.
const SMALL_VALUE_BYTES: usize = 16 << 10;

/// The caches make room for it, and for more when the job meets larger values. The default counts nothing.
#[derive(Default)]
pub(crate) struct JobScratch(Option<Counted>);

struct Counted {
    shares: Arc<Shares>,
    /// How many values the job may hold at once.
    copies: usize,
    value_bytes: usize,
    reservations: Vec<Reservation>,
}

impl JobScratch {
    /// For `bytes`, and for the values of so many `runs`.
    pub(super) fn new(shares: Arc<Shares>, bytes: usize, runs: usize) -> Self {
        shares.note_job(SMALL_VALUE_BYTES);
        let reservations = vec![shares.reserve_scratch(bytes)];
        // A value is held as it was read and as it was decompressed, and so is the output's.
        let copies = 2 * (runs + 1);
        Self(Some(Counted { shares, copies, value_bytes: SMALL_VALUE_BYTES, reservations }))
    }

    /// Makes room for values of this size.
    #[inline]
    pub(crate) fn cover(&mut self, value_bytes: usize) {
        if let Some(job) = self.0.as_mut().filter(|job| value_bytes > job.value_bytes) {
            // An eighth more, so that sizes that creep up take few steps.
            let covered = value_bytes + value_bytes / 8;
            let more = covered - std::mem::replace(&mut job.value_bytes, covered);
            job.shares.note_job(covered);
            job.reservations.push(job.shares.reserve_scratch(more.saturating_mul(job.copies)));
        }
    }
}
