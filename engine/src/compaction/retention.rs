//! What a flush or a compaction must keep of each key.
//!
//! Snapshots divide a key's versions into stripes. Every reader sees all of a stripe or none of it,
//! so a stripe is stored as the one entry that it comes to.

use std::sync::Arc;

use super::output::TableOutput;
use crate::clock::{Millis, NEVER};
use crate::compaction_filter::{CompactionContext, CompactionFilter, Decision};
use crate::entry::{Kind, Sequence, Trailer};
use crate::error::{Error, Result, catch_panic};
use crate::incidents::Incidents;
use crate::key::{KeyRange, successor};
use crate::limits::MAX_VALUE_BYTES;
use crate::merge_operator::Merger;
use crate::range_delete::RangeDeletes;
use crate::read::fold::{Value, Versions};
use crate::read::merge::{Merge, Source};
use crate::read::resolve::{Resolver, Verdict};
use crate::read::run_cursor::RunCursor;
use crate::snapshots::Snapshots;
use crate::stamp::Stamp;
use crate::versions::run::Run;

/// So many operands that do not combine are worth a read of their base from an older run.
const OPERANDS_BEFORE_READING_BASE: usize = 16;

/// What decides which entries are kept.
pub(super) struct Rules<'a> {
    /// Taken after the inputs were chosen, so that any later snapshot sees all of them.
    pub(super) snapshots: Snapshots,
    /// Every range deletion up to `horizon` that could hide one of the inputs.
    pub(super) range_deletes: RangeDeletes,
    /// Later entries are left out.
    pub(super) horizon: Sequence,
    /// The runs under the output that overlap it. `None` in level 0, where any run may be older.
    pub(super) older_runs: Option<Vec<Arc<Run>>>,
    /// What expires by this time is gone for the present, and for every operand outside the inputs.
    pub(super) expired_by: Millis,
    /// What expires by this time is gone for the present, and the filter is not shown it.
    pub(super) now: Millis,
    pub(super) merger: Arc<Merger>,
    /// Whether nothing in the keyspace expires. Otherwise each operand's time may matter.
    pub(super) can_combine: bool,
    pub(super) filter: Option<(Arc<dyn CompactionFilter>, CompactionContext)>,
    pub(super) incidents: &'a Incidents,
}

/// Writes what is kept of each stripe. The versions of a key come newest first.
pub(super) struct Retention<'a> {
    rules: Rules<'a>,
    /// The first reader of the key's last stripe.
    last_reader: Option<Sequence>,
    /// When the oldest of the key's operands so far was written.
    oldest_operand: Millis,
    versions: Versions,
    filtered: Option<KeyRange>,
    has_reported: bool,
}

/// The newest version of a stripe, as far as it is settled.
struct Stripe<'k> {
    key: &'k [u8],
    sequence: Sequence,
    reader: Sequence,
    is_newest: bool,
}

impl<'a> Retention<'a> {
    pub(super) fn new(rules: Rules<'a>) -> Self {
        let (last_reader, versions, filtered, has_reported) = Default::default();
        Self { rules, last_reader, oldest_operand: NEVER, versions, filtered, has_reported }
    }

    /// No range deletion up to this sequence number hides an entry that was kept.
    pub(super) fn purged(&self) -> Sequence {
        self.rules.horizon.min(self.rules.snapshots.oldest())
    }

    /// The keys among which the filter has changed or dropped a value.
    pub(super) fn into_filtered(self) -> Option<KeyRange> {
        self.filtered
    }

    #[inline]
    pub(super) fn start_key(&mut self) {
        (self.last_reader, self.oldest_operand) = (None, NEVER);
    }

