//! Tells a table from a list of keys, and works out its delimiter, header and columns.

use super::cells::Cells;
use super::lines::Line;
use crate::error::{Fault, excerpt, malformed};
use crate::{Column, Error, Format, Options, Place};

const DELIMITERS: [u8; 4] = *b",;\t|";
const KEY_NAMES: &[&str] = &["key"];
const OPERATION_NAMES: &[&str] = &["op", "operation"];
const SIZE_NAMES: &[&str] = &["size", "value_size"];

pub(super) struct Layout {
    /// The table's first row and its line. What stands above is a title.
    pub(super) first_row: Cells,
    pub(super) first_line: u64,
    pub(super) has_header: bool,
    // Columns, counted from 0.
    pub(super) key: usize,
    pub(super) operation: Option<usize>,
    pub(super) size: Option<usize>,
}

impl Layout {
    /// The layout of the table that starts with `sample`, or `None` for a list of keys.
    pub(super) fn detect(sample: &[Line], options: &Options) -> Result<Option<Self>, Error> {
        let delimiters = options.delimiter.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        // Of equals `max_by_key` takes the last, and commas are to come first.
        let tables = delimiters.iter().rev().map(|delimiter| Table::parse(sample, *delimiter));
        let tables = tables.filter_map(|table| Some((table.start(options)?, table)));
        let Some((start, table)) = tables.max_by_key(|(start, table)| table.rank(*start, options))
        else {
            return Ok(None);
        };
        let (line, first_row) = &table.rows[start];
        let is_table = options.format == Some(Format::Csv)
            || options.describes_table()
            || names_key(first_row, options)
            || table.is_regular_from(start);
        let layout = is_table.then(|| Self::new(&table, start, options)).transpose();
        layout.map_err(|fault| fault.at(Place::Line(*line)))
    }

    fn new(table: &Table, start: usize, options: &Options) -> Result<Self, Fault> {
        let (first_line, first_row) = table.rows[start].clone();
        let has_header = options.header.unwrap_or_else(|| table.is_header(start, options));
        let find = |column: &Option<Column>, usual_names: &[&str]| match column {
            Some(column) => resolve(&first_row, has_header, column).map(Some),
            None if has_header => position_named(&first_row, usual_names),
            None => Ok(None),
        };
        let key = match find(&options.key, KEY_NAMES)? {
            Some(key) => key,
            None if first_row.width() == 1 => 0,
            None => {
                return malformed(format!(
                    "no column is named \"key\" ({}): choose the keys' column, or the format \
                     `keys` if each whole line is a key",
                    list(&first_row)
                ));
            }
        };
        let operation = find(&options.operation, OPERATION_NAMES)?;
        let size = find(&options.size, SIZE_NAMES)?;
        Ok(Self { first_row, first_line, has_header, key, operation, size })
    }
}

/// The sample's rows that are not empty, under one delimiter, each with its line.
struct Table {
    rows: Vec<(u64, Cells)>,
    is_well_quoted: bool,
}

impl Table {
    fn parse(sample: &[Line], delimiter: u8) -> Self {
        let mut table = Self { rows: Vec::new(), is_well_quoted: true };
        let (mut row, mut number) = (Cells::new(delimiter), 0);
        for line in sample {
            if !row.is_open() {
                number = line.number;
            }
            table.is_well_quoted &= row.read_line(&line.text).is_ok();
            if !row.is_open() && row.filled_width() > 0 {
                table.rows.push((number, row.clone()));
            }
        }
        // The reader reports a quote that is never closed, so its row must not be passed over.
        if row.is_open() {
            table.rows.push((number, row));
        }
        table
    }

