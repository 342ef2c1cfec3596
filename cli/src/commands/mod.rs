//! The commands: one module for each, or for each family.

mod export;
mod filter;
mod get;
mod import;
mod maintain;
mod measuring;
mod readamp;
mod replay;
mod salvage;
mod scan;
mod stats;
mod table;
mod write;

use std::io::Write;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

const OVERVIEW: &str = "\
Examples:
  fusekv readamp --input keys.txt      what each filter would save on your keys
  fusekv replay trace --memory 64MiB   the disk reads of your own workload
  fusekv import data users.csv --key id --value email
  fusekv get data 1042

Exit codes: 0 success, 1 `get` found nothing, 2 any error.";

/// An LSM key-value store whose tables carry binary fuse filters
#[derive(Debug, Parser)]
#[command(name = "fusekv", version, after_help = OVERVIEW)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Readamp(readamp::Readamp),
    Replay(replay::Replay),
    Put(write::Put),
    Get(get::Get),
    Delete(write::Delete),
    Scan(scan::Scan),
    Import(import::Import),
    Export(export::Export),
    Stats(stats::Stats),
    Table(table::Table),
    Verify(maintain::Verify),
    Compact(maintain::Compact),
    Checkpoint(maintain::Checkpoint),
    Salvage(salvage::Salvage),
    #[command(subcommand)]
    Filter(filter::FilterCommand),
    Completions(Completions),
}

/// How a command ended, if not in an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    NotFound,
}

impl Cli {
    pub(crate) fn run(self, out: &mut impl Write) -> Result<Outcome> {
        match self.command {
            Command::Get(command) => return command.run(out),
            Command::Readamp(command) => command.run(out)?,
            Command::Replay(command) => command.run(out)?,
            Command::Put(command) => command.run()?,
            Command::Delete(command) => command.run()?,
            Command::Scan(command) => command.run(out)?,
            Command::Import(command) => command.run(out)?,
            Command::Export(command) => command.run(out)?,
            Command::Stats(command) => command.run(out)?,
            Command::Table(command) => command.run(out)?,
            Command::Verify(command) => command.run(out)?,
            Command::Compact(command) => command.run(out)?,
            Command::Checkpoint(command) => command.run(out)?,
            Command::Salvage(command) => command.run(out)?,
            Command::Filter(command) => command.run(out)?,
            Command::Completions(command) => command.run(out)?,
        }
        Ok(Outcome::Done)
    }
}

/// Print a script that completes fusekv's commands in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv completions bash > ~/.local/share/bash-completion/completions/fusekv")]
struct Completions {
    /// The shell to write it for
    shell: clap_complete::Shell,
}

impl Completions {
    fn run(self, out: &mut impl Write) -> Result<()> {
        // The generator panics when a write fails, as one to a closed pipe does.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "fusekv", &mut script);
        Ok(out.write_all(&script)?)
    }
}
