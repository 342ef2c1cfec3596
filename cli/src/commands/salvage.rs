//! `salvage`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use fusekv::{Loss, Options};

use crate::flags::check_new_path;
use crate::progress::{Progress, warn};
use crate::text::{Spelling, count};

/// Copy what is readable of a damaged store into a new one, and list what is lost
#[derive(Debug, clap::Args)]
#[command(after_help = "The damaged store is left as it is.

Example:
  fusekv salvage data rescued")]
pub(super) struct Salvage {
    /// The store's folder
    dir: PathBuf,
    /// The folder to create
    dest: PathBuf,
    #[command(flatten)]
    spelling: Spelling,
}

impl Salvage {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        check_new_path(&self.dest)?;
        let progress = Progress::spinner("salvaging");
        let report = fusekv::salvage(&self.dir, &self.dest, &Options::default())?;
        drop(progress);
        if !report.losses.is_empty() {
            let ranges = count(report.losses.len() as u64, "lost range");
            let harms = "missing, older, short of some merges, or back after a deletion";
            warn(format_args!("in {ranges}, keys may be {harms}"));
        }
        writeln!(out, "copied {} into {}", count(report.entries, "key"), self.dest.display())?;
        if report.losses.is_empty() {
            writeln!(out, "nothing was lost")?;
        }
        Ok(report.losses.iter().try_for_each(|loss| self.write_loss(out, loss))?)
    }

    fn write_loss(&self, out: &mut impl Write, loss: &Loss) -> io::Result<()> {
        let start = self.spelling.show(&loss.start);
        let range = match loss.end.as_ref().map(|end| self.spelling.show(end)) {
            None if start.is_empty() => "any key".to_owned(),
            None => format!("keys from \"{start}\" on"),
            Some(end) => format!("keys from \"{start}\" to before \"{end}\""),
        };
        writeln!(out, "lost in keyspace {:?}: {range}: {}", loss.keyspace, loss.cause)
    }
}
