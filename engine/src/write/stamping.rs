//! Turns what a user asked for into operations that a log can hold: with their times, and with an
//! end to every range.

use std::collections::BTreeMap;

use super::memtables::Share;
use crate::clock::{Millis, NEVER};
use crate::entry::{KeyspaceId, Kind};
use crate::error::Result;
use crate::key::successor;
use crate::memtable::Memtable;
use crate::options::WriteOptions;
use crate::stamp::Stamp;
use crate::versions::VersionSet;
use crate::wal::operation::{Action, Operation};

#[inline]
pub(super) fn is_needed(shares: &[Share<'_>], options: WriteOptions) -> bool {
    options.ttl.is_some()
        || shares.iter().any(|share| share.has_requests || share.tree.ttl() != NEVER)
}

/// For one write.
pub(super) struct Stamper<'a> {
    versions: &'a VersionSet,
    ttl: Option<Millis>,
    time: &'a mut dyn FnMut() -> Millis,
}

impl<'a> Stamper<'a> {
    /// The caller holds the write lock. `time` gives the write's time.
    pub(super) fn new(
        versions: &'a VersionSet,
        options: WriteOptions,
        time: &'a mut dyn FnMut() -> Millis,
    ) -> Self {
        Self { versions, ttl: options.ttl, time }
    }

    /// Appends the operations to `out`, and returns `shares` with the room that they need now.
    pub(super) fn stamp<'s, 'o>(
        &mut self,
        shares: &[Share<'s>],
        operations: impl Iterator<Item = Operation<'o>> + Clone,
        out: &mut Vec<u8>,
    ) -> Result<Vec<Share<'s>>> {
        let mut shares: Vec<_> = shares.iter().map(|share| Share { cost: 0, ..*share }).collect();
        shares.sort_unstable_by_key(|share| share.tree.id());
        let (mut stored, mut ends) = (Vec::new(), BTreeMap::<KeyspaceId, Vec<u8>>::new());
        for operation in operations.clone() {
            let index = shares.partition_point(|share| share.tree.id() < operation.keyspace);
            let (Share { tree, cost, .. }, Operation { keyspace, key, .. }) =
                (&mut shares[index], operation);
            let (ttl, value) = operation.without_ttl();
            let ttl = ttl.or(self.ttl).unwrap_or(tree.ttl());
            stored.clear();
            let (action, value) = match operation.action {
                Action::Put | Action::PutFor if ttl == NEVER => (Action::Put, value),
                Action::Put | Action::PutFor => {
                    self.stamp_for(ttl)?.encode(Kind::ExpiringPut, value, &mut stored);
                    (Action::ExpiringPut, &stored[..])
                }
                Action::Merge => {
                    tree.merger().check(key, value)?;
                    self.stamp_for(ttl)?.encode(Kind::Operand, value, &mut stored);
                    (Action::Operand, &stored[..])
                }
                Action::DeleteFrom => {
                    let end = ends.entry(keyspace).or_insert_with(|| {
                        let own = operations
                            .clone()
                            .filter(|it| it.keyspace == keyspace)
                            .map(|it| it.key);
                        successor(own.max().unwrap_or(key)).max(tree.current().end_of_keys())
                    });
                    (Action::DeleteRange, &end[..])
                }
                action => (action, value),
            };
            let operation = Operation { action, keyspace, key, value };
            *cost += Memtable::cost(&operation);
            operation.encode(out);
        }
        Ok(shares)
    }

    fn stamp_for(&mut self, ttl: Millis) -> Result<Stamp> {
        self.versions.allow_stamps()?;
        let written_at = (self.time)();
        // A stamped value must expire, if only in half a billion years.
        let expires_at =
            if ttl == NEVER { NEVER } else { written_at.saturating_add(ttl).min(NEVER - 1) };
        Ok(Stamp { expires_at, written_at })
    }
}
