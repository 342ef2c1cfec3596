//! Puts what only the logs hold back into memtables.

use std::collections::BTreeMap;

use crate::env::Env;
use crate::error::Result;
use crate::memory::Memory;
use crate::memtable::Memtable;
use crate::versions::VersionSet;
use crate::versions::catalog::Catalog;
use crate::versions::manifest::check_against_logs;
use crate::wal::replay::replay;

/// Afterwards readers see every write that was recovered.
pub(super) fn replay_logs(
    env: &Env,
    versions: &VersionSet,
    memory: &Memory,
    catalog: &Catalog,
) -> Result<()> {
    let trees: BTreeMap<_, _> =
        versions.trees().into_iter().map(|tree| (tree.id(), tree)).collect();
    let limits = memory.limits();
    let least = limits.least_memtable_bytes(trees.len());
    let mut last = catalog.keyspaces.values().map(|keyspace| keyspace.flushed).max().unwrap_or(0);
    let mut recovered = 0u64;
    let progress = replay(env.folder(), &catalog.logs, catalog.is_closed, |first, operations| {
        for (sequence, operation) in (first..).zip(operations) {
            last = last.max(sequence);
            let Some(tree) = trees.get(&operation.keyspace) else { continue };
            if sequence <= tree.current().tables.version.flushed {
                continue;
            }
            let (cost, active) = (Memtable::cost(&operation), tree.current().active.clone());
            if !active.has_room(cost) {
                let capacity = (2 * active.capacity()).clamp(least, limits.memtable_bytes());
                if !active.is_empty() {
                    tree.seal_active();
                }
                tree.set_active(memory.new_memtable(capacity.max(cost)));
            }
            tree.current().active.apply(&operation, sequence);
            recovered += 1;
        }
    })?;
    check_against_logs(env.folder(), catalog, &progress)?;
    env.snapshots().publish(last);
    let (path, was_closed) = (env.folder().path.display(), catalog.is_closed);
    tracing::info!(%path, was_closed, logs = catalog.logs.len(), writes = recovered, "recovered the logs");
    Ok(())
}
