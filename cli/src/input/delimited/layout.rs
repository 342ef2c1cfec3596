//! Works out a table's delimiter, header and columns, or says which flag would settle them.

use anyhow::{Result, anyhow, bail, ensure};

use super::TableFlags;
use super::record::Dialect;
use super::sample::{Row, Sample};
use crate::input::{Column, ColumnFlags, USUAL_NAMES, warn_if_passed_over};
use crate::progress::warn;
use crate::text::excerpt;

/// A row of the usual names this near the top is more likely a header than data.
const NEAR_TOP_ROWS: usize = 4;

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    pub(super) header: Option<Row>,
    /// The rows above the header that are not empty.
    pub(super) title_rows: usize,
    pub(super) key: usize,
    pub(super) value: usize,
}

impl Layout {
    /// Chooses among `samples`, one for each possible delimiter, with the likeliest first.
    pub(super) fn detect(
        samples: &[Sample],
        flags: &TableFlags,
        columns: &ColumnFlags,
    ) -> Result<Self> {
        let names: Vec<&str> = [&columns.key, &columns.value]
            .into_iter()
            .filter_map(|column| match column {
                Some(Column::Name(name)) => Some(name.as_str()),
                _ => None,
            })
            .collect();
        let (sample, header) = if flags.no_header {
            ensure!(names.is_empty(), "with --no-header, columns go by number, not by name");
            (most_regular(samples, |_| 0)?, None)
        } else if samples.iter().all(|sample| sample.rows.is_empty()) {
            return Self::new(&samples[0], None, &ColumnFlags { key: None, value: None });
        } else if let Some((sample, position)) = find_header(samples, &names) {
            ensure!(!sample.has_data_above(position), doubtful_title(&sample.rows[position]));
            (sample, Some(position))
        } else {
            let declared = flags.header || !names.is_empty();
            refuse_doubtful_header(samples, columns, declared)?;
            let sample = most_regular(samples, Sample::below_title)?;
            let position = sample.below_title();
            let is_doubtful = sample.has_data_above(position)
                || names.is_empty() && sample.could_start_above(position);
            ensure!(!is_doubtful, doubtful_title(&sample.rows[position]));
            if names.is_empty() {
                warn_if_header_may_be_title(sample, position);
            }
            (sample, Some(position))
        };
        Self::new(sample, header, columns)
    }

    fn new(sample: &Sample, position: Option<usize>, columns: &ColumnFlags) -> Result<Self> {
        let header = position.and_then(|position| sample.rows.get(position));
        let usual = header
            .filter(|row| USUAL_NAMES.iter().all(|name| !row.positions_named(name).is_empty()));
        let index = |column: &Option<Column>, role: usize| match (column, header, usual) {
            (Some(column), Some(header), _) => resolve(header, column),
            (Some(Column::Index(index)), None, _) => Ok(*index),
            (None, _, Some(header)) => resolve(header, &Column::Name(USUAL_NAMES[role].to_owned())),
            _ => Ok(role),
        };
        let (key, value) = (index(&columns.key, 0)?, index(&columns.value, 1)?);
        ensure!(
            key != value || columns.key.is_some() && columns.value.is_some(),
            "column {} would be both key and value: pass --key and --value",
            key + 1
        );
        for (role, column) in [&columns.key, &columns.value].into_iter().enumerate() {
            if let (None, Some(header), None) = (column, header, usual) {
                warn_if_passed_over(header.cells.iter().map(Vec::as_slice), role, "column");
            }
        }
        Ok(Self {
            dialect: sample.dialect,
            header: header.cloned(),
            title_rows: position.unwrap_or(0),
            key,
            value,
        })
    }
}

/// Looks for the row that holds the names given, or else the usual ones.
fn find_header<'a>(samples: &'a [Sample], names: &[&str]) -> Option<(&'a Sample, usize)> {
    let wanted = if names.is_empty() { &USUAL_NAMES[..] } else { names };
    // Two names of the user's own do not meet in a data row by chance.
    let is_certain = names.len() == 2 && names[0] != names[1];
    let found = samples.iter().filter_map(|sample| {
        let position = sample.row_with(wanted)?;
        (is_certain || sample.has_only_titles_above(position)).then_some((sample, position))
    });
    found.min_by_key(|(sample, position)| sample.rows[*position].line)
}

