//! Creates, changes and drops keyspaces. Each is a synced step in the write order.

use std::sync::Arc;

use super::parts::Parts;
use crate::clock::NEVER;
use crate::error::{Error, Result};
use crate::jobs::Scope;
use crate::memory::Effort;
use crate::options::KeyspaceOptions;
use crate::settings::Settings;
use crate::versions::VersionSet;
use crate::versions::catalog::DEFAULT_KEYSPACE_ID;
use crate::versions::tree::Tree;

const MAX_NAME_BYTES: usize = 255;

/// The keyspace of this name, created if it is missing, with the options that are set.
pub(super) fn configure(
    Parts { env, versions, memory, write, .. }: &Parts,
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
    if tree.merger().is_configured() && settings.merge_operator != tree.settings().merge_operator {
        check_has_no_operands(&tree)?;
    }
    if has_changed {
        versions.configure_tree(&tree, settings)?;
        tree.refresh_filters();
    }
    tree.give(options);
    drop(writes);
    if has_learned {
        // Other keyspaces may have waited for this policy, extractor or operator.
        for tree in versions.trees() {
            tree.refresh_filters();
            tree.refresh_config();
        }
    }
    if has_learned || has_changed {
        memory.filters().rebalance(versions, Effort::Exact);
    }
    Ok(tree)
}

/// Another operator would give them another meaning.
pub(super) fn check_has_no_operands(tree: &Tree) -> Result<()> {
    let current = tree.current();
    let are_stored = current.tables.version.runs.iter().any(|run| run.total().operands > 0);
    if are_stored || current.oldest_recent_operand() != NEVER {
        return Err(Error::invalid(format!(
            "the keyspace {:?} holds operands of its merge operator: compact it with that one \
             before changing it",
            tree.name()
        )));
    }
    Ok(())
}

pub(super) fn drop_keyspace(
    Parts { env, versions, memory, jobs, write }: &Parts,
    name: &str,
) -> Result<()> {
    env.health().check()?;
    let tree = droppable(versions, name)?;
    let _compactions = jobs.compactions().hold(Scope::Keyspace(tree.id()));
    let mut writes = write.lock_running()?;
    tree.check_open()?;
    writes.drop_tree(&tree)?;
    drop(writes);
    versions.delete_obsolete_files();
    // The average was taken over this keyspace's keys too.
    memory.filters().fit(versions);
    Ok(())
}

pub(super) fn droppable(versions: &VersionSet, name: &str) -> Result<Arc<Tree>> {
    let tree = versions.tree_named(name)?;
    if tree.id() == DEFAULT_KEYSPACE_ID {
        return Err(Error::invalid("the default keyspace cannot be dropped"));
    }
    Ok(tree)
}
