//! Tells the entry cache what an edit changes. Every edit that readers will see passes through here.

use std::sync::Arc;

use fusekv_filter::HashedKey;

use super::edit::Edit;
use crate::cache::{CacheView, Update};
use crate::entry::{Kind, Sequence};
use crate::key::KeyRange;
use crate::memtable::{Memtable, MemtableCursor};

/// The view to publish with `edit`, whose tables replace the `flushed` memtables, newest first.
pub(super) fn updated(view: &CacheView, edit: &Edit, flushed: &[Arc<Memtable>]) -> CacheView {
    // A compaction changes no value unless a compaction filter ran.
    if edit.flushed.is_none() && edit.filtered.is_none() {
        return view.clone();
    }
    let mut update = view.update();
    if !update.is_empty() {
        flushed.iter().rev().for_each(|memtable| apply_writes(&update, memtable));
        let deleted = (edit.added_deletes.iter()).map(|delete| KeyRange {
            start: delete.start.to_vec(),
            end: Some(delete.end.to_vec()),
        });
        let ingested = (edit.new_tables().filter(|table| table.file.ingested_at.is_some()))
            .map(|table| KeyRange::inclusive(table.smallest(), table.largest()));
        update.invalidate_ranges(deleted.chain(ingested).chain(edit.filtered.clone()).collect());
    }
    update.finish()
}

fn apply_writes(update: &Update, memtable: &Arc<Memtable>) {
    let (mut cursor, mut last_key) =
        (MemtableCursor::new(memtable.clone(), Sequence::MAX), Vec::new());
    let mut has_entry = cursor.seek(&[]);
    while has_entry {
        let key = HashedKey::new(cursor.key());
        match cursor.trailer().kind() {
            Kind::Put => update.replace(key, cursor.value()),
            Kind::Delete | Kind::ExpiringPut | Kind::Operand => update.invalidate(key),
        }
        cursor.key().clone_into(&mut last_key);
        while has_entry && cursor.key() == last_key {
            has_entry = cursor.advance();
        }
    }
}
