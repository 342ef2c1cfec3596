//! Text in aligned columns.

use std::io::{self, Write};

/// Writes `rows` with the first and the last column aligned left, and the numbers between them right.
pub(crate) fn write_grid<const COLUMNS: usize>(
    out: &mut impl Write,
    rows: &[[String; COLUMNS]],
) -> io::Result<()> {
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| widest(column).unwrap_or(0));
    for row in rows {
        let cells = row.iter().zip(widths).enumerate();
        let cells = cells.map(|(column, (cell, width))| match column {
            0 => format!("{cell:<width$}"),
            _ if column + 1 == COLUMNS => cell.clone(),
            _ => format!("{cell:>width$}"),
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// Writes one labelled fact a line.
pub(crate) fn write_facts<'a>(
    out: &mut impl Write,
    facts: impl IntoIterator<Item = (&'a str, String)>,
) -> io::Result<()> {
    let rows: Vec<_> = facts.into_iter().map(|(label, fact)| [label.to_owned(), fact]).collect();
    write_grid(out, &rows)
}
