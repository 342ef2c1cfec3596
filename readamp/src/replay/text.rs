//! The report as text.

use std::fmt;

use super::advice::advice;
use super::{Report, Run};
use crate::words::{bytes, count, figure, percent};

const LABEL_WIDTH: usize = 26;
const COLUMN_WIDTH: usize = 10;

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_conditions(f)?;
        let runs = self.all_runs();
        let mut row = |label: &str, cell: &dyn Fn(&Run) -> String| {
            write!(f, "\n{label:LABEL_WIDTH$}")?;
            runs.iter().try_for_each(|run| write!(f, " {:>COLUMN_WIDTH$}", cell(run)))
        };
        row("memory limit", &|run| bytes(run.memory_limit_bytes as f64))?;
        row("reads per 1,000 operations", &|run| {
            figure(run.reads.total.calls_per_1000_operations)
        })?;
        for (index, (cause, _)) in Run::default().reads.named().into_iter().enumerate() {
            row(&format!("  {cause}"), &|run| {
                figure(run.reads.named()[index].1.calls_per_1000_operations)
            })?;
        }
        row("bytes read per operation", &|run| {
            bytes(run.reads.total.bytes as f64 / run.counted_operations as f64)
        })?;
        row("memory in use at the end", &|run| bytes(run.memory_bytes.total() as f64))?;
        for (index, (part, _)) in Run::default().memory_bytes.named().into_iter().enumerate() {
            row(&format!("  {part}"), &|run| bytes(run.memory_bytes.named()[index].1 as f64))?;
        }
        writeln!(f, "\n")?;
        advice(self).iter().try_for_each(|sentence| writeln!(f, "{sentence}"))
    }
}

impl Report {
    fn write_conditions(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds = self.operations.named().into_iter().filter(|(_, number)| *number > 0);
        let kinds = kinds.map(|(kind, number)| {
            format!("{} {kind}{}", count(number), if number == 1 { "" } else { "s" })
        });
        writeln!(f, "trace: {}", Vec::from_iter(kinds).join(", "))?;
        let origin = if self.store_was_filled { "filled from the trace's keys" } else { "a copy" };
        let (entries, size) = (count(self.store_entries), bytes(self.store_bytes as f64));
        writeln!(f, "store: {origin}, {entries} entries in {size}")?;
        write!(f, "counted: after a warm-up of {} operations", count(self.warm_up_operations))?;
        if let Some(run) = self.runs.first().filter(|run| run.keys_sought > 0) {
            let found = percent(run.keys_found as f64 / run.keys_sought as f64);
            write!(f, "; {found} of the gets found their key")?;
        }
        writeln!(f)
    }
}
