//! One sampled entry of a table, and whether anyone still needs it.

use crate::clock::Millis;
use crate::entry::{Kind, Sequence};
use crate::error::Result;
use crate::range_delete::RangeDeletes;
use crate::read::{ReadView, newest_after, versions_of};
use crate::snapshots::Snapshots;
use crate::stamp::Stamp;
use crate::table::position::entry_at;
use crate::versions::live_table::LiveTable;

/// It remembers what it has found out, so that a second look seldom reads anything.
pub(super) struct Sample {
    pub(super) key: Vec<u8>,
    sequence: Sequence,
    kind: Kind,
    expires_at: Millis,
    /// The oldest write that is known to replace it, and its kind.
    replaced: Option<(Sequence, Kind)>,
    /// No write up to this one that is in a table replaces it.
    kept_until: Sequence,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Live,
    /// Only a snapshot needs it.
    Held,
    /// A newer value has taken its place.
    Overwritten,
    /// It is deleted or expired, a spent tombstone, or was kept for a snapshot that has ended.
    Removed,
}

/// One keyspace and its readers.
pub(super) struct Present<'a> {
    pub(super) view: ReadView<'a>,
    pub(super) range_deletes: RangeDeletes,
    pub(super) snapshots: &'a Snapshots,
}

impl Sample {
    /// The entry at this offset of the table's file, as if its index and filter were spread over it.
    pub(super) fn read(table: &LiveTable, offset: u64) -> Result<Self> {
        let in_data = offset as f64 / table.bytes() as f64 * table.properties().data_bytes as f64;
        let entry = entry_at(&table.file, in_data as u64)?;
        let (kind, sequence) = (entry.trailer().kind(), entry.trailer().sequence());
        let sequence = table.file.ingested_at.unwrap_or(sequence);
        let Stamp { expires_at, .. } = Stamp::split(kind, entry.value()).0;
        Ok(Self {
            key: entry.key().to_vec(),
            sequence,
            kind,
            expires_at,
            replaced: None,
            kept_until: sequence,
        })
    }

    pub(super) fn fate(&mut self, table: &LiveTable, present: &Present<'_>) -> Result<Fate> {
        let Present { view, range_deletes, snapshots } = present;
        let reader = snapshots.first_to_see(self.sequence).min(view.read_at);
        let is_deleted_at = |it: &Self, read_at| range_deletes.hides(&it.key, it.sequence, read_at);
        let is_spent = self.kind == Kind::Delete && self.sequence <= snapshots.oldest();
        let is_expired =
            self.has_expired(view, view.now.min(snapshots.earliest_time(self.sequence)))?;
        // Compaction keeps an operand as it is while it cannot fold it with its base.
        let cannot_fold = snapshots.oldest() < self.sequence || !view.merger().is_known();
        if self.kind == Kind::Operand && cannot_fold && !is_deleted_at(self, reader) {
            self.look(table, view, reader)?;
            let is_replaced =
                self.replaced.is_some_and(|(at, by)| at <= reader && by != Kind::Operand);
            if !is_replaced {
                return Ok(Fate::Live);
            }
        }
        if is_spent || is_expired || is_deleted_at(self, reader) {
            return Ok(Fate::Removed);
        }
        let is_gone_now = self.kind == Kind::Delete
            || self.has_expired(view, view.now)?
            || is_deleted_at(self, view.read_at);
        self.look(table, view, reader)?;
        self.look(table, view, view.read_at)?;
        Ok(match self.replaced {
            Some((at, _)) if at > reader => Fate::Held,
            Some((at, by)) if by != Kind::Delete && at > table.file.max_sequence() => {
                Fate::Overwritten
            }
            Some(_) => Fate::Removed,
            None if is_gone_now => Fate::Held,
            None => Fate::Live,
        })
    }

    /// An operand lives as long as the value that it has joined.
    fn has_expired(&mut self, view: &ReadView<'_>, time: Millis) -> Result<bool> {
        if self.kind == Kind::Operand && self.expires_at <= time {
            let of_value = versions_of(view, &self.key)?.expires_at(time);
            self.expires_at = of_value.unwrap_or(self.expires_at);
        }
        Ok(self.expires_at <= time)
    }

    /// Finds out whether a write up to `read_at` replaces it. An operand replaces only an operand,
    /// with which a compaction would fold it.
    fn look(&mut self, table: &LiveTable, view: &ReadView<'_>, read_at: Sequence) -> Result<()> {
        if self.replaced.is_some_and(|(at, _)| at <= read_at) {
            return Ok(());
        }
        let has_none =
            |other: &LiveTable| other.number == table.number && !table.may_hold_old_versions();
        let mut older = ReadView { read_at, ..*view };
        while older.read_at > self.kept_until
            && let Some(newer) = newest_after(&older, &self.key, self.kept_until, has_none)?
        {
            if newer.kind() != Kind::Operand || self.kind == Kind::Operand {
                self.replaced = Some((newer.sequence(), newer.kind()));
                return Ok(());
            }
            older.read_at = newer.sequence() - 1;
        }
        self.kept_until = self.kept_until.max(read_at.min(view.current.last_sequence()));
        Ok(())
    }
}
