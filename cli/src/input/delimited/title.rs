//! Titles and comments that hold the delimiter, and so pass for a header.

use anyhow::{Result, ensure};

use super::sample::{Row, Sample};
use crate::input::comment;
use crate::progress::warn;

/// How far below a title its header is looked for.
const NEAR_ROWS: usize = 3;
#[rustfmt::skip]
const COMMON_NAMES: [&str; 14] = [
    "id", "key", "value", "name", "email", "user", "username", "code", "type", "url", "date",
    "count", "amount", "description",
];

/// The leading rows that are surely comments. A header may start with `#` too, so each needs two
/// more signs: it reads as prose, it has another width than the table, or a header follows.
pub(super) fn comment_rows(sample: &Sample) -> usize {
    let rows = &sample.rows;
    let end = rows.iter().take_while(|row| row.may_be_comment() || row.filled_width <= 1).count();
    let Some(next) = rows.get(end) else { return 0 };
    let is_header_next = looks_like_header(&rows[end..]);
    let is_sure = |row: &Row| {
        let signs = [is_prose(sample, row), !next.fits_below(row), is_header_next];
        signs.into_iter().filter(|sign| *sign).count() >= 2
    };
    let mut wide = rows[..end].iter().enumerate().filter(|(_, row)| row.filled_width > 1);
    let last = wide.clone().next_back().map_or(0, |(position, _)| position + 1);
    if wide.all(|(_, row)| is_sure(row)) { last } else { 0 }
}

/// Warns if the header at `position` may be a title, and stops if it very likely is one.
pub(super) fn check_header(sample: &Sample, position: usize) -> Result<()> {
    let header = &sample.rows[position];
    if let Some(Row { line, .. }) = sample.set_off_below(position, NEAR_ROWS) {
        warn(format_args!(
            "line {} is taken as the header, and line {line} as data: if the empty row between \
             them ends a title, pass --skip-lines {}",
            header.line,
            line - 1
        ));
        return Ok(());
    }
    let is_aside = |row: &Row| is_prose(sample, row) || row.may_be_comment();
    let asides = sample.rows[position..].iter().take_while(|row| is_aside(row)).count();
    let below = &sample.rows[position + asides.max(1)..];
    let Some(next) = below.first().filter(|_| sample.may_have_title) else { return Ok(()) };
    let is_outranked = !has_common_name(header) && looks_like_header(below);
    let (line, skipped) = (header.line, next.line - 1);
    ensure!(
        !(is_outranked && is_prose(sample, header)),
        "line {line} looks like a title, and line {} like the header: pass --skip-lines {skipped} \
         to start there, or --skip-lines {} if line {line} is the header",
        next.line,
        line - 1
    );
    if is_outranked || is_prose(sample, header) || comment::is_remark(&header.cells[0]) {
        warn(format_args!(
            "line {line} is taken as the header, and line {} as data: if line {line} is a title \
             or a comment, pass --skip-lines {skipped}",
            next.line
        ));
    }
    Ok(())
}

/// Whether a space follows a delimiter in `row`, as in a sentence, but not in the table below.
fn is_prose(sample: &Sample, row: &Row) -> bool {
    let is_spaced = |row: &Row| row.cells[1..].iter().any(|cell| cell.starts_with(b" "));
    is_spaced(row) && sample.rows.last().is_some_and(|last| !is_spaced(last))
}

/// Whether the first of `rows` is made of words, and has a usual name or heads a column of data.
fn looks_like_header(rows: &[Row]) -> bool {
    let [first, data @ ..] = rows else { return false };
    let names = &first.cells[..first.filled_width];
    let is_word = |name: &Vec<u8>| {
        name.first().is_some_and(|byte| !byte.is_ascii_digit())
            && !name.iter().any(|byte| b"@:|{[".contains(byte))
    };
    let is_data = |cell: &Vec<u8>| cell.iter().any(|byte| byte.is_ascii_digit() || *byte == b'@');
    let heads_data = |(column, name)| {
        let holds_data = |row: &Row| row.cells.get(column).is_some_and(is_data);
        !is_data(name) && !data.is_empty() && data.iter().all(holds_data)
    };
    names.len() > 1
        && names.iter().all(is_word)
        && (has_common_name(first) || names.iter().enumerate().any(heads_data))
}

fn has_common_name(row: &Row) -> bool {
    COMMON_NAMES.iter().any(|name| !row.positions_named(name).is_empty())
}
