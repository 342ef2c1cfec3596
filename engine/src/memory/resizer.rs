//! Carries out a plan: narrows and loads filters with no lock held, and shows them to readers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::filter_slot::{NewFilter, Slot};
use super::ledger::Ledger;
use super::shares::Shares;
use crate::entry::KeyspaceId;
use crate::versions::VersionSet;
use crate::versions::tree::Tree;

/// Only reads in flight hold old filters, so a longer wait means a disk that hangs.
const MAX_WAIT_FOR_READERS: Duration = Duration::from_millis(200);
const POLL_PERIOD: Duration = Duration::from_micros(50);

pub(super) struct Resizer<'a> {
    ledger: &'a Ledger,
    versions: &'a VersionSet,
    shares: &'a Shares,
    cap: usize,
    /// Until readers see new filters, the old ones stay in memory. This bounds them.
    batch_bytes: usize,
    unpublished: BTreeMap<KeyspaceId, Arc<Tree>>,
    unpublished_bytes: usize,
    /// Whether it lets readers drop the filters of one batch before it makes the next.
    is_patient: bool,
}

impl<'a> Resizer<'a> {
    pub(super) fn new(
        shares: &'a Shares,
        versions: &'a VersionSet,
        cap: usize,
        batch_bytes: usize,
    ) -> Self {
        let (ledger, unpublished) = (shares.filters(), BTreeMap::new());
        let (unpublished_bytes, is_patient) = Default::default();
        Self {
            ledger,
            versions,
            shares,
            cap,
            batch_bytes,
            unpublished,
            unpublished_bytes,
            is_patient,
        }
    }

    /// For a caller whom no flush waits for. One slow read could else keep every old filter.
    pub(super) fn patient(self) -> Self {
        Self { is_patient: true, ..self }
    }

    pub(super) fn shrink(&mut self, slots: &[Slot]) {
        slots.iter().for_each(|slot| self.swap(slot, slot.narrow(slot.target)));
        self.publish();
    }

    pub(super) fn grow(&mut self, slots: &[Slot]) {
        let wanted = slots.iter().map(|slot| slot.target.saturating_sub(slot.held_bytes())).sum();
        let _scratch = self.shares.reserve_scratch(wanted + widest(slots));
        let mut room = self.room(wanted, 0);
        for slot in slots {
            let available = room.saturating_add(slot.held_bytes());
            if let Some(filter) = slot.load(available, self.versions.incidents()) {
                self.swap(slot, Some(filter));
                room = available.saturating_sub(slot.held_bytes());
            }
        }
        self.publish();
        self.note_loaded(slots);
    }

    /// Loads the filters of tables that are about to be installed, within that install's `charge`.
    pub(super) fn load_new(&self, slots: &[Slot], charge: usize) {
        let wanted = slots.iter().map(|slot| slot.target).sum();
        let _scratch = self.shares.reserve_scratch(widest(slots));
        let mut room = self.room(wanted, charge).min(charge);
        for slot in slots {
            if let Some(filter) = slot.load(room, self.versions.incidents()) {
                room -= filter.bytes;
                self.ledger.attach(slot.held(), filter);
            }
        }
        self.note_loaded(slots);
    }

    /// Gives the settled tables of `tree` its present shapes, and frees the filters of all others.
    pub(super) fn reshape(&mut self, tree: &Arc<Tree>) {
        let shapes = tree.scan_shapes();
        for (_, table) in tree.version().tables() {
            for gone in table.set_scan_shapes(&shapes) {
                self.ledger.swap(gone.held(), None, self.cap);
            }
        }
        self.unpublished.insert(tree.id(), tree.clone());
        self.publish();
    }

    /// What the cap leaves beside all but our `own` charge. If replaced filters are in the way of
    /// the `wanted` bytes, it waits briefly for their readers.
    fn room(&self, wanted: usize, own: usize) -> usize {
        let start = Instant::now();
        loop {
            self.versions.obsolete().free_memory();
            let free = self.cap.saturating_sub(self.ledger.charged() - own);
            let lingering = self.ledger.lingering();
            if lingering <= free.saturating_sub(wanted) || start.elapsed() > MAX_WAIT_FOR_READERS {
                return free.saturating_sub(lingering);
            }
            std::thread::sleep(POLL_PERIOD);
        }
    }

    fn swap(&mut self, slot: &Slot, new: Option<NewFilter>) {
        let Some(old_bytes) = self.ledger.swap(slot.held(), new, self.cap) else { return };
        self.unpublished.insert(slot.tree.id(), slot.tree.clone());
        self.unpublished_bytes += old_bytes;
        if self.unpublished_bytes > self.batch_bytes {
            self.publish();
        }
    }

    fn publish(&mut self) {
        std::mem::take(&mut self.unpublished).values().for_each(|tree| tree.refresh_filters());
        self.versions.obsolete().free_memory();
        let start = Instant::now();
        while self.is_patient && self.ledger.lingering() > self.batch_bytes {
            std::thread::sleep(POLL_PERIOD);
            self.versions.obsolete().free_memory();
            // A read that hangs costs one wait, not one for each batch.
            self.is_patient = start.elapsed() < MAX_WAIT_FOR_READERS;
        }
        self.unpublished_bytes = 0;
        self.shares.note_freed(self.ledger.take_freed_bytes());
    }

    /// Each was read at its stored width, and a new table's took more than that to build.
    fn note_loaded(&self, slots: &[Slot]) {
        self.shares.note_freed(slots.iter().map(|slot| 2 * slot.demand.full_bytes).sum());
    }
}

/// Filters are read at their stored width, one at a time.
fn widest(slots: &[Slot]) -> usize {
    slots.iter().map(|slot| slot.demand.full_bytes).max().unwrap_or(0)
}
