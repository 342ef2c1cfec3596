//! The components of one store, for the operations that take several of them.

use std::sync::Arc;

use crate::env::Env;
use crate::jobs::Jobs;
use crate::memory::Memory;
use crate::versions::VersionSet;
use crate::write::WritePipeline;

/// It has no state of its own, and never leaves this folder.
#[derive(Clone)]
pub(super) struct Parts {
    pub(super) env: Arc<Env>,
    pub(super) versions: Arc<VersionSet>,
    pub(super) memory: Arc<Memory>,
    pub(super) jobs: Arc<Jobs>,
    pub(super) write: Arc<WritePipeline>,
}