    /// Takes one or more versions of `key` from `merge`, which is on one.
    #[inline]
    pub(super) fn take(
        &mut self,
        key: &[u8],
        merge: &mut Merge,
        output: &mut TableOutput<'_>,
    ) -> Result<()> {
        let Some(entry) = merge.current() else { return Ok(()) };
        let (trailer, sequence) = (entry.trailer(), entry.trailer().sequence());
        let reader = self.rules.snapshots.first_to_see(sequence);
        if sequence <= self.rules.horizon && self.last_reader != Some(reader) {
            let is_newest = self.last_reader.replace(reader).is_none();
            let stripe = Stripe { key, sequence, reader, is_newest };
            match self.judge(&stripe, trailer) {
                Verdict::TooNew | Verdict::RangeDeleted => {}
                Verdict::Tombstone => self.write_tombstone(&stripe, output)?,
                Verdict::Live | Verdict::Expiring => {
                    self.write_value(&stripe, trailer.kind(), entry.value(), output)?;
                }
                Verdict::Operand => return self.take_operands(&stripe, merge, output),
            }
        }
        merge.step()
    }

    #[inline]
    fn judge(&self, stripe: &Stripe<'_>, trailer: Trailer) -> Verdict {
        let read_at = stripe.reader.min(self.rules.horizon);
        Resolver::new(&self.rules.range_deletes, read_at, 0).judge(stripe.key, trailer)
    }

    /// The runs under the output, if every reader sees this stripe or a newer one.
    #[inline]
    fn runs_under(&self, stripe: &Stripe<'_>) -> Option<&[Arc<Run>]> {
        self.rules.older_runs.as_deref().filter(|_| stripe.reader == self.rules.snapshots.oldest())
    }

    fn expired_by(&self, stripe: &Stripe<'_>) -> Millis {
        let for_snapshots = self.rules.snapshots.earliest_time(stripe.sequence);
        self.rules.expired_by.min(self.oldest_operand).min(for_snapshots)
    }

    fn write_tombstone(&self, stripe: &Stripe<'_>, output: &mut TableOutput<'_>) -> Result<()> {
        let may_hold = |run: &Arc<Run>| run.table_for(stripe.key).is_some();
        if self.runs_under(stripe).is_none_or(|runs| runs.iter().any(may_hold)) {
            output.add(stripe.key, Trailer::delete(stripe.sequence), &[])?;
        }
        Ok(())
    }

    #[inline]
    fn write_value(
        &mut self,
        stripe: &Stripe<'_>,
        kind: Kind,
        stored: &[u8],
        output: &mut TableOutput<'_>,
    ) -> Result<()> {
        let (Stamp { expires_at, .. }, value) = Stamp::split(kind, stored);
        if kind.is_stamped() && expires_at <= self.expired_by(stripe) {
            return self.write_tombstone(stripe, output);
        }
        // If nothing is older, the shortest sequence number will do. But a salvage needs the true one
        // to tell which logged operands a value holds.
        let is_oldest = !self.rules.merger.is_configured()
            && self.runs_under(stripe).is_some_and(<[_]>::is_empty)
            && !self.rules.range_deletes.hides(stripe.key, 0, Sequence::MAX);
        let trailer = Trailer::new(if is_oldest { 0 } else { stripe.sequence }, kind);
        // Keep an expired value from the filter: newer operands need it to know that they have expired.
        let decision =
            if expires_at <= self.rules.now { Decision::Keep } else { self.decide(stripe, value) };
        match decision {
            Decision::Keep => output.add(stripe.key, trailer, stored),
            Decision::Drop => self.write_tombstone(stripe, output),
            Decision::Change(bytes) => {
                let (kind, stored) = Value { bytes, expires_at }.into_entry();
                output.add(stripe.key, Trailer::new(trailer.sequence(), kind), &stored)
            }
        }
    }