    /// The position of the first row below any title, or `None` if there are no rows.
    fn start(&self, options: &Options) -> Option<usize> {
        let rows = || self.rows.iter().map(|(_, row)| row);
        let last = rows().next_back()?;
        // A lone `key` further down is a key of a list.
        let is_header = |row: &Cells| row.width() > 1 && names_key(row, options);
        let header = rows().position(is_header).filter(|_| options.header != Some(false));
        // A title fills one cell above wider rows, or is a comment above another or of its own width.
        let is_title = |pair: &[(u64, Cells)]| {
            let (row, next) = (&pair[0].1, &pair[1].1);
            row.filled_width() == 1 && last.filled_width() > 1
                || is_comment(row) && (is_comment(next) || row.width() != next.width())
        };
        let titles = self.rows.windows(2).take_while(|pair| is_title(pair)).count();
        // Rows as wide as the header are data, unless an empty line or a title parts them from it.
        let is_below_titles = |header: &usize| {
            let above = &self.rows[titles.min(*header)..*header];
            let (line, header) = &self.rows[*header];
            above.iter().all(|(_, row)| row.filled_width() < header.filled_width())
                || above.last().is_some_and(|(above, _)| above + 1 < *line)
        };
        Some(header.filter(is_below_titles).unwrap_or(titles))
    }

    /// Higher for a likelier delimiter.
    fn rank(&self, start: usize, options: &Options) -> (bool, bool, usize) {
        let first = &self.rows[start].1;
        (names_key(first, options), self.is_regular_from(start), first.width())
    }

    /// Whether most of the sample has the same number of columns, and more than one.
    fn is_regular_from(&self, start: usize) -> bool {
        let (first, rows) = (&self.rows[start].1, &self.rows[start..]);
        self.is_well_quoted
            && first.width() > 1
            && rows.len() > start
            && rows.iter().all(|(_, row)| row.width() == first.width())
    }

    fn is_header(&self, position: usize, options: &Options) -> bool {
        let (row, below) = (&self.rows[position].1, &self.rows[position + 1..]);
        let is_number = |cell: &[u8]| !cell.is_empty() && cell.iter().all(u8::is_ascii_digit);
        let heads_numbers = |(index, cell): (usize, &[u8])| {
            cell.first().is_some_and(u8::is_ascii_alphabetic)
                && !cell.iter().any(u8::is_ascii_digit)
                && !below.is_empty()
                && below.iter().all(|(_, row)| row.get(index).is_some_and(is_number))
        };
        let columns = [&options.key, &options.operation, &options.size];
        columns.iter().any(|column| matches!(column, Some(Column::Name(_))))
            || names_key(row, options)
            || is_comment(row) && below.first().is_none_or(|(_, next)| !is_comment(next))
            || row.iter().enumerate().any(heads_numbers)
    }
}

fn is_comment(row: &Cells) -> bool {
    row.get(0).is_some_and(|cell| cell.starts_with(b"#"))
}

/// Whether `row` holds the name of the keys' column.
fn names_key(row: &Cells, options: &Options) -> bool {
    let names = match &options.key {
        Some(Column::Name(name)) => &[name.as_str()],
        _ => KEY_NAMES,
    };
    !matches!(position_named(row, names), Ok(None))
}

/// A name without its letter case, spaces, underscores, hyphens and `#`.
fn normalized(name: &[u8]) -> String {
    String::from_utf8_lossy(name).to_lowercase().replace([' ', '\u{a0}', '_', '-', '#'], "")
}

fn position_named(header: &Cells, names: &[&str]) -> Result<Option<usize>, Fault> {
    let wanted: Vec<String> = names.iter().map(|name| normalized(name.as_bytes())).collect();
    let mut found =
        header.iter().enumerate().filter(|(_, cell)| wanted.contains(&normalized(cell)));
    match (found.next(), found.next()) {
        (Some((first, _)), Some((second, _))) => malformed(format!(
            "columns {} and {} could both be {:?}: choose one by its number",
            first + 1,
            second + 1,
            names[0]
        )),
        (first, _) => Ok(first.map(|(position, _)| position)),
    }
}

fn resolve(first_row: &Cells, is_header: bool, column: &Column) -> Result<usize, Fault> {
    let position = match column {
        Column::Number(0) => return malformed("columns are counted from 1"),
        Column::Number(number) => (*number <= first_row.width()).then(|| number - 1),
        Column::Name(name) if is_header => position_named(first_row, &[name])?,
        Column::Name(_) => return malformed("without a header, columns go by number"),
    };
    position
        .map_or_else(|| malformed(format!("there is no column {column} ({})", list(first_row))), Ok)
}

fn list(row: &Cells) -> String {
    const SHOWN_CELLS: usize = 20;
    let cells: Vec<String> = row.iter().take(SHOWN_CELLS).map(excerpt).collect();
    format!("the row has {}", cells.join(", "))
}
