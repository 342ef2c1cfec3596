//! The first rows of a file, as they look under one delimiter.

use std::cmp::Reverse;

use anyhow::Result;

use super::record::{Dialect, NO_DELIMITER, Record};
use crate::input::column::positions_named;
use crate::input::source::{SAMPLE_BYTES, SAMPLE_ROWS};
use crate::input::{Source, comment};
use crate::text::BYTE_ORDER_MARK;

/// A row that is not empty.
#[derive(Debug, Clone)]
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) cells: Vec<Vec<u8>>,
    pub(super) filled_width: usize,
    pub(super) is_all_quoted: bool,
    is_malformed: bool,
    precedes_empty_row: bool,
}

impl Row {
    pub(super) fn may_be_comment(&self) -> bool {
        comment::may_be_comment(&self.cells[0])
    }

    pub(super) fn fits_below(&self, first: &Self) -> bool {
        self.filled_width <= first.cells.len() && self.cells.len() >= first.filled_width.max(2)
    }

    /// Whether `cells` say the same as this row, as the header of an appended file does.
    pub(super) fn is_copy<'a>(&self, cells: impl Iterator<Item = &'a [u8]>) -> bool {
        cells.zip(&self.cells).all(|(cell, own)| {
            let cell = match cell.strip_prefix(BYTE_ORDER_MARK) {
                // Behind the mark, quotes were read as plain text.
                Some([b'"', quoted @ .., b'"']) => quoted,
                unmarked => unmarked.unwrap_or(cell),
            };
            cell.eq_ignore_ascii_case(own)
        })
    }

    pub(super) fn positions_named(&self, name: &str) -> Vec<usize> {
        positions_named(self.cells.iter().map(Vec::as_slice), name)
    }
}

#[derive(Debug)]
pub(super) struct Sample {
    pub(super) dialect: Dialect,
    pub(super) rows: Vec<Row>,
    /// The comments that stood above `rows`.
    pub(super) comment_rows: usize,
    /// False once `--skip-lines` or `--no-header` has said where the table starts.
    pub(super) may_have_title: bool,
}

impl Sample {
    pub(super) fn parse(text: &[u8], first_line: u64, dialect: Dialect) -> Result<Self> {
        let mut source = Source::of_text(text, first_line);
        let mut record = Record::new(SAMPLE_BYTES);
        let mut rows: Vec<Row> = Vec::new();
        // A record that cannot be read ends the sample; the real pass reports it, with its line.
        while rows.len() < SAMPLE_ROWS && record.read(&mut source, &dialect).unwrap_or(false) {
            let is_cut = text.len() == SAMPLE_BYTES && source.ahead()?.is_empty();
            if is_cut && !rows.is_empty() {
                break;
            }
            if record.is_empty_row() {
                if let Some(above) = rows.last_mut() {
                    above.precedes_empty_row = true;
                }
                continue;
            }
            let filled_width = record.filled_width();
            let text = record.text.load()?;
            rows.push(Row {
                line: record.line,
                cells: (record.cells.iter().map(|cell| text[cell.clone()].to_vec())).collect(),
                filled_width,
                is_all_quoted: record.quoted_cells == record.cells.len(),
                is_malformed: record.flaw.is_some() && !is_cut,
                precedes_empty_row: false,
            });
        }
        Ok(Self { dialect, rows, comment_rows: 0, may_have_title: true })
    }

    /// The first of `samples` with the highest rank.
    pub(super) fn best(samples: &[Self]) -> &Self {
        let better = |best: &Self, sample: &Self| sample.rank() > best.rank();
        samples.iter().fold(&samples[0], |best, next| if better(best, next) { next } else { best })
    }

    /// Higher for a more regular table, and then for one that starts earlier.
    pub(super) fn rank(&self) -> (f64, Reverse<u64>) {
        let start = self.below_title();
        (self.regularity(start), Reverse(self.rows.get(start).map_or(u64::MAX, |row| row.line)))
    }

    /// Whether most rows fit into a table of several columns.
    pub(super) fn is_table(&self) -> bool {
        self.regularity(self.below_title()) > 0.5
    }