    #[inline]
    fn decide(&mut self, Stripe { key, is_newest, .. }: &Stripe<'_>, value: &[u8]) -> Decision {
        let Some((filter, context)) = self.rules.filter.as_ref().filter(|_| *is_newest) else {
            return Decision::Keep;
        };
        let decision = catch_panic(|| filter.decide(context, key, value)).and_then(|it| match it {
            Decision::Change(new) if new.len() > MAX_VALUE_BYTES => {
                Err(Error::ValueTooLarge { bytes: new.len() })
            }
            decision => Ok(decision),
        });
        match decision {
            Ok(Decision::Keep) => Decision::Keep,
            Ok(decision) => {
                KeyRange::widen(&mut self.filtered, key, Some(&successor(key)));
                decision
            }
            Err(error) => {
                self.report(error, "a compaction filter failed, and the value is kept");
                Decision::Keep
            }
        }
    }

    /// Folds the stripe if its base can be had, or else combines its operands, or else keeps them.
    #[inline(never)]
    fn take_operands(
        &mut self,
        stripe: &Stripe<'_>,
        merge: &mut Merge,
        output: &mut TableOutput<'_>,
    ) -> Result<()> {
        self.versions.clear();
        let mut taken = Vec::new();
        let mut has_base =
            self.gather(stripe, merge, |trailer, stored| taken.push((trailer, stored.to_vec())))?;
        let (key, merger) = (stripe.key, self.rules.merger.clone());
        let is_last = merge.current().is_none_or(|next| next.key() != key);
        let older = self.rules.older_runs.as_ref().filter(|_| is_last && !has_base);
        let older = older.map(|runs| {
            runs.iter().filter_map(|run| RunCursor::at_key(run, key)).collect::<Vec<_>>()
        });
        has_base |= older.as_ref().is_some_and(Vec::is_empty);

        let can_combine = !has_base && self.rules.can_combine;
        if let Some(stored) = can_combine.then(|| self.versions.combine(key, &merger)).flatten() {
            taken = vec![(taken[0].0, stored)];
        }
        if let Some(older) =
            older.filter(|_| taken.len() >= OPERANDS_BEFORE_READING_BASE && merger.is_known())
        {
            let mut older = Merge::new(older.into_iter().map(Source::Run).collect());
            older.seek(key)?;
            // All of them are older than the stripe, so its readers see them all.
            while let Some(entry) = older.current().filter(|entry| entry.key() == key)
                && self.versions.add_older(self.judge(stripe, entry.trailer()), entry.value())
            {
                older.step()?;
            }
            has_base = true;
        }
        let folded = has_base.then(|| self.versions.fold(key, &merger, self.expired_by(stripe)));
        match folded {
            Some(Ok(None)) => return self.write_tombstone(stripe, output),
            Some(Ok(Some(value))) => {
                let (kind, stored) = value.into_entry();
                return self.write_value(stripe, kind, &stored, output);
            }
            None | Some(Err(Error::NoMergeOperator { .. })) => {}
            Some(Err(error)) => self.report(error, "cannot fold a key's operands, and keeps them"),
        }
        for (trailer, stored) in taken {
            let written_at = Stamp::split(trailer.kind(), &stored).0.written_at;
            self.oldest_operand = self.oldest_operand.min(written_at);
            output.add(key, trailer, &stored)?;
        }
        Ok(())
    }

    /// Takes the stripe's versions down to its base, and hands `keep` those that are not deleted by
    /// a range. Returns whether there was a base.
    fn gather(
        &mut self,
        stripe: &Stripe<'_>,
        merge: &mut Merge,
        mut keep: impl FnMut(Trailer, &[u8]),
    ) -> Result<bool> {
        while let Some(entry) = merge.current().filter(|entry| entry.key() == stripe.key)
            && self.rules.snapshots.first_to_see(entry.trailer().sequence()) == stripe.reader
        {
            let verdict = self.judge(stripe, entry.trailer());
            if verdict != Verdict::RangeDeleted {
                keep(entry.trailer(), entry.value());
            }
            let needs_more = self.versions.add_older(verdict, entry.value());
            merge.step()?;
            if !needs_more {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Once for each job.
    fn report(&mut self, error: Error, consequence: &str) {
        if !std::mem::replace(&mut self.has_reported, true) {
            self.rules.incidents.report(error, consequence);
        }
    }
}
