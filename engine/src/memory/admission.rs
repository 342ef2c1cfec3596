//! One install's share of the filter budget, from loading its filters to publishing its tables.

use std::sync::Arc;

use parking_lot::RwLockReadGuard;

use super::filter_plan::Resizes;
use super::ledger::Ledger;
use super::limits::FilterSettings;
use crate::versions::live_table::LiveTable;

/// Dropping it frees the filters of the obsolete tables if it was committed, and else of the new.
pub(crate) struct Admission<'a> {
    ledger: &'a Ledger,
    settings: RwLockReadGuard<'a, FilterSettings>,
    obsolete: Vec<Arc<LiveTable>>,
    new: Vec<Arc<LiveTable>>,
    charge: usize,
    is_committed: bool,
}

impl<'a> Admission<'a> {
    pub(super) fn begin(
        ledger: &'a Ledger,
        settings: RwLockReadGuard<'a, FilterSettings>,
        obsolete: Vec<Arc<LiveTable>>,
        new: Vec<Arc<LiveTable>>,
    ) -> Self {
        let charge = ledger.begin_install(obsolete.iter().chain(&new));
        Self { ledger, settings, obsolete, new, charge, is_committed: false }
    }

    pub(super) fn settings(&self) -> FilterSettings {
        *self.settings
    }

    pub(super) fn obsolete_tables(&self) -> &[Arc<LiveTable>] {
        &self.obsolete
    }

    pub(crate) fn new_tables(&self) -> &[Arc<LiveTable>] {
        &self.new
    }

    pub(super) fn charge(&self) -> usize {
        self.charge
    }

    /// Raises the charge to what `resizes` will load, unless all filters would then pass `cap`.
    pub(super) fn cover(&mut self, resizes: &Resizes, cap: usize) -> bool {
        let wanted: usize = resizes.growing.iter().map(|slot| slot.target).sum();
        let more = wanted.saturating_sub(self.charge);
        let fits = self.ledger.raise_charge(more, cap);
        self.charge += if fits { more } else { 0 };
        fits
    }

    /// Says that the edits have been published.
    pub(crate) fn commit(mut self) {
        self.is_committed = true;
    }
}

impl Drop for Admission<'_> {
    fn drop(&mut self) {
        match self.is_committed {
            true => self.ledger.end_install(self.charge, &self.new, &self.obsolete),
            false => self.ledger.end_install(self.charge, &self.obsolete, &self.new),
        }
    }
}