    pub(super) fn is_one_column(&self) -> bool {
        self.dialect.delimiter == NO_DELIMITER
    }

    pub(super) fn leave_out(&mut self, comment_rows: usize) {
        self.rows.drain(..comment_rows);
        self.comment_rows += comment_rows;
    }

    /// The position of the first row below any title. A title fills only its first cell, or is
    /// set off by an empty row and has another width than the table.
    pub(super) fn below_title(&self) -> usize {
        let is_title = |pair: &[Row]| {
            let (row, next) = (&pair[0], &pair[1]);
            let is_set_off = row.precedes_empty_row
                && (row.filled_width < next.filled_width || row.filled_width > next.cells.len());
            row.filled_width <= 1 || is_set_off && next.filled_width > 1
        };
        let titles = self.rows.windows(2).take_while(|pair| is_title(pair)).count();
        // If no row is wider than a title, the table has empty values or a single column.
        match self.rows.get(titles) {
            Some(row) if self.may_have_title && row.filled_width > 1 => titles,
            _ => 0,
        }
    }

    /// The position of the first row that holds all of `names`.
    pub(super) fn row_with(&self, names: &[&str]) -> Option<usize> {
        let candidates = match (self.may_have_title, self.is_one_column()) {
            (false, _) => 1,
            // In a list, any key would pass for a title.
            (true, true) => 1 + self.rows.iter().take_while(|row| row.may_be_comment()).count(),
            (true, false) => self.rows.len(),
        };
        self.rows.iter().take(candidates).position(|row| {
            (row.cells.len() > 1 || self.is_one_column())
                && names.iter().all(|name| !row.positions_named(name).is_empty())
        })
    }

    /// Whether the rows above the one at `position` cannot well be data of the same table.
    pub(super) fn has_only_titles_above(&self, position: usize) -> bool {
        let (above, header) = (&self.rows[..position], &self.rows[position]);
        let is_unlike = |row: &Row| {
            row.filled_width <= 1 || row.cells.len() != header.cells.len() || row.may_be_comment()
        };
        above.iter().all(is_unlike) || above.last().is_some_and(|row| row.precedes_empty_row)
    }

    /// Whether several rows above the header at `position` would fit into its table. Spreadsheets
    /// pad a title with empty cells, so rows with one filled cell pass.
    pub(super) fn has_data_above(&self, position: usize) -> bool {
        let is_data = |row: &&Row| row.filled_width > 1 && row.fits_below(&self.rows[position]);
        self.rows[..position].iter().filter(is_data).count() > 1
    }

    /// Whether the row at `position` could be data under a header further up. A padded title looks
    /// like a header whose last columns have no name, unless an empty row sets it off.
    pub(super) fn could_start_above(&self, position: usize) -> bool {
        let (above, header) = (&self.rows[..position], &self.rows[position]);
        let is_set_off =
            above.last().is_some_and(|row| row.precedes_empty_row) && !header.precedes_empty_row;
        above.iter().any(|row| header.fits_below(row) && (row.filled_width > 1 || !is_set_off))
    }

    /// The last of the `rows` rows below `position` that an empty row sets off from those above.
    /// Where empty rows stand between all rows, they set nothing off.
    pub(super) fn set_off_below(&self, position: usize, rows: usize) -> Option<&Row> {
        let pairs = self.rows[position..].windows(2).take(rows);
        let gaps = pairs.filter(|pair| pair[0].precedes_empty_row && !pair[1].precedes_empty_row);
        gaps.map(|pair| &pair[1]).next_back().filter(|_| self.may_have_title)
    }

    /// How well the rows from `start` on form a table: 1 if all are as wide as the first.
    pub(super) fn regularity(&self, start: usize) -> f64 {
        let rows = &self.rows[start..];
        let Some(first) = rows.first().filter(|row| row.cells.len() > 1) else {
            return 0.0;
        };
        let fits = |row: &&Row| !row.is_malformed && row.fits_below(first);
        rows.iter().filter(fits).count() as f64 / rows.len() as f64
    }
}
