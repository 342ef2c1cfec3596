//! Scans a store, checks the answers and counts the reads.

use std::ops::Bound::{Excluded, Included, Unbounded};

use fusekv::BackgroundJob;

use super::scan_workload::{MOST_ROWS, Scan};
use super::{CountedStore, Subject, Tick};
use crate::Error;

/// The scans from which a store learns before it is measured.
pub const WARM_UP_SCANS: usize = 100_000;
/// The scans between two looks at the caller, or two rounds of housekeeping.
const BATCH: usize = 1000;

/// A loaded store of any engine.
pub trait ScanSubject: Subject {
    /// How many rows the scan finds, up to [`MOST_ROWS`].
    fn scan(&self, scan: &Scan) -> Result<usize, Self::Error>;
}

impl ScanSubject for CountedStore {
    fn scan(&self, scan: &Scan) -> Result<usize, Error> {
        let rows = match scan.is_prefix {
            true => self.db().prefix(&scan.start),
            false => self
                .db()
                .range((Included(&scan.start), scan.end.as_ref().map_or(Unbounded, Excluded))),
        };
        Ok(rows.take(MOST_ROWS).try_fold(0, |count, row| row.map(|_| count + 1))?)
    }
}

/// All reads that `subject` makes for `scans`, over their number. 0 if there are none.
pub fn reads_per_scan<S: ScanSubject>(
    subject: &S,
    scans: &[Scan],
    tick: Tick<'_>,
) -> Result<f64, S::Error> {
    let before = subject.reads()?;
    for (done, batch) in (0..).step_by(BATCH).zip(scans.chunks(BATCH)) {
        tick(done as f64 / scans.len() as f64)?;
        for scan in batch {
            let found = subject.scan(scan)?;
            if found != scan.rows {
                return Err(Error::WrongScan {
                    start: scan.start.clone(),
                    found,
                    stored: scan.rows,
                }
                .into());
            }
        }
    }
    Ok((subject.reads()? - before) as f64 / scans.len().max(1) as f64)
}

/// Shows the store its scans, with `beside` after each batch of them. It does its housekeeping at
/// fixed points, where the timing of a thread would make the counts differ from run to run.
pub fn warm_up_scans(
    store: &CountedStore,
    scans: &[Scan],
    beside: &mut dyn FnMut(&[Scan]) -> Result<(), Error>,
) -> Result<(), Error> {
    for batch in scans.chunks(BATCH) {
        reads_per_scan(store, batch, &mut |_| Ok(()))?;
        beside(batch)?;
        store.db().run_background_job(BackgroundJob::Housekeeping)?;
    }
    Ok(())
}
