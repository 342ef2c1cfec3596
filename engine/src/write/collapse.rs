//! Keeps the reads of a hot key cheap: now and then a memtable takes its value in place of an operand.
//!
//! The log has the operand, and both come to the same value. So this is only ever a shortcut, and
//! any failure leaves the operand.

use crate::entry::{Kind, Sequence};
use crate::memtable::Memtable;
use crate::read::resolve::Verdict;
use crate::read::{ReadView, versions_of};
use crate::stamp::Stamp;
use crate::versions::tree::Tree;
use crate::wal::operation::Operation;

/// Tried at this many operands in a row, and at each doubling.
const MIN_OPERANDS: u32 = 16;
/// A longer value waits for more operands, or appends would take quadratic time and space.
const VALUE_BYTES_PER_OPERAND: usize = 64;

/// Applies `operation` to `memtable`, the active one of `tree`, which has `spare` bytes of room beside it.
#[inline]
pub(crate) fn apply_collapsing(
    tree: &Tree,
    memtable: &Memtable,
    operation: &Operation<'_>,
    sequence: Sequence,
    spare: impl FnOnce() -> usize,
) {
    memtable.apply_or(operation, sequence, |operands| {
        if operands < MIN_OPERANDS || !operands.is_power_of_two() {
            return None;
        }
        let room = spare().min(operands as usize * VALUE_BYTES_PER_OPERAND);
        (room > 0)
            .then(|| folded(tree, operation, sequence))?
            .filter(|(_, value)| value.len() <= room)
    });
}

#[cold]
fn folded(
    tree: &Tree,
    Operation { key, value, .. }: &Operation<'_>,
    sequence: Sequence,
) -> Option<(Kind, Vec<u8>)> {
    let (current, merger) = (tree.current(), tree.merger());
    let view = merger.is_known().then(|| ReadView::internal(tree, &current, sequence - 1))?;
    let mut versions = versions_of(&view, key).ok()?;
    versions.add_newer(Verdict::Operand, value);
    let written_at = Stamp::split(Kind::Operand, value).0.written_at;
    Some(versions.fold(key, &merger, written_at).ok()??.into_entry())
}