fn doubtful_title(header: &Row) -> String {
    format!(
        "line {} looks like the header, but what stands above it could be part of the table: \
         pass --skip-lines {} to start there, --no-header to import every line, or --header \
         --skip-lines 0 if the first line is the header",
        header.line,
        header.line - 1
    )
}

/// A title that holds the delimiter passes for a header. Only an empty row below it hints at that.
fn warn_if_header_may_be_title(sample: &Sample, position: usize) {
    if let Some(Row { line, .. }) = sample.set_off_below(position, NEAR_TOP_ROWS - 1) {
        warn(format_args!(
            "line {} is taken as the header, and line {line} as data: if the empty row between \
             them ends a title, pass --skip-lines {}",
            sample.rows[position].line,
            line - 1
        ));
    }
}

/// Stops unless the first row below the title is known to be the header.
fn refuse_doubtful_header(samples: &[Sample], columns: &ColumnFlags, declared: bool) -> Result<()> {
    if columns.key.is_none() && columns.value.is_none() {
        for sample in samples {
            if let Some(position) = sample.row_with(&USUAL_NAMES).filter(|at| *at < NEAR_TOP_ROWS) {
                bail!(doubtful_title(&sample.rows[position]));
            }
        }
    }
    if declared {
        return Ok(());
    }
    let splits = |sample: &&Sample| sample.rows.iter().any(|row| row.cells.len() > 1);
    let Some(sample) = samples.iter().find(splits) else {
        let row = samples.iter().find_map(|sample| sample.rows.first());
        let (line, text) = row.map_or((1, &[][..]), |row| (row.line, &row.cells[0]));
        crate::text::check_key_length(text.len()).map_err(|_| {
            anyhow!("line {line} is too long: no delimiter follows within the longest key")
        })?;
        bail!(
            "line {line}: found no comma, semicolon or tab in {}: pass --delimiter or --format",
            excerpt(text)
        );
    };
    let row = &sample.rows[sample.below_title()];
    bail!(
        "cannot tell whether line {} ({}) holds column names or data: pass --header or --no-header",
        row.line,
        excerpt(&row.cells.join(&sample.dialect.delimiter))
    )
}

/// The sample that forms the best table, and starts it first. A tie is the user's to break.
fn most_regular(samples: &[Sample], start: impl Fn(&Sample) -> usize) -> Result<&Sample> {
    let rank = |sample: &Sample| {
        let first_line = sample.rows.get(start(sample)).map_or(u64::MAX, |row| row.line);
        (sample.regularity(start(sample)), std::cmp::Reverse(first_line))
    };
    let mut best = &samples[0];
    for sample in samples {
        if rank(sample) > rank(best) {
            best = sample;
        }
    }
    let tied: Vec<String> = (samples.iter().filter(|sample| rank(sample) == rank(best)))
        .map(|sample| excerpt(&[sample.dialect.delimiter]))
        .collect();
    ensure!(
        tied.len() == 1 || rank(best).0 < 1.0,
        "the delimiter could be {}: pass --delimiter",
        tied.join(" or ")
    );
    Ok(best)
}

fn resolve(header: &Row, column: &Column) -> Result<usize> {
    let name = match column {
        Column::Index(index) if *index < header.cells.len() => return Ok(*index),
        // Too large for a position, a number may still be a name, such as a year.
        Column::Index(index) => (index + 1).to_string(),
        Column::Name(name) => name.clone(),
    };
    match header.positions_named(&name)[..] {
        [position] => Ok(position),
        [] => {
            let names: Vec<_> = header.cells.iter().take(20).map(|cell| excerpt(cell)).collect();
            bail!(
                "line {}: there is no column {name:?}; the header has {}",
                header.line,
                names.join(", ")
            )
        }
        _ => bail!("line {}: more than one column is named {name:?}: give its number", header.line),
    }
}
