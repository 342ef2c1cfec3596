//! The flags that every part takes, and the files that they lead to.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde::Serialize;

/// Flags to `#[command(flatten)]` into a part's own.
#[derive(Debug, Clone, clap::Args)]
pub struct CommonArgs {
    /// Use small sizes and few rounds: a check that it runs, not a measurement
    #[arg(long)]
    pub quick: bool,
    /// The folder for JSON results and SVG plots
    #[arg(long, value_name = "DIR", default_value = "benches/results")]
    pub out: PathBuf,
}

impl CommonArgs {
    /// `quick` under `--quick`, else `full`.
    pub fn pick<T>(&self, quick: T, full: T) -> T {
        if self.quick { quick } else { full }
    }

    /// The path of the result file `name`, in a folder that exists.
    pub fn output(&self, name: &str) -> Result<PathBuf> {
        fs::create_dir_all(&self.out)
            .with_context(|| format!("cannot create {}", self.out.display()))?;
        Ok(self.out.join(name))
    }

    /// Writes `results` to `NAME.json`, and says so on stderr.
    pub fn write_json(&self, name: &str, results: &impl Serialize) -> Result<()> {
        self.write(&format!("{name}.json"), &(serde_json::to_string_pretty(results)? + "\n"))
    }

    /// Writes the result file `name`, and says so on stderr.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.output(name)?;
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("wrote {}", path.display());
        Ok(())
    }
}

/// Parses a positive count such as `500`, `100k` or `5M`, for clap's `value_parser`.
pub fn parse_count(text: &str) -> Result<u64> {
    let (digits, unit) = match (text.strip_suffix(['k', 'K']), text.strip_suffix(['m', 'M'])) {
        (Some(digits), _) => (digits, 1_000),
        (_, Some(digits)) => (digits, 1_000_000),
        _ => (text, 1),
    };
    let count: u64 = digits.parse().context("expected a count such as 500, 100k or 5M")?;
    ensure!(count > 0, "the count must be at least 1");
    count.checked_mul(unit).context("the count is too large")
}

/// The shortest spelling of `count` that [`parse_count`] takes.
pub fn format_count(count: u64) -> String {
    match count {
        _ if count.is_multiple_of(1_000_000) => format!("{}M", count / 1_000_000),
        _ if count.is_multiple_of(1_000) => format!("{}k", count / 1_000),
        _ => count.to_string(),
    }
}

/// A choice as the command line spells it.
pub fn name(choice: &impl ValueEnum) -> String {
    let value = choice.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_take_decimal_suffixes() {
        assert_eq!(parse_count("7").unwrap(), 7);
        assert_eq!(parse_count("100k").unwrap(), 100_000);
        assert_eq!(parse_count("5M").unwrap(), 5_000_000);
        assert_eq!([7, 1500, 100_000, 5_000_000].map(format_count), ["7", "1500", "100k", "5M"]);
        for bad in ["", "0", "M", "-1", "1.5M", "18446744073709551615k"] {
            assert!(parse_count(bad).is_err(), "{bad}");
        }
    }
}
