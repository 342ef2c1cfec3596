//! Creates and changes keyspaces. Each is a synced step in the write order.

use std::sync::Arc;

use crate::env::Env;
use crate::error::{Error, Result};
use crate::memory::{Effort, Memory};
use crate::options::KeyspaceOptions;
use crate::settings::Settings;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;
use crate::write::WritePipeline;

const MAX_NAME_BYTES: usize = 255;

/// The keyspace of this name, created if it is missing, with the options that are set.
pub(super) fn configure(
    env: &Env,
    versions: &VersionSet,
    memory: &Memory,
    write: &WritePipeline,
    name: &str,
    options: &KeyspaceOptions,
) -> Result<Arc<Tree>> {
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
        return Err(Error::invalid(format!(
            "a keyspace's name has 1 to {MAX_NAME_BYTES} bytes, not {}",
            name.len()
        )));
    }
    options.check()?;
    let writes = write.lock();
    let has_learned = versions.registry().learn(options);
    let tree = match versions.tree_named(name) {
        Err(Error::UnknownKeyspace(_)) => {
            env.health().check()?;
            write.sync_logs()?;
            versions.create_tree(name, options.applied_to(&Settings::default()))?
        }
        found => found?,
    };
    let settings = options.applied_to(&tree.settings());
    let has_changed = settings != tree.settings();
    if has_changed {
        versions.configure_tree(&tree, settings)?;
        tree.refresh_filters();
    }
    if let Some(policy) = &options.policy {
        tree.give_policy(policy.clone());
    }
    drop(writes);
    if has_learned {
        // Other keyspaces may have waited for this policy or extractor.
        versions.trees().iter().for_each(|tree| tree.refresh_filters());
    }
    if has_learned || has_changed {
        memory.filters().rebalance(versions, Effort::Exact);
    }
    Ok(tree)
}
