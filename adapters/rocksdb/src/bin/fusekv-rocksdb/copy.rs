//! The `copy` command.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use fusekv_rocksdb::{Error, SourceOptions, copy_database_with};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The RocksDB database. Stop its writer, or name a checkpoint
    source: PathBuf,
    /// A new or empty folder for the store
    dest: PathBuf,
    /// States that the merge operator which FAMILY records as NAME is RocksDB's own
    #[arg(long, value_name = "FAMILY=NAME", value_parser = family_and_name)]
    built_in_merge_operator: Vec<(String, String)>,
}

fn family_and_name(text: &str) -> Result<(String, String), &'static str> {
    let (family, name) = text.rsplit_once('=').ok_or("expected FAMILY=NAME")?;
    Ok((family.to_owned(), name.to_owned()))
}

pub(crate) fn run(arguments: &Arguments) -> Result<String> {
    let stated = arguments.built_in_merge_operator.iter();
    let stated = stated.fold(SourceOptions::default(), |stated, (family, name)| {
        stated.built_in_merge_operator(family, name)
    });
    let options = fusekv::Options::default();
    let copied = copy_database_with(&arguments.source, &stated, &arguments.dest, options);
    // Each of these errors already holds its cause in its message.
    let report = copied.map_err(|error| match &error {
        Error::AmbiguousMergeOperator { family, name, .. } => {
            anyhow!("{error}\nIf it is RocksDB's, add --built-in-merge-operator '{family}={name}'")
        }
        _ => anyhow!("{error}"),
    })?;
    let mut text = String::new();
    for family in report.families {
        let (name, entries, bytes) = (family.name, family.entries, family.bytes);
        writeln!(text, "{name}: {entries} entries, {bytes} bytes, copied and checked")?;
        if family.has_ttl_timestamps {
            eprintln!(
                "warning: {name} has a TTL: each value ends in a four-byte timestamp, and expired \
                 entries may have been copied"
            );
        }
    }
    Ok(text)
}
