//! The built-in policies, by name.

use std::sync::Arc;

use crate::{BloomPolicy, FilterPolicy, FuseKind, FusePolicy, NoFilterPolicy};

/// The names that [`policy_by_name`] knows.
pub const POLICY_NAMES: &[&str] = &["none", "bloom", "fuse3", "fuse4", "fuse-ring"];

/// The built-in policy of this name, if there is one.
pub fn policy_by_name(name: &str) -> Option<Arc<dyn FilterPolicy>> {
    Some(match name {
        "none" => Arc::new(NoFilterPolicy),
        "bloom" => Arc::new(BloomPolicy::new()),
        "fuse3" => Arc::new(FusePolicy::new(FuseKind::ThreeWise)),
        "fuse4" => Arc::new(FusePolicy::new(FuseKind::FourWise)),
        "fuse-ring" => Arc::new(FusePolicy::new(FuseKind::Ring)),
        _ => return None,
    })
}

/// The policy to use when there is no reason for another: `fuse-ring`.
pub fn default_policy() -> Arc<dyn FilterPolicy> {
    Arc::new(FusePolicy::new(FuseKind::Ring))
}
