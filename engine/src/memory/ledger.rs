//! Counts the memory of all filters. Every filter is put in or taken out here, under one short lock.

use std::sync::{Arc, Weak};

use fusekv_filter::Filter;
use parking_lot::Mutex;

use super::filter_slot::NewFilter;
use crate::table::FilterState;
use crate::versions::held_filter::HeldFilter;
use crate::versions::live_table::LiveTable;

/// While an edit is installed, its keyspace holds either the filters that leave or those that
/// join. So the edit is charged for the larger of the two, and the cap holds whichever it is.
#[derive(Default)]
pub(super) struct Ledger(Mutex<Accounts>);

#[derive(Default)]
struct Accounts {
    /// The filters of the tables that no install is adding or removing.
    settled: usize,
    /// The charges of the installs under way.
    installing: usize,
    /// Filters that have been replaced, with their sizes. Reads in flight may still hold them.
    replaced: Vec<(usize, Weak<dyn Filter>)>,
    /// The replaced filters that nobody holds any more, since they were last asked for.
    freed: usize,
}

impl Ledger {
    pub(super) fn charged(&self) -> usize {
        let accounts = self.0.lock();
        accounts.settled + accounts.installing
    }

    pub(super) fn installing(&self) -> usize {
        self.0.lock().installing
    }

    /// The memory of the replaced filters that are still held.
    pub(super) fn lingering(&self) -> usize {
        let mut accounts = self.0.lock();
        accounts.forget_freed();
        accounts.replaced.iter().map(|(bytes, _)| bytes).sum()
    }

    /// What replaced filters have given back to the allocator since the last call.
    pub(super) fn take_freed_bytes(&self) -> usize {
        let mut accounts = self.0.lock();
        accounts.forget_freed();
        std::mem::take(&mut accounts.freed)
    }

    /// Gives a settled table another filter, unless that would take all filters over `cap`.
    /// Returns the size of the old one, if it did.
    pub(super) fn swap(
        &self,
        held: &Mutex<HeldFilter>,
        new: Option<NewFilter>,
        cap: usize,
    ) -> Option<usize> {
        let mut accounts = self.0.lock();
        let mut held = held.lock();
        let (old_bytes, new_bytes) = (held.bytes, new.as_ref().map_or(0, |new| new.bytes));
        if held.is_installing() {
            return None;
        }
        let settled = accounts.settled - old_bytes + new_bytes;
        if new_bytes > old_bytes && settled + accounts.installing > cap {
            held.offered_bytes = 0;
            return None;
        }
        accounts.settled = settled;
        accounts.replace(&mut held, new);
        Some(old_bytes)
    }

    /// Takes `tables` out of the reach of [`swap`](Self::swap), and returns the install's charge.
    pub(super) fn begin_install<'a>(
        &self,
        tables: impl Iterator<Item = &'a Arc<LiveTable>>,
    ) -> usize {
        let mut accounts = self.0.lock();
        let mut freeze = |held: &mut HeldFilter| {
            accounts.settled -= if held.is_installing() { 0 } else { held.bytes };
            held.installs += 1;
            held.bytes
        };
        let charge = tables.map(|table| table.update_all_filters(&mut freeze)).sum();
        accounts.installing += charge;
        charge
    }

    /// Adds `bytes` to an install's charge, unless all filters would then take more than `cap`.
    pub(super) fn raise_charge(&self, bytes: usize, cap: usize) -> bool {
        let mut accounts = self.0.lock();
        let fits = bytes == 0 || accounts.settled + accounts.installing + bytes <= cap;
        accounts.installing += if fits { bytes } else { 0 };
        fits
    }

    /// Gives a new table its filter, which the install's charge covers.
    pub(super) fn attach(&self, held: &Mutex<HeldFilter>, new: NewFilter) {
        self.0.lock().replace(&mut held.lock(), Some(new));
    }

    /// Ends an install. The `gone` tables lose their filters: scans may read on, but need none.
    pub(super) fn end_install(
        &self,
        charge: usize,
        kept: &[Arc<LiveTable>],
        gone: &[Arc<LiveTable>],
    ) {
        let mut accounts = self.0.lock();
        accounts.installing -= charge;
        for table in kept {
            accounts.settled += table.update_all_filters(|held| {
                held.installs -= 1;
                if held.is_installing() { 0 } else { held.bytes }
            });
        }
        for table in gone {
            table.update_all_filters(|held| {
                accounts.replace(held, None);
                0
            });
        }
    }
}

impl Accounts {
    fn forget_freed(&mut self) {
        let freed = self.replaced.extract_if(.., |(_, filter)| filter.strong_count() == 0);
        self.freed += freed.map(|(bytes, _)| bytes).sum::<usize>();
    }

    fn replace(&mut self, held: &mut HeldFilter, new: Option<NewFilter>) {
        self.replaced.extend(held.filter.take().map(|old| (held.bytes, Arc::downgrade(&old))));
        (held.bytes, held.false_positive_rate, held.filter, held.state) = match new {
            Some(new) => {
                (new.bytes, new.false_positive_rate, Some(new.filter), FilterState::Loaded)
            }
            None => (0, None, None, FilterState::Unloaded),
        };
    }
}

#[cfg(test)]
mod tests {
    use fusekv_filter::{BuildContext, HashedKey, default_policy};

    use super::*;

    #[test]
    fn a_replaced_filter_counts_as_freed_once_its_last_reader_is_done() {
        let policy = default_policy();
        let mut builder = policy.builder(&BuildContext::new(10.0)).unwrap();
        builder.add(HashedKey::new(b"key"));
        let filter = policy.open(builder.finish().unwrap()).unwrap();
        let (ledger, held) = (Ledger::default(), Mutex::default());
        ledger.swap(&held, NewFilter::describe(filter), usize::MAX);
        let (bytes, reader) = (ledger.charged(), held.lock().filter.clone());
        assert!(bytes > 0);

        ledger.swap(&held, None, usize::MAX);
        assert_eq!((ledger.lingering(), ledger.take_freed_bytes()), (bytes, 0));
        drop(reader);
        assert_eq!((ledger.lingering(), ledger.take_freed_bytes()), (0, bytes));
        assert_eq!(ledger.take_freed_bytes(), 0);
    }
}
