//! `filter build`, `filter query` and `filter info`.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fusekv::filter::{BuildContext, HashedKey, default_policy};
use indicatif::HumanCount;

use crate::filter_file::{self, FilterFile};
use crate::flags::{Policy, check_new_path, parent_of, parse_bits_per_key, policy_parser};
use crate::grid::write_facts;
use crate::input::KeyList;
use crate::interrupt::scratch_folder;
use crate::progress::{Progress, make_way_for_results, warn};
use crate::text::{false_positives, per_key, size};

/// Build and query a filter as a file, with no store
#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Example:
  fusekv filter build seen.txt seen.filter
  fusekv filter query seen.filter candidates.txt")]
pub(super) enum FilterCommand {
    Build(Build),
    Query(Query),
    Info(Info),
}

impl FilterCommand {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        match self {
            Self::Build(command) => command.run(out),
            Self::Query(command) => command.run(out),
            Self::Info(command) => describe(out, &FilterFile::open(&command.filter)?),
        }
    }
}

/// Build a filter from a list of keys
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv filter build seen.txt seen.filter --bits-per-key 12")]
pub(super) struct Build {
    /// A file with one key per line, or - for stdin
    keys: PathBuf,
    /// The filter file to write. No other kind of file is replaced
    out: PathBuf,
    /// The kind of filter [default: fuse-ring]
    #[arg(long, value_name = "NAME", value_parser = policy_parser())]
    filter: Option<Policy>,
    /// The filter's size; each bit about halves the false positives
    #[arg(long, value_name = "B", default_value_t = 10.0, value_parser = parse_bits_per_key)]
    bits_per_key: f64,
    #[command(flatten)]
    list: KeyList,
}

impl Build {
    fn run(self, out: &mut impl Write) -> Result<()> {
        check_new_path(&self.out)?;
        filter_file::check_replaceable(&self.out)?;
        let policy = self.filter.unwrap_or_else(default_policy);
        let (name, bits) = (policy.name(), self.bits_per_key);
        let mut builder = (policy.builder(&BuildContext::new(bits))).with_context(|| {
            format!("--filter {name} with --bits-per-key {bits} builds no filter")
        })?;
        let mut hashes = Vec::new();
        self.list.read(&self.keys, |key| {
            let key = HashedKey::new(key);
            builder.add(key);
            hashes.push(key.hash());
            Ok(())
        })?;

        let progress = Progress::spinner("building");
        let keys = count_distinct(hashes);
        let bytes = filter_file::encode(name, keys, &builder.finish()?)?;
        replace_file(&self.out, &bytes)
            .with_context(|| format!("cannot write {}", self.out.display()))?;
        drop(progress);
        if keys == 0 {
            warn("the input holds no keys");
        }
        describe(out, &FilterFile::open(&self.out)?)
    }
}

fn count_distinct(mut hashes: Vec<u64>) -> u64 {
    hashes.sort_unstable();
    hashes.dedup();
    hashes.len() as u64
}

/// A reader of `path` sees the old file or the new one, never part of either.
fn replace_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let scratch = scratch_folder(parent_of(path), ".fusekv-filter-")?;
    let staged = scratch.path().join("filter");
    let mut file = fs::File::create(&staged)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    Ok(fs::rename(staged, path)?)
}

/// Print the keys that may be in a filter
#[derive(Debug, clap::Args)]
#[command(after_help = "A key that is not printed is certainly absent.

Example:
  fusekv filter query seen.filter candidates.txt")]
pub(super) struct Query {
    /// The filter file
    filter: PathBuf,
    /// A file with one key per line, or - for stdin
    keys: PathBuf,
    #[command(flatten)]
    list: KeyList,
}

impl Query {
    fn run(self, out: &mut impl Write) -> Result<()> {
        let file = FilterFile::open(&self.filter)?;
        make_way_for_results();
        self.list.read(&self.keys, |key| {
            if file.filter.may_contain(HashedKey::new(key)) {
                self.list.spelling.write_line(out, key)?;
            }
            Ok(())
        })
    }
}

/// Print a filter's kind, size and false-positive rate
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv filter info seen.filter")]
pub(super) struct Info {
    /// The filter file
    filter: PathBuf,
}

fn describe(out: &mut impl Write, file: &FilterFile) -> Result<()> {
    let facts = [
        ("filter", file.policy.clone()),
        ("keys", HumanCount(file.keys).to_string()),
        ("file size", size(file.file_bytes)),
        ("bits per key", per_key(file.filter.memory_bytes() as u64, file.keys)),
        ("false positives", false_positives(file.filter.false_positive_rate())),
    ];
    Ok(write_facts(out, facts)?)
}
