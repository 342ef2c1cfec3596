//! Brings a whole store to rest.

use crate::jobs::{CompactionHold, FlushGuard, Jobs, Scope};
use crate::write::{WriteGuard, WritePipeline};

/// While it lives, no other thread writes, flushes, compacts or ingests. Reads go on.
pub(super) struct Quiesced<'a> {
    flushes: FlushGuard<'a>,
    writes: WriteGuard<'a>,
    _compactions: CompactionHold<'a>,
}

impl<'a> Quiesced<'a> {
    /// Takes the locks in their one order.
    pub(super) fn new(jobs: &'a Jobs, write: &'a WritePipeline) -> Self {
        let _compactions = jobs.compactions().hold(Scope::Store);
        let writes = write.lock();
        Self { flushes: jobs.flusher().lock(), writes, _compactions }
    }

    pub(super) fn writes(&mut self) -> &mut WriteGuard<'a> {
        &mut self.writes
    }

    pub(super) fn flushes(&self) -> &FlushGuard<'a> {
        &self.flushes
    }
}
