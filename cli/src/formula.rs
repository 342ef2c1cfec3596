//! Cells that a spreadsheet would run, and the apostrophe that keeps them text.

pub(crate) const GUARD: u8 = b'\'';

/// Whether a spreadsheet may take `cell` for a formula. A plain negative number is none.
pub(crate) fn is_formula(cell: &[u8]) -> bool {
    if let [b'\t' | b'\r', ..] = cell {
        return true;
    }
    match cell.trim_ascii_start() {
        [b'-', rest @ ..] => !is_decimal(rest),
        [b'=' | b'+' | b'@', ..] => true,
        _ => false,
    }
}

fn is_decimal(text: &[u8]) -> bool {
    let is_digits = |part: &[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    text.splitn(2, |byte| *byte == b'.').all(is_digits)
}

/// A cell that merely looks guarded is guarded too, so that [`unguarded`] is an exact inverse.
pub(crate) fn needs_guard(cell: &[u8]) -> bool {
    let guards = cell.iter().take_while(|byte| **byte == GUARD).count();
    is_formula(&cell[guards..])
}

pub(crate) fn unguarded(cell: &[u8]) -> &[u8] {
    match cell {
        [GUARD, rest @ ..] if needs_guard(rest) => rest,
        _ => cell,
    }
}
