//! Tables that read well in a terminal and paste into the docs as Markdown.

use std::fmt;

/// A Markdown table with padded columns. Columns of figures are aligned to the right.
#[derive(Debug, Clone)]
pub struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these column names and no rows.
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { header: header.into_iter().map(|name| name.to_string()).collect(), rows: Vec::new() }
    }

    /// Adds a row. Missing cells are left blank.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        let mut row: Vec<String> = cells.into_iter().map(|cell| cell.to_string()).collect();
        assert!(row.len() <= self.header.len(), "more cells than columns");
        row.resize(self.header.len(), String::new());
        self.rows.push(row);
    }

    /// A column's width, and whether it holds figures.
    fn layout(&self, column: usize) -> (usize, bool) {
        let cells = || self.rows.iter().map(|row| &row[column]);
        let width = cells()
            .chain([&self.header[column]])
            .fold(3, |width, cell| width.max(cell.chars().count()));
        (width, !cells().any(|cell| cell.starts_with(char::is_alphabetic)))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let layout: Vec<_> = (0..self.header.len()).map(|i| self.layout(i)).collect();
        let rule: Vec<String> = layout
            .iter()
            .map(|&(width, figures)| "-".repeat(width - 1) + if figures { ":" } else { "-" })
            .collect();
        for row in [&self.header, &rule].into_iter().chain(&self.rows) {
            for (cell, &(width, figures)) in row.iter().zip(&layout) {
                if figures {
                    write!(f, "| {cell:>width$} ")?;
                } else {
                    write!(f, "| {cell:<width$} ")?;
                }
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

/// Shows three significant digits, and every digit before the point: `0.0123`, `4.50`, `12346`.
pub fn three_digits(value: f64) -> String {
    if !value.is_normal() {
        return value.to_string();
    }
    let decimals = (2.0 - value.abs().log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_align_right_and_words_left() {
        let mut table = Table::new(["name", "reads"]);
        table.row(["a".into(), three_digits(0.012_34)]);
        table.row(["b".into(), three_digits(1234.6)]);
        let expected =
            "| name |  reads |\n| ---- | -----: |\n| a    | 0.0123 |\n| b    |   1235 |\n";
        assert_eq!(table.to_string(), expected);
    }
}
