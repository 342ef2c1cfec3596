//! The report as tables.

use std::fmt::{self, Display, Formatter};

use super::{EQUAL_SUFFIX, Report, Row};
use crate::parts::theory;
use crate::words::{bytes, count, figure, per_thousand, percent, time};

const LINE_WIDTH: usize = 100;
/// Rounding takes filters of any size this far past their budget.
const BUDGET_SLACK: f64 = 1.02;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_paragraph(f, &self.setting())?;
        writeln!(f)?;
        write_columns(f, &self.main_table())?;
        writeln!(f)?;
        write_paragraph(f, &self.legend())?;
        if !self.sweep.is_empty() {
            writeln!(f, "\nReads per 1,000 misses at each budget:\n")?;
            write_columns(f, &self.sweep_table())?;
        }
        writeln!(f)?;
        let sentences = self.summary();
        sentences.iter().try_for_each(|text| write_paragraph(f, text))
    }
}

impl Report {
    fn setting(&self) -> String {
        let runs: Vec<String> = self.runs.iter().map(|&size| count(size as u64)).collect();
        format!(
            "{} keys in a {} tree with sorted runs of {}. Filters may use {} bits per key. \
             Data blocks are not cached; reads {}.",
            count(self.keys as u64),
            self.shape,
            runs.join(" + "),
            self.budget_bits_per_key,
            if self.direct_io { "go to the disk" } else { "go to the page cache" },
        )
    }

    fn legend(&self) -> String {
        let mut legend = "A miss looks up an absent key, so its reads are wasted; ± is the 95% \
                          interval. No per-table filter can beat the limit on average, though a \
                          small count may fall below it by chance."
            .to_owned();
        if self.rows.iter().any(|row| row.filter.ends_with(EQUAL_SUFFIX)) {
            legend += " NAME/equal gives every table the same bits per key. NAME is the default: \
                       the store moves bits to the tables where they save the most reads.";
        }
        let is_over = |row: &Row| row.filter_bits_per_key > BUDGET_SLACK * self.budget_bits_per_key;
        if self.rows.iter().any(is_over) {
            legend += " Some filters exceed the bits per key allowed: a filter has a least size, \
                       and these tables hold too few keys to fill it.";
        }
        legend
    }

    fn main_table(&self) -> Vec<Vec<String>> {
        let heading = [
            ("", "filter"),
            ("bits", "per key"),
            ("filter", "memory"),
            ("", "misses"),
            ("reads per", "1,000 misses"),
            ("", "±"),
            ("reads", "avoided"),
            ("reads", "per hit"),
            ("time", "per miss"),
            ("time", "per hit"),
        ];
        let (upper, lower) =
            heading.iter().map(|&(upper, lower)| (upper.to_owned(), lower.to_owned())).unzip();
        let mut lines = vec![upper, lower];
        lines.extend(self.rows.iter().map(|row| self.cells(row)));
        lines.push(vec![
            "limit".into(),
            format!("{:.2}", self.budget_bits_per_key),
            String::new(),
            String::new(),
            per_thousand(self.limit_reads_per_miss),
        ]);
        lines
    }

    fn cells(&self, row: &Row) -> Vec<String> {
        let margin = match row.miss_reads {
            0 => String::new(),
            reads => format!("{:.1}%", 100.0 * (theory::interval(reads).1 / reads as f64 - 1.0)),
        };
        vec![
            row.filter.clone(),
            format!("{:.2}", row.filter_bits_per_key),
            bytes(row.filter_memory_bytes as f64),
            count(row.misses),
            per_thousand(row.reads_per_miss()),
            margin,
            percent(self.share_avoided(row)),
            format!("{:.3}", row.reads_per_hit()),
            time(row.miss_ns),
            time(row.hit_ns),
        ]
    }

    fn sweep_table(&self) -> Vec<Vec<String>> {
        let mut budgets: Vec<f64> = self.sweep.iter().map(|row| row.budget_bits_per_key).collect();
        budgets.sort_by(f64::total_cmp);
        budgets.dedup();
        let line = |name: &str, cells: Vec<String>| [vec![name.to_owned()], cells].concat();
        let mut lines = vec![line("bits per key", budgets.iter().map(f64::to_string).collect())];
        for Row { filter, .. } in self.filtered_rows() {
            let points = self.sweep.iter().filter(|row| row.filter == *filter);
            lines.push(line(filter, points.map(sweep_cell).collect()));
        }
        let limit = |&bits| per_thousand(theory::least_reads_per_miss(&self.runs, bits));
        lines.push(line("limit", budgets.iter().map(limit).collect()));
        lines
    }
}

/// A count too small to trust shows as the upper end of its interval.
fn sweep_cell(row: &Row) -> String {
    if row.miss_reads >= super::FEWEST_TELLING_READS {
        return per_thousand(row.reads_per_miss());
    }
    let most_reads = theory::interval(row.miss_reads).1;
    format!("<{}", figure(1_000.0 * most_reads / row.misses as f64))
}

/// Aligns the first column to the left and the others to the right.
pub(crate) fn write_columns(f: &mut Formatter<'_>, lines: &[Vec<String>]) -> fmt::Result {
    let width_of = |column: usize| {
        let cells = lines.iter().filter_map(|line| line.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    for line in lines {
        for (column, cell) in line.iter().enumerate() {
            let width = width_of(column);
            match column {
                0 => write!(f, "{cell:<width$}")?,
                _ => write!(f, "  {cell:>width$}")?,
            }
        }
        writeln!(f)?;
    }
    Ok(())
}

pub(crate) fn write_paragraph(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    let mut column = 0;
    for word in text.split(' ') {
        let width = word.chars().count();
        if column > 0 && column + 1 + width > LINE_WIDTH {
            writeln!(f)?;
            column = 0;
        } else if column > 0 {
            write!(f, " ")?;
            column += 1;
        }
        write!(f, "{word}")?;
        column += width;
    }
    writeln!(f)
}
