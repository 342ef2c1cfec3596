//! Works out a table's delimiter, header and columns, or says which flag would settle them.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::delimiter::Candidates;
use super::record::Dialect;
use super::sample::{Row, Sample};
use super::{TableFlags, title};
use crate::input::column::{
    COUNTED_FROM_ONE, Column, Columns, KEYS_ONLY_HINT, USUAL_NAMES, warn_if_passed_over,
};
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
    /// `None` if keys alone are read.
    pub(super) value: Option<usize>,
}

impl Layout {
    pub(super) fn detect(
        candidates: &Candidates,
        flags: &TableFlags,
        columns: &Columns,
    ) -> Result<Self> {
        let (samples, names) = (&candidates.samples[..], columns.names());
        let (sample, header) = if flags.no_header {
            ensure!(names.is_empty(), "with --no-header, columns go by number, not by name");
            let sample = most_regular(samples)?;
            candidates.check_rival(None)?;
            (sample, None)
        } else if samples.iter().all(|sample| sample.rows.is_empty()) {
            return Self::new(&samples[0], None, &Columns::default());
        } else if let Some((sample, position)) = find_header(samples, columns) {
            ensure!(!sample.has_data_above(position), doubtful_title(&sample.rows[position]));
            (sample, Some(position))
        } else {
            let declared = flags.header || !names.is_empty();
            refuse_doubtful_header(samples, columns, declared)?;
            let sample = most_regular(samples)?;
            let position = sample.below_title();
            let is_doubtful = sample.has_data_above(position)
                || names.is_empty() && sample.could_start_above(position);
            ensure!(!is_doubtful, doubtful_title(&sample.rows[position]));
            candidates.check_rival(sample.rows.get(position))?;
            if names.is_empty() && position < sample.rows.len() {
                title::check_header(sample, position)?;
            }
            (sample, Some(position))
        };
        Self::new(sample, header, columns)
    }

    fn new(sample: &Sample, position: Option<usize>, columns: &Columns) -> Result<Self> {
        let header = position.and_then(|position| sample.rows.get(position));
        let usual = header.filter(|row| {
            columns.usual_names().iter().all(|name| !row.positions_named(name).is_empty())
        });
        let index = |role: usize| match (&columns.given[role], header, usual) {
            (Some(column), Some(header), _) => resolve(header, column),
            (Some(Column::Number { index, .. }), None, _) => index.context(COUNTED_FROM_ONE),
            (None, _, Some(header)) => resolve(header, &Column::Name(USUAL_NAMES[role].to_owned())),
            _ => Ok(role),
        };
        let (key, value) = (index(0)?, (!columns.keys_only).then(|| index(1)).transpose()?);
        ensure!(
            Some(key) != value || columns.given.iter().all(Option::is_some),
            "column {} would be both key and value: pass --key and --value",
            key + 1
        );
        let is_wide = sample.rows.iter().any(|row| row.filled_width > 1);
        ensure!(
            !(columns.keys_only && columns.are_default() && usual.is_none() && is_wide),
            "the lines have several columns: pass --key to choose one, or --delimiter none if each \
             whole line is a key"
        );
        for role in 0..columns.usual_names().len() {
            if let (None, Some(header), None) = (&columns.given[role], header, usual) {
                warn_if_passed_over(header.cells.iter().map(Vec::as_slice), role, "column");
            }
        }
        Ok(Self {
            dialect: sample.dialect.clone(),
            header: header.cloned(),
            title_rows: sample.comment_rows + position.unwrap_or(0),
            key,
            value,
        })
    }
}

/// Looks for the row that holds the names given, or else the usual ones.
fn find_header<'a>(samples: &'a [Sample], columns: &Columns) -> Option<(&'a Sample, usize)> {
    let names = columns.names();
    let wanted = if names.is_empty() { columns.usual_names() } else { &names };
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

/// Stops unless the first row below the title is known to be the header.
fn refuse_doubtful_header(samples: &[Sample], columns: &Columns, declared: bool) -> Result<()> {
    if columns.are_default() {
        for sample in samples {
            if let Some(position) = sample.row_with(&USUAL_NAMES).filter(|at| *at < NEAR_TOP_ROWS) {
                bail!(doubtful_title(&sample.rows[position]));
            }
        }
    }
    if declared {
        return Ok(());
    }
    let splits = |sample: &&Sample| {
        sample.is_one_column() || sample.rows.iter().any(|row| row.cells.len() > 1)
    };
    let Some(sample) = samples.iter().find(splits) else {
        let row = samples.iter().find_map(|sample| sample.rows.first());
        let (line, text) = row.map_or((1, &[][..]), |row| (row.line, &row.cells[0]));
        crate::text::check_key_length(text.len()).map_err(|_| {
            anyhow!("line {line} is too long: no delimiter follows within the longest key")
        })?;
        bail!(
            "line {line}: found no comma, semicolon or tab in {}: pass --delimiter or --format. \
             If the file has one column, {KEYS_ONLY_HINT} (add --header or --no-header)",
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
fn most_regular(samples: &[Sample]) -> Result<&Sample> {
    let (best, rank) = (Sample::best(samples), Sample::rank);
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
    let position = column.position(header.cells.iter().map(Vec::as_slice), "column");
    if let Some(position) = position.with_context(|| format!("line {}", header.line))? {
        return Ok(position);
    }
    let name = column.text();
    match header.positions_named(name)[..] {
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
