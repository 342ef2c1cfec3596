//! Two stray quotes make one well-formed cell of all the rows between them.

use std::ops::RangeInclusive;

/// Whether the lines of a record would be rows of the table, with so many `widths`, if its quotes
/// were plain text.
pub(super) fn swallows_rows<'a>(
    cells: impl Iterator<Item = &'a [u8]>,
    delimiter: u8,
    widths: RangeInclusive<usize>,
) -> bool {
    let (mut lines, mut rows) = (0, 0);
    // The cells of the current line, and whether it holds anything. The first has a quote.
    let (mut width, mut is_filled) = (0, true);
    for cell in cells {
        width += 1;
        for (position, piece) in cell.split(|byte| b"\r\n".contains(byte)).enumerate() {
            if position > 0 {
                lines += usize::from(is_filled);
                rows += usize::from(is_filled && widths.contains(&width));
                (width, is_filled) = (1, false);
            }
            // A comma and a space are prose.
            let splits = |at: &usize| delimiter == b'\t' || piece.get(at + 1) != Some(&b' ');
            width += memchr::memchr_iter(delimiter, piece).filter(splits).count();
            is_filled |= !piece.is_empty();
        }
        is_filled = true;
    }
    lines > 0 && widths.contains(&width) && 2 * (rows + 1) > lines + 1
}
